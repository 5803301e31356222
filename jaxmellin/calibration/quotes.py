"""A call's quotes in units of the forward, without those that cannot be fitted."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.calibration import doubts, wings
from jaxmellin.calibration.objective import VolQuotes, total_vol
from jaxmellin.contracts import European
from jaxmellin.engines.closed_form import reduction
from jaxmellin.engines.closed_form.european import unit_put_price
from jaxmellin.engines.forward import flat_market, pays_cash
from jaxmellin.kinds import Number
from jaxmellin.models.base import VOL
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.shapes import RowMask, Rows
from jaxmellin.record import Field, Numbers, Record, declare
from jaxmellin.runtime.kernel import BlockSize, Kernel, bind, is_traced, namespace
from jaxmellin.runtime.rows import over_rows
from jaxmellin.status import Fault, Status
from jaxmellin.verbs.inputs import Call, Form
from jaxmellin.verbs.screening import screen_fields, status_codes, warn_of_statuses
from jaxmellin.verbs.warning import warn

NO_CASH = "a fit needs only forwards: put the cash dividends into dividend_yield"


class Quotes(Record):
    """What a fit is given for each row, in the place of a model."""

    vol: Field[Numbers] = declare(VOL)
    weight: Field[Numbers] = declare(Number(Status.INVALID_WEIGHT, low=0))


def in_forward_units(call: Call) -> tuple[VolQuotes, RowMask]:
    """A call's quotes in units of the forward, and which lost their weight for being too far."""
    kernel = Kernel(bind(_quoted, call.form), 1, len(VolQuotes._fields), BlockSize(512, 8), ())
    codes, *columns = over_rows(kernel, call.columns, call.dtype)
    warn_of_statuses(codes, call, "are left out of the fit")
    if not is_traced(columns):  # the starts are read off the quotes on the host
        columns = jax.device_get(columns)
        _check_unit(VolQuotes(*columns))
    surface, xp = VolQuotes(*(x.ravel() for x in columns)), namespace(columns)
    is_far = wings.has_no_effect(surface)
    if xp is np:
        far = np.asarray(surface.log_strike[is_far])
        if text := doubts.of_far_quotes(far, int((surface.weight > 0).sum())):
            warn(text)
    weight = xp.where(is_far, 0, surface.weight)
    return surface._replace(weight=weight / xp.where(weight.any(), weight.sum(), 1)), is_far


def _check_unit(surface: VolQuotes) -> None:
    """Object to vols in percent: one quote can be at several hundred, but hardly a surface."""
    used = np.asarray(surface.vol)[np.asarray(surface.weight) > 0]
    if len(used) and (usual := np.median(used)) > 3:
        text = f"the vols look like percentages, with a median of {usual:g}; 20% is 0.2 here"
        if usual > 5:
            raise ValueError(f"{text}, so divide them by 100")
        warn(text)


def _quoted(form: Form, *columns: Rows) -> list[Rows]:
    """Each quote's status, and its part of a `VolQuotes`."""
    (contract, market, quotes), faults = screen_fields(form.nouns(*columns))
    if isinstance(contract, European):
        faults.append(Fault(pays_cash(contract, market), Status.OUTSIDE_METHOD))
    market = flat_market(contract, market, escrowed=True)
    contract = European(contract.strike, contract.expiry, contract.is_call)
    reduced = reduction.reduce(contract, market)
    faults += reduction.faults(contract, market)
    faults.append(Fault(~reduced.exists | (quotes.vol == 0), Status.NO_UNIQUE_VOL))
    codes = jnp.where(quotes.weight == 0, 0, status_codes(faults, reduced.k.shape))
    weight = jnp.where(codes == 0, quotes.weight, 0)
    pairs = (reduced.k, 0), (contract.expiry, 1), (quotes.vol, 0.2)
    k, expiry, vol = (jnp.where(weight > 0, x, harmless) for x, harmless in pairs)
    target = total_vol(abs(k), unit_put_price(abs(k), 0 * k, 0 * k, vol * jnp.sqrt(expiry)))
    return [codes.astype(k.dtype), *VolQuotes(k, expiry, stored(target), weight, vol)]
