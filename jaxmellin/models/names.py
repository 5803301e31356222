"""The built-in models, as flags and saved fits name them."""

from typing import Any

from jaxmellin.models.bates import Bates
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.models.heston import Heston
from jaxmellin.models.merton import Merton
from jaxmellin.models.variance_gamma import VarianceGamma

MODELS: dict[str, Any] = {
    "black-scholes": BlackScholes,
    "heston": Heston,
    "merton": Merton,
    "bates": Bates,
    "variance-gamma": VarianceGamma,
}
