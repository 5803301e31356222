"""What must hold with no reference, for each engine over the whole range that it admits."""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import workloads
from benchmarks.workloads import Book, log_uniform
from tests.support import assert_close, called, changed, payoff


def wide(rows, seed=0, lowest_rate=0.0):
    """A day to 30 years, vols of 1% to 300% up to a spread of 2.8, and rates and yields to 25%."""
    random = np.random.default_rng(seed)
    expiry = log_uniform(random, 1 / 365, 30, rows)
    vol = np.minimum(log_uniform(random, 0.01, 3, rows), 2.8 / expiry**0.5)
    rate, dividend_yield = random.uniform(lowest_rate, 0.25, (2, rows)) * (
        random.random((2, rows)) < 0.8
    )
    strike = 100 * np.exp(np.clip(vol * expiry**0.5 * random.uniform(-2.5, 2.5, rows), -2, 1))
    contract = jm.American(strike, expiry, random.random(rows) < 0.5)
    return Book(contract, jm.Market(100.0, rate, dividend_yield), jm.BlackScholes(vol))


def times_within(book, count, seed=1):
    """Rising times that are spread over the life, or crowd anywhere in it."""
    random, expiry = np.random.default_rng(seed), book.contract.expiry
    width = log_uniform(random, 1e-4, 1, expiry.size).reshape(*expiry.shape, 1)
    start = (1 - width) * random.random(width.shape)
    return (start + width * np.sort(random.random((*expiry.shape, count)))) * expiry[..., None]


def two_boundaries():
    book, random = wide(48), np.random.default_rng(1)
    near = -random.uniform(0.001, 0.03, 48)
    far, is_call = near - random.uniform(0.001, 0.03, 48), book.contract.is_call
    rates = np.where(is_call, far, near), np.where(is_call, near, far)
    return changed(book, rate=rates[0], dividend_yield=rates[1])


def with_cash(kind, most):
    book = wide(64, lowest_rate=-0.03)
    amounts = log_uniform(np.random.default_rng(2), 0.1, most, 64)[:, None] / 8
    market = changed(book, dividends=jm.Dividends(times_within(book, 8), amounts))[1]
    return kind(**vars(book.contract)), market, book.model


def on_curves():
    book = wide(64, lowest_rate=-0.03)
    times = times_within(book, 12)
    forwards = book.market.rate[:, None] + np.random.default_rng(2).uniform(
        -0.05, 0.05, times.shape
    )
    zeros = np.cumsum(forwards * np.diff(times, prepend=0), axis=1) / times
    return changed(book, rate=jm.Curve(times, zeros))


def on_dates(book, count=24):
    dates = times_within(book, 24) * (np.arange(24) % (24 // count) == 0)
    return jm.Bermudan(**vars(book.contract), times=dates), *book[1:]


class Case(NamedTuple):
    draw: object
    errors: tuple  # of `fast` and of `standard`, in a hundredth of the larger of spot and strike
    quick: bool = False


CASES = {
    "collocation": Case(lambda: wide(256), (1e-1, 1e-3), quick=True),
    "two boundaries": Case(two_boundaries, (2e-2, 1e-3)),
    "American with cash": Case(lambda: with_cash(jm.American, 60), (5e-2, 1e-2), quick=True),
    "European with cash": Case(lambda: with_cash(jm.European, 150), (1e-2, 1e-3)),
    "curves": Case(on_curves, (5e-2, 1e-2)),
    "Bermudan": Case(lambda: on_dates(wide(48, lowest_rate=-0.03)), (2e-2, 2e-3)),
    "Heston": Case(lambda: workloads.wide_heston(32, strikes=8), (1e-3, 1e-6), quick=True),
    "Kou": Case(lambda: workloads.wide_jumps(jm.Kou, 32, strikes=8), (1e-3, 1e-6)),
    "American Heston": Case(lambda: workloads.fitted_heston(3, strikes=21), (5e-2, 5e-3)),
    "American Kou": Case(lambda: workloads.american_jumps(jm.Kou, 6, strikes=9), (2e-2, 2e-3)),
}
EACH = [pytest.param(name, marks=() if x.quick else pytest.mark.sweep) for name, x in CASES.items()]


@cache
def priced(name):
    """A case's nouns, their prices, and the size of which errors are a share."""
    contract, market, _ = nouns = CASES[name].draw()
    values = called(jm.price, *nouns)
    return nouns, values, np.maximum(np.maximum(contract.strike, market.spot), values) / 100


@pytest.mark.parametrize("name", EACH)
def test_prices_meet_their_bounds(name):
    (contract, market, model), values, size = priced(name)
    assert (values >= 0).all()
    if not isinstance(contract, jm.European):
        european = jm.European(contract.strike, contract.expiry, contract.is_call)
        slack = CASES[name].errors[1] * size
        assert (values >= called(jm.price, european, market, model) - slack).all()
    if isinstance(contract, jm.American):
        assert (values >= payoff(contract, market) - 1e-12).all()


@pytest.mark.parametrize("name", EACH)
def test_a_row_alone_is_the_row_in_a_batch(name):
    nouns, values, size = priced(name)
    for flat in np.linspace(0, values.size - 1, 4).astype(int):
        place = np.unravel_index(flat, values.shape)

        def alone(x, place=place):
            x = np.asarray(x)
            return x[tuple(k if n > 1 else 0 for k, n in zip(place, x.shape, strict=False))][None]

        found = called(jm.price, *jax.tree.map(alone, nouns))
        assert_close(found, values[place], atol=1e-6 * size[place])


@pytest.mark.sweep
@pytest.mark.parametrize("name", CASES)
def test_the_accuracies_agree_within_their_errors(name):
    nouns, values, size = priced(name)
    fast, high = (called(jm.price, *nouns, accuracy=x) for x in ("fast", "high"))
    for found, error in zip((fast, values), CASES[name].errors, strict=True):
        assert_close(found / size, high / size, atol=error)


@pytest.mark.sweep
@pytest.mark.parametrize("name", [name for name in CASES if name != "American Heston"])
def test_greeks_have_their_signs(name):
    (contract, market, _), _, size = priced(name)
    found, side = called(jm.greeks, *priced(name)[0]), np.where(contract.is_call, 1, -1)
    in_money = {
        "delta": side * found.delta * market.spot,
        "gamma": found.gamma * market.spot**2 / 100,
        "vega": found.vega / 10,
        "dividend_rho": -side * found.dividend_rho / contract.expiry,
    }
    for greek, values in in_money.items():
        assert (values / size).min() > -10 * CASES[name].errors[1], greek


@pytest.mark.parametrize("name", ["Heston", pytest.param("Kou", marks=pytest.mark.sweep)])
def test_parity(name):
    nouns, _, size = priced(name)
    (contract, market, _), sides = nouns, (True, False)
    call, put = (called(jm.price, *changed(nouns, is_call=x)) for x in sides)
    asset = market.spot * np.exp(-market.dividend_yield * contract.expiry)
    cash = contract.strike * np.exp(-market.rate * contract.expiry)
    assert_close((call - put) / size, (asset - cash) / size, atol=1e-7)


@pytest.mark.parametrize(
    "name",
    [
        "collocation",
        *(pytest.param(x, marks=pytest.mark.sweep) for x in ("American Kou", "American Heston")),
    ],
)
def test_more_dates_never_cost(name):
    nouns, american, size = priced(name)
    few, many = (called(jm.price, *on_dates(Book(*nouns), count)) for count in (2, 24))
    assert (np.diff([few, many, american], axis=0) / size).min() > -CASES[name].errors[1]


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["collocation", "two boundaries", "American Kou"])
def test_a_flat_curve_is_its_number(name):
    nouns, values, size = priced(name)
    curve = jm.Curve(times_within(Book(*nouns), 12), nouns[1].rate[..., None])
    found = called(jm.price, *changed(nouns, rate=curve))
    assert_close(found / size, values / size, atol=CASES["curves"].errors[1])


def test_a_vol_in_the_far_wings_does_not_depend_on_its_neighbours():
    random, strikes = np.random.default_rng(0), np.linspace(0.8, 1.2, 9)
    ends = [(0.004, 0.1), (0.5, 5), (0.01, 0.1), (0.05, 1), (-0.9, 0.3)]
    drawn = np.transpose([random.uniform(*pair, 10) for pair in ends])
    parameters = np.vstack([[0.01, 2, 0.04, 0.1, 0], [0.01, 2, 0.02, 0.2, -0.7], drawn])
    model, market = jm.Heston(*parameters.T[..., None]), jm.Market(1.0, 0.0)

    def vols(strikes):
        options = jm.European(strikes, 7 / 365, strikes > 1)
        return called(jm.implied_vol, options, market, called(jm.price, options, market, model)).vol

    alone = np.hstack([vols(strike) for strike in strikes])
    assert_close(alone[:2, 0], [0.1146, 0.1574], atol=1e-4)
    assert_close(vols(strikes), alone, atol=1e-6)
