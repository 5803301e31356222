"""What every model provides."""

import math
from abc import ABCMeta
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.kinds import Kind, Listed, Number, Time
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.models.hints import ContourHints, FitHints, Interval
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Flags, Numbers, Record, declare, fields, kinds_of
from jaxmellin.runtime.kernel import cached
from jaxmellin.status import Fault, Status

VOL = Number(Status.INVALID_VOL, low=0, typical=0.2, unit="vol")


def parameter(
    low: float = -math.inf,
    high: float = math.inf,
    *,
    typical: float | Sequence[float],
    is_time: bool = False,
) -> Any:
    """Declare a field of a model of your own. See `Model` for an example.

    Args:
        low: The least valid value. A row outside the bounds has the status `INVALID_MODEL`.
        high: The largest valid value.
        typical: Any ordinary valid value. It stands in for a bad one, so that a bad row spoils no
            other row's gradient, and `calibrate` starts from it. If it is a list, so is the field:
            its last axis has the entries, of which there may be any number up to 64.
        is_time: Whether it is years from today. Those draw closer as time passes, down to `low`,
            and `calibrate` leaves them as they are.

    Returns:
        A dataclass field, to assign in the body of the class.

    >>> import jaxmellin as jm
    >>> jm.parameter(low=0, typical=-1)
    Traceback (most recent call last):
    ValueError: typical=-1 must lie between low=0 and high=inf
    """
    values: tuple[float, ...] = tuple(np.ravel(typical).tolist())
    if not values or not all(low <= x <= high for x in values):
        raise ValueError(f"typical={typical} must lie between low={low} and high={high}")
    entry = (Time if is_time else Number)(low=low, high=high, typical=values[-1])
    return declare(Listed(entry, values) if np.ndim(typical) else entry)


class ModelType(ABCMeta):  # so that a user's model can be an ABC too
    """Classes of model add, as their instances do."""

    def __add__(cls: Any, other: "type[Model]") -> "type[Model]":
        from jaxmellin.models.sum import added

        return added(cls, other) if isinstance(other, ModelType) else NotImplemented


@dataclass_transform(eq_default=False, field_specifiers=(parameter, declare))
class Model(Record, metaclass=ModelType):
    """The base of all models: the law of the spot at each expiry, as its Mellin transform.

    A subclass declares its fields with `parameter` and defines `log_moment`, and `strip` if some
    moments are infinite. It becomes a frozen dataclass and a pytree. Prices follow by inverting
    the transform, as in Frontczak (2010).

    Attributes:
        independent_increments: Set it to True in the class if the log spot has them, though
            `log_moment` is not a function of z times one of time. Early exercise needs them. A
            subclass that overrides `log_moment` must set it again.
        vertical_contour: Set it to True in the class if `log_moment` is numerical, as from a
            stepped solver. It is then asked for a few dozen z with a real part in (0, 1), and for
            a `Power`'s own power. It may be NaN, or wrong, beyond where the moment has died away.
            Such a model prices European, digital and power options.

    >>> import jaxmellin as jm
    >>> class Lognormal(jm.Model):
    ...     vol: float = jm.parameter(low=0, typical=0.2)
    ...
    ...     def log_moment(self, z, expiry):
    ...         return z * (z - 1) * (self.vol**2 * expiry / 2).astype(z.dtype)
    >>> call, market = jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05)
    >>> print(f"{jm.price(call, market, Lognormal(vol=0.2)):.4f}")
    10.4506
    """

    independent_increments: ClassVar[bool] = False
    vertical_contour: ClassVar[bool] = False
    # Overriding `log_moment` voids the first two, but a subclass keeps its parent's hints for fits.
    _dynamics: ClassVar[Dynamics] = Dynamics(Increments.UNDECLARED)  # read it by `dynamics_of`
    _contour: ClassVar[ContourHints] = ContourHints()  # read it by `contour_hints`
    _fit: ClassVar[FitHints] = FitHints()
    _diffusion: ClassVar[str | None] = None  # the field that holds the vol of a Brownian part

    if TYPE_CHECKING:  # a model that came from a fit has the parameters of some subclass

        def __getattr__(self, name: str) -> Array: ...

    def __add__(self, other: "Model") -> "Model":
        """The `Sum` in which the two are independent factors of the log return."""
        from jaxmellin.models.sum import Sum

        return Sum([self, other]) if isinstance(other, Model) else NotImplemented

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """ln E[(S/F)^z] for complex z, where S is the spot at `expiry` and F its forward.

        It is 0 at z = 0 and z = 1. It must broadcast. Without a `vertical_contour`, for Im z > 0 it
        must continue analytically past the edges of the strip, as a formula with principal
        branches usually does.
        """
        raise NotImplementedError(f"{type(self).__name__} must define log_moment(z, expiry)")

    def strip(self, expiry: Reals | float) -> Interval:
        """The open interval of real z in which the moment is finite. By default, all z."""
        return -math.inf, math.inf

    def critical_abscissa(self, expiry: Numbers, is_call: Flags) -> Array:
        """c* of Frontczak (2010), the edge of the strip in which a contour can lie.

        Args:
            expiry: In years.
            is_call: A call's contour lies in (1, c*), and a put's in (0, c*).

        Returns:
            c*, in the broadcast shape of the arguments and the fields.

        >>> import jaxmellin as jm
        >>> model = jm.Heston(v0=0.09, kappa=3.0, theta=0.12, xi=0.2, rho=-0.5)
        >>> print(model.critical_abscissa(0.25, is_call=[False, True]).round(4))
        [ 54.7066 116.7385]
        """
        arrays = {name: _floats(value) for name, value in fields(self).items()}
        with jax.numpy_rank_promotion("allow"):  # fields broadcast as in NumPy
            low, high = _strip(type(self)(**arrays), _floats(expiry))
            return jnp.where(jnp.asarray(is_call), high, -low)

    def shift_vol(self, shift: Reals) -> Self:
        """The model with its volatility raised by `shift`, which defines vega.

        By default the volatility is the first field, and `greeks` warns unless that is named `vol`,
        `vols` or `sigma`. It stops at its least valid value.
        """
        kinds = kinds_of(type(self)).items()
        name, kind = next(pair for pair in kinds if isinstance(pair[1], Number | Listed))
        domain = cast(Number, kind.entry if isinstance(kind, Listed) else kind)
        value = getattr(self, name) + shift
        if not isinstance(value, Record):  # a curve stops its own vols
            value = jnp.where(value < domain.low, domain.low, value)
        return type(self)(**fields(self) | {name: value})

    def _faults(self, expiry: Reals) -> list[Fault]:
        """The rows whose parameters are each valid, but not together. Read it by `faults_of`."""
        drift = self.log_moment(Pair.of(jnp.ones_like(expiry)).join(), expiry)
        detail = "the model's log_moment must be 0 at z = 1, or the forward is not the mean"
        return [Fault(~(abs(drift) < 1e-5), Status.INVALID_MODEL, tuple(fields(self)), detail)]

    @classmethod
    def _kinds(cls) -> dict[str, Kind]:
        """Another `log_moment` may use a field in a way that a curve's average does not serve."""
        kinds = super()._kinds()
        if not is_overridden(cls, "_dynamics"):
            return kinds
        return {n: replace(k, curve=None) if isinstance(k, Number) else k for n, k in kinds.items()}


def is_overridden(model: type[Model], declaration: str, method: str = "log_moment") -> bool:
    """Whether a class attribute was declared for another `method` than the model now has."""
    owner = next(base for base in model.__mro__ if declaration in vars(base))
    theirs = getattr(owner, method, None)
    is_written = theirs not in (None, Model.log_moment) and not hasattr(
        theirs, "__isabstractmethod__"
    )
    return is_written and theirs is not getattr(model, method)


@cached
def dynamics_of(model: type[Model]) -> Dynamics:
    """What a class of model declares of its paths.

    Overriding `log_moment` voids an inherited declaration. The fields of an inherited variance are
    still named, so that an engine can test whether all that was added to it is independent.
    """
    increments, variances = model._dynamics
    if is_overridden(model, "_dynamics"):
        increments = max(increments, Increments.UNDECLARED)
    if model.independent_increments and not is_overridden(model, "independent_increments"):
        increments = min(increments, Increments.INDEPENDENT)
    return Dynamics(increments, variances)


def faults_of(model: Model, expiry: Reals) -> list[Fault]:
    """A model's invalid rows. A parent's rules don't vouch for another `log_moment`'s forward."""
    unchecked = is_overridden(type(model), "_faults")
    return model._faults(expiry) + (Model._faults(model, expiry) if unchecked else [])


def contour_hints(model: type[Model]) -> ContourHints:
    """A class's hints, less those that a subclass's own formulas have made untrue."""
    if is_overridden(model, "_contour"):
        return ContourHints(ripple=model._contour.ripple)  # which only makes the engine go further
    has_own_strip = is_overridden(model, "_contour", "strip")
    return model._contour._replace(quick_strip=None) if has_own_strip else model._contour


def with_higher_vol(size: Reals, variance: Reals | float, shift: Reals) -> Reals:
    """For a model whose yearly variance is `size · variance`: the size at a vol `shift` higher.

    A vol that would fall below 0 stops there.
    """
    step, root = shift / jnp.sqrt(variance), jnp.sqrt(size)
    return jnp.where(root + step < 0, 0, size + step * (2 * root + step))


@jax.jit
def _strip(model: Model, expiry: Reals) -> Interval:
    return model.strip(expiry)


def _floats(values: Numbers) -> Array:
    array = jnp.asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
