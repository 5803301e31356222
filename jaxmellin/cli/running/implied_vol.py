"""Find the implied vols of a book or a chain."""

from collections.abc import Iterator

from jaxmellin.batch.valuation import Request
from jaxmellin.chains.valuing import quoted_vols
from jaxmellin.cli.options import given
from jaxmellin.cli.running.job import Job, Tally, Valued, deliver, reading, value
from jaxmellin.files import columns, output
from jaxmellin.files.book import Layout, parse_batches
from jaxmellin.files.dialect import flag
from jaxmellin.files.dividends import Calendar
from jaxmellin.files.errors import FileError
from jaxmellin.files.quotes import straddles
from jaxmellin.files.quotes.listing import HEADER_SCORE, MOST_QUOTES, layout_of, parse_listing
from jaxmellin.files.source import Source, check_rows, open_table, whole
from jaxmellin.files.table import Table
from jaxmellin.models.black_scholes import BlackScholes


def run(job: Job, parity: bool) -> None:
    """A book's rows each have their own market, where a chain's share one."""
    if job.out:
        output.check_destination(job.out)
    tally = Tally()
    calendar = job.calendar(tally.notes)
    opening = (HEADER_SCORE, job.dialect.encoding, tally.notes)
    with reading(job.source), open_table(job.source, *opening) as source:
        valued = _book if not parity and _is_book(next(source.batches()), job) else _chain
        deliver(job, valued(job, source, calendar, tally.notes), source.rows, tally)
    tally.report("found vols for")


def _is_book(table: Table, job: Job) -> bool:
    header = columns.without(table.header, columns.find_underlying(table.header, table.cells))

    def has(name: str) -> bool:
        return name in job.flags or columns.header_score([name], header) > 0

    layout = layout_of(table)
    # Books may carry symbols too, but no vendor's chain that has them gives a rate.
    own = layout == "Yahoo" and columns.header_score(["rate", "type", "expiry"], header) == 3
    own = own and has("style")
    return (layout == "plain" or own) and has("spot") and has("rate")


def _book(
    job: Job, source: Source, calendar: Calendar | None, notes: list[str]
) -> Iterator[Valued]:
    layout = Layout(["price"], job.flags, job.dialect, with_dividends=bool(calendar))
    for book in parse_batches(source, layout, map(straddles.stack, source.batches()), notes):
        rows = calendar.for_book(book.rows, job.underlying, notes) if calendar else book.rows
        yield book.table, value(Request(BlackScholes, job.accuracy, implied=True), rows)


def _chain(
    job: Job, source: Source, calendar: Calendar | None, notes: list[str]
) -> Iterator[Valued]:
    if used := [name for name in ("type", "strike", "expiry") if name in job.flags]:
        raise FileError(f"{flag(used[0])} is for books, which have a spot and a rate")
    check_rows(source.rows, MOST_QUOTES)
    flags = job.flags | given(underlying=job.underlying)
    listing = parse_listing(whole(source), flags, calendar, job.dialect, notes)
    if listing.kind == "vols":
        raise FileError("no column for price, nor for bid and ask")
    notes.insert(0, listing.describe())
    yield listing.table, quoted_vols(listing, job.accuracy)
