"""Fields declare their kinds and models their dynamics, and the engines take them at their word."""

import dataclasses
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmellin as jm
from jaxmellin.engines import selection
from jaxmellin.engines.closed_form import european
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.engines.scope import LOGNORMAL, Markets, Need, Row
from jaxmellin.engines.table import DEFAULT, TABLE
from jaxmellin.kinds import Shared
from jaxmellin.models.base import dynamics_of
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.record import declare, kinds_of
from jaxmellin.runtime.kernel import BlockSize
from tests.support import assert_close, called, compilations

MARKET, PUT = jm.Market(100.0, 0.05), jm.American(100.0, 1.0, False)
HESTON = 0.04, 1.5, 0.05, 0.7, -0.7


@pytest.fixture
def add_row():
    count = len(TABLE)
    yield partial(TABLE.insert, 0)
    del TABLE[: len(TABLE) - count]
    selection.select.cache_clear()


class Extended(jm.Heston):
    """Heston, with either a second variance or a plain vol beside it."""

    __module__ = "jaxmellin.models.extended"  # where it lives must not matter

    second: float = jm.parameter(low=0, typical=0.0)
    vol: float = jm.parameter(low=0, typical=0.0)

    def log_moment(self, z, expiry):
        other = jm.Heston(self.second, 8.0 + 0 * self.xi, self.second, self.xi, self.rho)
        plain = jm.BlackScholes(self.vol)
        return sum(x.log_moment(z, expiry) for x in (super(), other, plain))


@pytest.mark.slow
def test_an_override_voids_the_declaration_and_is_tested_instead():
    assert dynamics_of(Extended).increments == Increments.UNDECLARED
    model = Extended(*HESTON, second=np.array([0.0, 0.0, 0.03]), vol=np.array([0.0, 0.1, 0.0]))
    with pytest.warns(RuntimeWarning, match="1 of 3 rows.*independent increments"):
        prices = called(jm.price, PUT, MARKET, model, accuracy="fast")
    plain = called(jm.price, PUT, MARKET, jm.Heston(*HESTON))
    assert_close(prices[0], plain, atol=5e-3)
    assert prices[1] > plain + 0.5 and np.isnan(prices[2])


def test_what_a_subclass_inherits():
    class Renamed(jm.BlackScholes):
        vol: float = 0.2

    class Doubled(jm.BlackScholes):
        def log_moment(self, z, expiry):
            return 2 * super().log_moment(z, expiry)

    class Levy(jm.Model):
        independent_increments = True

    class Mine(Levy, Doubled):
        pass

    class Written(Levy):
        def log_moment(self, z, expiry):
            return z

    class Rewritten(Doubled):
        independent_increments = True

    class Again(Rewritten):
        def log_moment(self, z, expiry):
            return z

    class Whole(jm.Heston + jm.Kou):
        def log_moment(self, z, expiry):
            return z

    declared = [
        dynamics_of(x).increments.name for x in (Renamed, Doubled, Mine, Written, Again, Whole)
    ]
    assert declared == "NORMAL UNDECLARED INDEPENDENT INDEPENDENT UNDECLARED UNDECLARED".split()
    assert dynamics_of(jm.Heston + Doubled).increments == Increments.UNDECLARED
    assert_close(jm.price(jm.Perpetual(100.0, False), MARKET, Renamed()), 12.320033, atol=1e-6)
    assert jm.check(jm.Perpetual(100.0, False), MARKET, Renamed(-1.0)) == jm.Status.INVALID_VOL
    with pytest.raises(TypeError, match="under BlackScholes only, and not Doubled"):
        jm.price(jm.Perpetual(100.0, False), MARKET, Doubled(0.2))
    with pytest.raises(TypeError, match=r"a Curve can be .* not vol"):
        jm.price(PUT, MARKET, Doubled(jm.Curve([1.0], [0.2])))


def test_a_model_that_declares_only_its_law_has_no_early_exercise():
    class Rough(jm.Heston):
        _dynamics = Dynamics(Increments.DEPENDENT)

    for model in (Rough(*HESTON), Rough(*HESTON) + jm.BlackScholes(0.1)):
        with pytest.raises(
            TypeError, match=r"independent increments.*prices Digital, European and"
        ):
            jm.price(PUT, MARKET, model)


def test_a_refusal_names_the_methods_that_work():
    cash = jm.Market(100.0, 0.05, dividends=jm.Dividends([0.5], [1.0]))
    with pytest.raises(
        TypeError, match=r"with cash dividends .* use method=None or FiniteDifference$"
    ):
        jm.price(PUT, cash, jm.BlackScholes(0.2), method=jm.methods.Binomial())


class Mixture(jm.Model):
    """Black-Scholes prices at the vols `scale * VOLS`, with one weight each."""

    scale: float = jm.parameter(low=0, typical=1.0)
    weights: np.ndarray = declare(Shared(low=0, typical=0.0))

    def shift_vol(self, shift):
        return dataclasses.replace(self, scale=self.scale + shift)


VOLS, STRIKES = np.linspace(0.1, 0.5, 2000), np.linspace(80, 120, 150)


def mixture_price(contract, market, model):
    def at(vol):
        return european.price(contract, market, jm.BlackScholes(model.scale * vol))

    return model.weights @ jax.vmap(at)(VOLS.astype(model.weights.dtype))


def test_a_shared_field_goes_whole_and_is_differentiated_in_reverse(add_row):
    engine = Engine(mixture_price, lambda *_: [], BlockSize(64))
    need = Need(lambda model: model is Mixture, "Mixture")
    add_row(Row([jm.European], need, DEFAULT, Markets.AVERAGED, lambda _: engine))
    weights = np.random.default_rng(0).dirichlet(np.ones(len(VOLS)))
    calls = jm.European(STRIKES, 1.0, True)
    each = called(jm.greeks, calls, MARKET, jm.BlackScholes(VOLS[:, None]))

    def price(weights, strike=STRIKES):
        return jm.price(jm.European(strike, 1.0, True), MARKET, Mixture(1.0, weights))

    assert_close(price(weights), weights @ each.price, rtol=1e-12)
    with compilations() as seen:
        assert_close(price(weights[::-1], STRIKES[3]), weights[::-1] @ each.price[:, 3], rtol=1e-12)
    assert not seen
    found = called(jm.greeks, calls, MARKET, Mixture(1.0, weights))
    assert found.model.weights is None
    assert_close(
        [found.gamma, found.vega], [weights @ each.gamma, weights * VOLS @ each.vega], 1e-9
    )

    spoilt = np.append(STRIKES, np.nan)
    gradient = jax.jit(jax.grad(lambda w: jnp.nansum(price(w, spoilt))))
    assert_close(gradient(weights), each.price.sum(axis=1), rtol=1e-12)
    # A direction for each weight would take hundreds of times as many.
    cost = gradient.lower(weights).compile().memory_analysis().temp_size_in_bytes
    assert cost < 20 * 8 * 64 * len(VOLS)
    both = jax.vmap(price)(np.stack([weights, 2 * weights]))
    assert_close(both, np.outer([1, 2], weights @ each.price), rtol=1e-12)

    with pytest.warns(RuntimeWarning, match="weights must be finite and at least 0"):
        assert np.isnan(price(-weights)).all()
    with pytest.raises(TypeError, match="priced under BlackScholes, or"):
        jm.price(jm.Digital(100.0, 1.0, True), MARKET, Mixture(1.0, weights))


class Opaque(jm.European):
    """A call whose engine's price has no derivatives of its own."""


def slopes(contract, market, model):
    """Black and Scholes's, without a yield."""
    (strike, expiry), spot, rate, vol = (
        (contract.strike, contract.expiry),
        market.spot,
        market.rate,
        model.vol,
    )
    spread = vol * jnp.sqrt(expiry)
    d1 = (jnp.log(spot / strike) + rate * expiry) / spread + spread / 2
    delta, vega = (
        jax.scipy.stats.norm.cdf(d1),
        spot * jax.scipy.stats.norm.pdf(d1) * jnp.sqrt(expiry),
    )
    cash = jnp.exp(-rate * expiry) * jax.scipy.stats.norm.cdf(d1 - spread)
    return spot * delta - strike * cash, (
        Opaque(-cash, vega * vol / (2 * expiry) + rate * strike * cash, contract.is_call),
        jm.Market(delta, strike * expiry * cash, -spot * expiry * delta),
        jm.BlackScholes(vega),
    )


def test_an_engine_may_supply_its_own_slopes(add_row):
    opaque = Engine(
        lambda *x: jax.lax.stop_gradient(european.price(*x)), european.faults, BlockSize(8)
    )
    add_row(Row([Opaque], LOGNORMAL, DEFAULT, Markets.FLAT, lambda _: opaque.with_slopes(slopes)))
    nouns = MARKET, jm.BlackScholes(0.2)
    found, expected = (
        called(jm.greeks, kind(STRIKES, 1.0, True), *nouns) for kind in (Opaque, jm.European)
    )
    jax.tree.map(partial(assert_close, atol=1e-10), found, expected)
    by_strike = jax.grad(lambda strike: jm.price(Opaque(strike, 1.0, True), *nouns))(100.0)
    assert_close(by_strike, -np.exp(-0.05) * stats.norm.cdf(0.15), rtol=1e-12)


class Squares(jm.Model):
    scale: float = jm.parameter(typical=1.0)
    weights: np.ndarray = declare(Shared(typical=0.0))


@pytest.mark.parametrize("count", [3, 4])  # the second is the block's size
def test_an_engine_may_supply_the_slopes_of_a_shared_field(add_row, count):
    def price(contract, market, model):
        return contract.strike * (model.weights**2).sum()

    def slopes(contract, market, model):
        still = jax.tree.map(jnp.zeros_like, (contract, market))
        by_weight = 2 * model.weights[:, None] * contract.strike[None]
        return price(contract, market, model), (*still, Squares(0 * model.scale, by_weight))

    engine = Engine(price, lambda *_: [], BlockSize(4)).with_slopes(slopes)
    need = Need(lambda model: model is Squares, "Squares")
    add_row(Row([jm.European], need, DEFAULT, Markets.FLAT, lambda _: engine))
    calls, weights = jm.European(np.arange(1.0, 5), 1.0, True), np.array([4.0, 1, 3, 2])[:count]
    found = jax.grad(lambda x: jm.price(calls, MARKET, Squares(1.0, x)).sum())(weights)
    assert_close(found, 20 * weights, rtol=1e-12)


def test_a_contract_with_its_own_row_is_never_priced_as_its_parent(add_row):
    class Special(jm.European):
        pass

    add_row(row := Row([Special], LOGNORMAL, DEFAULT, Markets.FLAT, european.engine))
    assert selection.row_for(Request(Special, jm.BlackScholes)) is row
    assert "BlackScholes only" in selection.refusal(Request(Special, jm.Heston))
    assert "not Special" in selection.refusal(Request(Special, jm.BlackScholes, curves=True))


def test_an_override_that_loses_the_forward_is_invalid():
    class Drifting(jm.Heston):
        def log_moment(self, z, expiry):
            return super().log_moment(z, expiry) + (0.3 * expiry).astype(z.dtype) * (
                jnp.exp(-0.1 * z) - 1
            )

    status = jm.check(jm.European(100.0, 1.0, True), MARKET, Drifting(*HESTON))
    assert status == jm.Status.INVALID_MODEL


def test_a_subclass_may_pin_a_field():
    class Pinned(jm.Merton):
        jump_vol: ClassVar[float] = 0.1

    assert list(kinds_of(Pinned)) == ["vol", "jump_rate", "jump_mean"]


def test_jit_cannot_take_one_noun_for_another_with_as_many_fields():
    pairs = [(jm.Heston, jm.Kou, 5), (jm.European, jm.American, 3), (jm.NIG, jm.VarianceGamma, 3)]
    for one, other, count in pairs:
        assert jax.tree.structure(one(*[1.0] * count)) != jax.tree.structure(other(*[1.0] * count))
    assert jax.tree_util.keystr(jax.tree.leaves_with_path(PUT)[1][0]) == ".expiry"
