"""What every model provides."""

import dataclasses
import math
from abc import ABCMeta
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.record import Domain, Record, Values, bounded, fields
from jaxmellin.status import Fault, Status


def parameter(low: float = -math.inf, high: float = math.inf, *, typical: float) -> Any:
    """Declare a model's field, valid from `low` to `high` inclusive.

    `typical` is any ordinary valid value. It stands in for a bad one, so that a bad row
    spoils no other row's gradient.
    """
    if not low <= typical <= high:
        raise ValueError(f"typical={typical} must lie between low={low} and high={high}")
    return dataclasses.field(metadata={"domain": Domain(low, high, typical, Status.INVALID_MODEL)})


class VolSummary(NamedTuple):
    """A surface's vols near the money at its shortest and longest expiry, and its skew's sign."""

    short: Array
    long: Array
    lean: Array

    @property
    def level(self) -> Array:
        """A vol for the whole."""
        return 0.5 * (self.short + self.long)


Start = dict[str, Values]
Ends = dict[str, Array]


class ModelType(ABCMeta):  # so that a user's model can be an ABC too
    """Classes of model add, as their instances do."""

    def __add__(cls: Any, other: "type[Model]") -> "type[Model]":
        from jaxmellin.models.sum import added

        return added(cls, other) if isinstance(other, ModelType) else NotImplemented


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(parameter, bounded))
class Model(Record, metaclass=ModelType):
    """The base of all models. A subclass declares its fields and defines `log_moment`.

    It becomes a frozen dataclass and a pytree. If some moments are infinite, it defines `strip`.
    """

    # Vouches for them, where the log moment is not a function of z times one of time.
    independent_increments: ClassVar[bool] = False
    # Whether the transform is known to have one scale. Mixtures, such as rare jumps, can hide a
    # small part that converges slowly, so by default the quadrature is checked more strictly.
    _smooth: ClassVar[bool] = False
    # The powers of a factor by which to multiply fields, for that factor of the variance.
    _sizes: ClassVar[dict[str, float]] = {"vol": 0.5}

    if TYPE_CHECKING:  # a model that came from a fit has the parameters of some subclass

        def __getattr__(self, name: str) -> Values: ...

    def __add__(self, other: "Model") -> "Model":
        """The `Sum` in which the two are independent factors of the log return."""
        from jaxmellin.models.sum import Sum

        return Sum([self, other]) if isinstance(other, Model) else NotImplemented

    def log_moment(self, z: Array, expiry: Array) -> Array:
        """ln E[(S/F)^z] for complex z, where S is the spot at `expiry` and F its forward.

        It is 0 at z = 0 and z = 1. It must broadcast, and for Im z > 0 it must continue
        analytically past the edges of the strip, as a formula with principal branches
        usually does.
        """
        raise NotImplementedError(f"{type(self).__name__} must define log_moment(z, expiry)")

    def strip(self, expiry: Values) -> tuple[Values, Values]:
        """The open interval of real z in which the moment is finite. By default, all z."""
        return -math.inf, math.inf

    def critical_abscissa(self, expiry: Values, is_call: Values) -> Array:
        """c* of Frontczak (2010): a put's contour lies in (0, c*), and a call's in (1, c*).

        >>> import jaxmellin as jm
        >>> model = jm.Heston(v0=0.09, kappa=3.0, theta=0.12, xi=0.2, rho=-0.5)
        >>> print(model.critical_abscissa(0.25, is_call=[False, True]).round(4))
        [ 54.7066 116.7385]
        """
        arrays = {name: _floats(value) for name, value in fields(self).items()}
        with jax.numpy_rank_promotion("allow"):  # fields broadcast as in NumPy
            low, high = _strip(type(self)(**arrays), _floats(expiry))
            return jnp.where(jnp.asarray(is_call), high, -low)

    def shift_vol(self, shift: Array) -> Self:
        """The model with its volatility raised by `shift`, which defines vega.

        By default the volatility is the first field.
        """
        name, value = next(iter(fields(self).items()))
        return type(self)(**fields(self) | {name: value + shift})

    def _rough_strip(self, expiry: Array) -> tuple[Values, Values]:
        """`strip` to three digits, which is enough to place a contour."""
        return self.strip(expiry)

    def _outline(self, expiry: Array) -> tuple[Array, Array]:
        """Roughly the variance of ln S, and the k₀ of M(z) ~ exp(z k₀) far from the real axis.

        A contour must lean right for log strikes above k₀, and left for those below.
        """
        far = by_precision(expiry, 1e12, 1e7)
        heights = jnp.stack([jnp.zeros_like(expiry), jnp.full_like(expiry, far)])
        points = Pair(jnp.full_like(heights, 0.5), heights).join()
        values = jax.vmap(self.log_moment, (0, None))(points, expiry)
        return -8 * values[0].real, values[1].imag / far

    def _ripple(self, z: Pair, expiry: Array) -> Array | float:
        """How far Re `log_moment` may lie below its envelope, if the transform can revive."""
        return 0.0

    def _faults(self, expiry: Array) -> list[Fault]:
        """Rows whose parameters are each valid, but not together."""
        drift = self.log_moment(Pair.of(jnp.ones_like(expiry)).join(), expiry)
        detail = "the model's log_moment must be 0 at z = 1, or the forward is not the mean"
        return [Fault(~(abs(drift) < 1e-5), Status.INVALID_MODEL, tuple(fields(self)), detail)]

    @classmethod
    def _starts(cls, vols: VolSummary) -> list[Start]:
        """For a fit. The fields that they leave out start at `typical`."""
        return [{"vol": vols.level}]

    @classmethod
    def _interval(cls, name: str, low: Ends, high: Ends) -> tuple[Values, Values]:
        """Where a fit may put a field and avoid `_faults`. The earlier ones are points by now."""
        return -math.inf, math.inf


def raised(size: Array, variance: Array, shift: Array) -> Array:
    """The size for a vol that is higher by `shift`, given the variance of a unit of size."""
    step = shift / jnp.sqrt(variance)
    return size + step * (2 * jnp.sqrt(size) + step)


@jax.jit
def _strip(model: Model, expiry: Array) -> tuple[Values, Values]:
    return model.strip(expiry)


def _floats(values: Values) -> Array:
    array = jnp.asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
