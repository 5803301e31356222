"""What `calibrate` returns."""

from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmellin.models.base import Model
from jaxmellin.numerics.shapes import Reals
from jaxmellin.record import Record
from jaxmellin.status import Status


class Calibration(Record):
    """A fitted model, and how far to trust it, as `calibrate` returns it.

    The standard errors are those of weighted least squares: the roots of the diagonal of
    s² (JᵀWJ)⁻¹, for the residuals' variance s², their Jacobian J and the weights W.
    See docs/calibration.md.

    Attributes:
        model: The best parameters found.
        rmse: The root of the weighted mean square of the residuals; 0.01 is one vol point.
        residuals: The model's vol less the quote's. It is NaN for a quote that was not used.
        steps: The optimiser's steps, from all starts together.
        status: A `Status` code: `OK`, `NOT_CONVERGED`, or why there is no fit at all.
        standard_errors: A model of each parameter's standard error. It is 0 for a fixed one,
            and large or infinite for one that the quotes don't identify.
        feller: Whether 2κθ ≥ ξ², in each part that is Heston or Bates; None if there is none.

    >>> import jaxmellin as jm
    >>> calls = jm.European(strike=[90.0, 100.0, 110.0], expiry=1.0, is_call=True)
    >>> fit = jm.calibrate(jm.BlackScholes, calls, jm.Market(100.0, 0.05), [0.22, 0.2, 0.18])
    >>> print(f"{fit.model.vol:.4f} ± {fit.standard_errors.vol:.4f}, {fit.residuals[0]:.4f}")
    0.2000 ± 0.0115, -0.0200
    """

    model: Model
    rmse: Float[Array, ""]
    residuals: Reals
    steps: Int[Array, ""]
    status: Int[Array, ""]
    standard_errors: Model
    feller: Bool[Array, ""] | None

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether the fit ended at an optimum."""
        return self.status == int(Status.OK)
