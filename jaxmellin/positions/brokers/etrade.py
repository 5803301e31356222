"""E*TRADE's PortfolioDownload file, in which a position's lots can follow it, each by its date."""

from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.table import Table
from jaxmellin.positions.brokers import Broker
from jaxmellin.positions.sections import Skipped


def _without_lots(table: Table, skipped: Skipped) -> Table:
    is_lot = tidy(table.cells[:, 0]).str.contains(r"^\d\d?/\d\d?/\d{2,4}$").fill_null(False)
    skipped["lots of a position above them"] += int(is_lot.sum())
    return table.with_rows((~is_lot).arg_true())


BROKER = Broker("E*TRADE", ({"pricepaid", "daysgain"},), prepare=_without_lots)
