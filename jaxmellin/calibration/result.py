"""What `calibrate` returns."""

from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmellin.models.base import Model
from jaxmellin.numerics.shapes import Reals
from jaxmellin.record import Record
from jaxmellin.runtime.kernel import namespace
from jaxmellin.status import Status


class Calibration(Record):
    """A fitted model, and how far to trust it, as `calibrate` returns it.

    The standard errors are those of weighted least squares: the roots of the diagonal of
    s² (JᵀWJ)⁻¹, for the residuals' variance s², their Jacobian J and the weights W.
    See docs/calibration.md.

    Attributes:
        model: The best parameters found.
        rmse: The root of the weighted mean square of the residuals; 0.01 is one vol point.
            It is that under a robust loss or a pull too.
        residuals: The model's vol less the quote's. It is NaN for a quote that was not used.
        steps: The optimiser's steps, from all starts together.
        status: A `Status` code: `OK`, `NOT_CONVERGED`, `UNDETERMINED`, or why there is no fit.
        standard_errors: A model of each parameter's standard error. It is 0 for a fixed one,
            and large or infinite for one that the quotes don't identify.
        feller: Whether 2κθ ≥ ξ², in each part that is Heston or Bates; None if there is none.
        weights: Each quote's share of the weight. It is 0 for one that was not used.
        inside: The share of the used quotes whose model vol is from their bid's to their ask's,
            among those that have either. It is None without `bid_vols` and `ask_vols`.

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
    weights: Reals | None = None
    inside: Float[Array, ""] | None = None

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether the fit ended at an optimum that the quotes determine."""
        return self.status == int(Status.OK)

    def worst(self, count: int = 5) -> Int[Array, " count"]:
        """The flat indices of the `count` quotes that add most to `rmse`, the worst first."""
        xp = namespace(self)
        weights = 1 if self.weights is None else xp.asarray(self.weights)
        squares = (weights * xp.asarray(self.residuals) ** 2).ravel()
        return xp.argsort(-squares, stable=True)[:count]  # NaN goes last
