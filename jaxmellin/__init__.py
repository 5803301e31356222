"""Array option pricing in JAX, by Mellin transforms."""

from jaxmellin import methods
from jaxmellin.contracts import American, European, Perpetual
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.pricing import exercise_boundary, price
from jaxmellin.screening import check
from jaxmellin.sensitivities import Greeks, greeks
from jaxmellin.status import Status

__all__ = [
    "American",
    "BlackScholes",
    "European",
    "Greeks",
    "Market",
    "Perpetual",
    "Status",
    "check",
    "exercise_boundary",
    "greeks",
    "methods",
    "price",
]
