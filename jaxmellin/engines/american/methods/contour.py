"""American and perpetual premiums by numerical inversion along the complex contour.

Frontczak (2010) writes the premium as a Mellin integral: (5.33) for puts, (5.100) for calls and
(5.82) for perpetual puts. Each is a sum of digital and vanilla puts under some law, so the contour
rule of `engines/mellin` evaluates it. The boundary is `Collocation`'s, or the perpetual formula's.
"""

import jax.numpy as jnp

from jaxmellin.contracts import Perpetual
from jaxmellin.engines.american import engine as american
from jaxmellin.engines.american.methods.collocation import Collocation
from jaxmellin.engines.american.premium import premium
from jaxmellin.engines.american.unit_put import Boundary, UnitPut
from jaxmellin.engines.closed_form import perpetual
from jaxmellin.engines.closed_form.symmetry import as_put
from jaxmellin.engines.engine import GRID_BLOCK, Engine, Request
from jaxmellin.engines.mellin.engine import MellinContour
from jaxmellin.engines.mellin.integrand import DIGITAL, VANILLA, Law
from jaxmellin.engines.mellin.inversion import CallsAndPuts, expectation
from jaxmellin.engines.settings import Accuracy
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.models.hints import ContourHints
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, NodeRows, Reals, RowMask, Rows
from jaxmellin.runtime.kernel import bind
from jaxmellin.status import Fault, Status


class ContourPremium(Collocation, internal=True):
    """Collocation's boundary, with the premium as Frontczak (2010) writes it in (5.33).

    A call's (5.100) at the abscissa c is its put's at c - 1.
    """

    contour: MellinContour
    accuracy: Accuracy

    _may_fail = True
    _range = "the contour's abscissa is on a pole"

    def _premium(self, put: UnitPut, is_call: Rows, boundary: Boundary, log_spot: Rows) -> Rows:
        def tails(d2: NodeRows, spread: NodeRows) -> tuple[NodeRows, NodeRows]:
            # In t = ωσ√u, each term is ∫ exp(½t² - td) dt / 2πit: a digital put's integral under
            # unit variance. The second term has ω + 1 for ω.
            k, one = -jnp.stack([d2, d2 + spread]) - 0.5, jnp.ones((), d2.dtype)
            c, point = self.contour.abscissa, None
            if c is not None:
                point = -jnp.stack([c - is_call + n for n in (0, 1)])[:, None] * spread
            puts = CallsAndPuts(Law(BlackScholes(one), one, None), k, one < 0, one > 0, point)
            cash, asset = expectation(DIGITAL, puts, self.accuracy, self.contour.nodes)[0]
            return cash, asset

        assert self.premium_points
        return premium(put, boundary, log_spot, self.premium_points, tails)

    def _outside(self, put: UnitPut, is_call: RowMask) -> RowMask:
        c = self.contour.abscissa
        return jnp.where(is_call, c in (0, 1), c in (0, -1))


class _ExponentialTime(Model):
    """The log spot at an exponential time of rate r.

    Its transform at ω = -z is -κ₁/Q(ω) in the terms of Frontczak (2010), where Q is the quadratic
    with the roots ω₁ < 0 < ω₂.
    """

    down: Reals  # 1/ω₂, the mean fall
    up: Reals  # -1/ω₁, the mean rise

    _contour = ContourHints(True, asymptote=lambda x, _: (x.down**2 + x.up**2, 0 * x.up))

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        s = Pair.of(z)
        return (-(s * self.down + 1).log() - (1 - s * self.up).log()).join()

    def strip(self, expiry: Reals | float) -> tuple[Reals, Reals]:
        # Stopping short of z = 1 keeps the contour left of the pole that needs M(1).
        return -1 / self.down, jnp.minimum(1 / self.up, 1)


def perpetual_price(
    contour: MellinContour, at: Accuracy, contract: Perpetual, market: Market, model: BlackScholes
) -> Rows:
    """A perpetual option's price by the contour integral of Frontczak (2010), (5.82).

    With B the boundary and y = qB/r, its integrand is that of 1 - y digital puts and y puts, both
    struck at B.
    """
    put = as_put(contract, market)
    law, height, wanted, point = _perpetual_terms(contour, contract, market, model)
    puts = CallsAndPuts(law, -height, jnp.zeros((), bool), wanted, point)
    digital, vanilla = (expectation(x, puts, at, contour.nodes)[0] for x in (DIGITAL, VANILLA))
    y = put.dividend_yield / jnp.where(wanted, put.rate, 1) / (1 + law.model.down)
    value = put.strike * (digital + y * (vanilla - digital))
    return jnp.where(wanted, value, perpetual.price(contract, market, model))


def perpetual_faults(
    contour: MellinContour, contract: Perpetual, market: Market, model: BlackScholes
) -> list[Fault]:
    """The rows outside (5.82), which needs a put's rate above 0 and an abscissa in the strip."""
    found = perpetual.faults(contract, market, model)
    _, _, rate, dividend_yield = as_put(contract, market)
    shown = ("rate", "dividend_yield", "vol")
    exercised = perpetual.inverse_exponent(rate, dividend_yield, model.vol)[1]
    detail = "the contour needs a put with a positive rate, or a call with a positive yield"
    found.append(Fault(exercised & (rate <= 0), Status.OUTSIDE_METHOD, shown, detail))
    law, _, wanted, z = _perpetual_terms(contour, contract, market, model)
    if z is not None:
        low, high = law.model.strip(law.expiry)
        outside = wanted & ((z <= low) | (z >= high) | (z == 0))
        found.append(Fault(outside, Status.OUTSIDE_STRIP, shown))
    return found


def _perpetual_terms(
    contour: MellinContour, contract: Perpetual, market: Market, model: BlackScholes
) -> tuple[Law, Rows, RowMask, Rows | None]:
    """The law, ln(S/B), the rows that are neither exercised nor a limit, and any abscissa in z."""
    put = as_put(contract, market)
    down, _ = perpetual.inverse_exponent(put.rate, put.dividend_yield, model.vol)
    log_spot, exists = put.log_moneyness()
    height = log_spot + jnp.log1p(down)
    wanted = exists & (height > 0) & (put.rate > 0) & (model.vol > 1e-11)
    down = jnp.where(wanted, down, 1)
    up = 0.5 * model.vol**2 / (jnp.where(wanted, put.rate, 1) * down)
    law = Law(_ExponentialTime(down, jnp.where(wanted, up, 1)), jnp.ones_like(down), None)
    c = contour.abscissa
    return law, height, wanted, None if c is None else contract.is_call.astype(height.dtype) - c


def american_engine(request: Request) -> Engine:
    """The American engine, with its premium along the request's `MellinContour`."""
    assert isinstance(request.method, MellinContour)
    method = ContourPremium(contour=request.method, accuracy=request.accuracy)
    return american.engine(request._replace(method=method._at(request.accuracy)))


def perpetual_engine(request: Request) -> Engine:
    """Perpetual options along the request's `MellinContour`."""
    price = bind(perpetual_price, request.method, request.accuracy)
    faults = bind(perpetual_faults, request.method)
    return Engine(price, faults, GRID_BLOCK, perpetual.region, may_fail=True)
