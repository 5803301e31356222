"""Array option pricing in JAX, by Mellin transforms."""

from jaxmellin import methods
from jaxmellin.contracts import American, Digital, European, Perpetual, Power
from jaxmellin.market import Market
from jaxmellin.models.base import Model, parameter
from jaxmellin.models.bates import Bates
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.models.heston import Heston
from jaxmellin.models.merton import Merton
from jaxmellin.models.variance_gamma import VarianceGamma
from jaxmellin.pricing import exercise_boundary, price
from jaxmellin.screening import check
from jaxmellin.sensitivities import Greeks, greeks
from jaxmellin.status import Status

__all__ = [
    "American",
    "Bates",
    "BlackScholes",
    "Digital",
    "European",
    "Greeks",
    "Heston",
    "Market",
    "Merton",
    "Model",
    "Perpetual",
    "Power",
    "Status",
    "VarianceGamma",
    "check",
    "exercise_boundary",
    "greeks",
    "methods",
    "parameter",
    "price",
]
