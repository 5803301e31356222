"""Which engine serves which contract, model, method and market.

Refusals, a book's styles and the manual's matrix are generated from this table, and
`tests/test_conformance.py` holds each of its entries to the conventions.
"""

from jaxmellin.contracts import (
    American,
    Asian,
    Barrier,
    Bermudan,
    Digital,
    European,
    ForwardStart,
    Perpetual,
    Power,
)
from jaxmellin.engines import asian, forward_start
from jaxmellin.engines.american import engine as american
from jaxmellin.engines.american.method import BoundaryMethod
from jaxmellin.engines.american.methods import binomial, contour
from jaxmellin.engines.american.methods.binomial import Binomial
from jaxmellin.engines.barrier import grid, images, on_dates
from jaxmellin.engines.closed_form import european, perpetual, power
from jaxmellin.engines.finite_difference import routing
from jaxmellin.engines.finite_difference.routing import FiniteDifference
from jaxmellin.engines.fourier_stepping import engine as fourier_stepping
from jaxmellin.engines.mellin import engine as mellin
from jaxmellin.engines.mellin import vertical
from jaxmellin.engines.mellin.engine import MellinContour
from jaxmellin.engines.scope import (
    AFFINE,
    ANY_LAW,
    INDEPENDENT,
    JUMP_DIFFUSION,
    LOGNORMAL,
    MARKOV,
    MIXTURE,
    VERTICAL,
    Markets,
    Row,
)
from jaxmellin.engines.surface import early
from jaxmellin.engines.surface import european as surface

FLAT, AVERAGED, CURVES, ANY_MARKET = Markets
DEFAULT: type = type(None)  # the class of `method=None`

# The first row that serves a request has it.
TABLE = [
    Row([European], LOGNORMAL, DEFAULT, AVERAGED, european.engine),
    Row([Digital, Power], LOGNORMAL, DEFAULT, AVERAGED, power.engine),
    Row([European, Digital, Power], ANY_LAW, MellinContour | DEFAULT, AVERAGED, mellin.engine),
    Row([European, Digital, Power], VERTICAL, DEFAULT, AVERAGED, vertical.engine),
    Row([Perpetual], LOGNORMAL, DEFAULT, FLAT, perpetual.engine),
    Row([Perpetual], LOGNORMAL, MellinContour, FLAT, contour.perpetual_engine),
    Row([American], LOGNORMAL, DEFAULT, FLAT, routing.flat_american_engine),
    Row([American], LOGNORMAL, BoundaryMethod, FLAT, american.engine),
    Row([American], LOGNORMAL, MellinContour, FLAT, contour.american_engine),
    Row([American], LOGNORMAL, Binomial, FLAT, binomial.engine),
    Row([European], LOGNORMAL, Binomial, AVERAGED, binomial.engine),
    Row([European], LOGNORMAL, FiniteDifference, AVERAGED, routing.european_engine),
    Row([European], LOGNORMAL, FiniteDifference | DEFAULT, ANY_MARKET, routing.european_engine),
    Row([American], LOGNORMAL, FiniteDifference | DEFAULT, ANY_MARKET, routing.american_engine),
    Row([Bermudan], LOGNORMAL, FiniteDifference | DEFAULT, ANY_MARKET, routing.bermudan_engine),
    Row([American, Bermudan, European], MARKOV, DEFAULT, ANY_MARKET, fourier_stepping.engine),
    Row([European, Digital, Power], MIXTURE, DEFAULT, AVERAGED, surface.engine),
    Row([European, Digital, Power], MIXTURE, DEFAULT, ANY_MARKET, surface.cash_engine),
    Row([American, Bermudan], MIXTURE, DEFAULT, ANY_MARKET, early.engine),
    Row([Asian], INDEPENDENT, DEFAULT, CURVES, asian.engine),
    Row([ForwardStart], AFFINE, DEFAULT, CURVES, forward_start.engine),
    Row([Barrier], LOGNORMAL, DEFAULT, FLAT, images.engine, dated=False),
    Row([Barrier], INDEPENDENT, DEFAULT, CURVES, on_dates.engine, dated=True),
    Row([Barrier], JUMP_DIFFUSION, DEFAULT, ANY_MARKET, grid.engine),
]
