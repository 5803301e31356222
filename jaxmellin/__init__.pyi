# The public names. Type checkers read this file, and so do `__init__.py` and the commands.

from jaxmellin import methods as methods, plots as plots
from jaxmellin.batch.frames import price_book as price_book
from jaxmellin.batch.implied_frames import implied_vol_book as implied_vol_book
from jaxmellin.calibration.result import Calibration as Calibration
from jaxmellin.calibration.verb import calibrate as calibrate
from jaxmellin.chains.reading import Chain as Chain, read_chain as read_chain
from jaxmellin.contracts import American as American, Digital as Digital, European as European
from jaxmellin.contracts import Bermudan as Bermudan, Perpetual as Perpetual, Power as Power
from jaxmellin.contracts import Asian as Asian, Barrier as Barrier, ForwardStart as ForwardStart
from jaxmellin.files.explaining import explain as explain
from jaxmellin.files.markets.fits import Fit as Fit, load_fit as load_fit, save_fit as save_fit
from jaxmellin.market import Curve as Curve, Dividends as Dividends
from jaxmellin.market import Futures as Futures, Market as Market
from jaxmellin.models.base import Model as Model, parameter as parameter
from jaxmellin.models.bates import Bates as Bates
from jaxmellin.models.black_scholes import BlackScholes as BlackScholes
from jaxmellin.models.cgmy import CGMY as CGMY
from jaxmellin.models.heston import Heston as Heston
from jaxmellin.models.kou import Kou as Kou
from jaxmellin.models.merton import Merton as Merton
from jaxmellin.models.nig import NIG as NIG
from jaxmellin.models.piecewise_heston import PiecewiseHeston as PiecewiseHeston
from jaxmellin.models.rough_heston import RoughHeston as RoughHeston
from jaxmellin.models.sum import Sum as Sum
from jaxmellin.models.surface import Surface as Surface
from jaxmellin.models.variance_gamma import VarianceGamma as VarianceGamma
from jaxmellin.positions.verb import risk as risk
from jaxmellin.scenario import Scenario as Scenario
from jaxmellin.verbs.pnl import pnl as pnl
from jaxmellin.status import Status as Status
from jaxmellin.verbs.check import check as check
from jaxmellin.verbs.greeks import Greeks as Greeks, greeks as greeks
from jaxmellin.verbs.implied_vol import ImpliedVol as ImpliedVol, implied_vol as implied_vol
from jaxmellin.verbs.portfolio import portfolio as portfolio
from jaxmellin.verbs.price import ExerciseRegion as ExerciseRegion, price as price
from jaxmellin.verbs.price import exercise_boundary as exercise_boundary
from jaxmellin.verbs.price import exercise_region as exercise_region
from jaxmellin.verbs.density import density as density
from jaxmellin.verbs.model_vol import model_vol as model_vol
