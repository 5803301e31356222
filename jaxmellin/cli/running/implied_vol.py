"""Find the implied vols of a book or a chain."""

from jaxmellin.batch.valuation import Request
from jaxmellin.chains.valuing import quoted_vols
from jaxmellin.cli.running.job import Job, finish, reading, value
from jaxmellin.files import columns
from jaxmellin.files.book import Layout, parse_book
from jaxmellin.files.dialect import flag
from jaxmellin.files.errors import FileError
from jaxmellin.files.quotes import straddles
from jaxmellin.files.quotes.listing import layout_of, load_table, parse_listing
from jaxmellin.files.table import Table
from jaxmellin.models.black_scholes import BlackScholes


def run(job: Job) -> None:
    """A book's rows each have their own market, where a chain's share one."""
    notes: list[str] = []
    with reading(job.source):
        table = load_table(job.source, job.dialect, notes)
        if _is_book(table, job):
            _refuse(job, ["underlying"], "chains, and this is a book")
            book = parse_book(
                straddles.stack(table), Layout(["price"], job.flags, job.dialect), notes
            )
            table = book.table
            results = value(Request(BlackScholes, job.accuracy, implied=True), book.rows)
        else:
            _refuse(job, ["type", "strike", "expiry"], "books, which have a spot and a rate")
            listing = parse_listing(table, job.flags, job.dialect, notes)
            if listing.kind == "vols":
                raise FileError("no column for price, nor for bid and ask")
            notes.insert(0, listing.describe())
            table, results = listing.table, quoted_vols(listing, job.accuracy)
    finish(job, table, results, notes, "found vols for")


def _is_book(table: Table, job: Job) -> bool:
    header = columns.without(table.header, columns.find_underlying(table.header, table.cells))

    def has(name: str) -> bool:
        return name in job.flags or columns.header_score([name], header) > 0

    layout = layout_of(table)
    # Books may carry symbols too, but no vendor's chain that has them gives a rate and a style.
    own = layout == "Yahoo" and columns.header_score(["rate", "style"], header) == 2
    return (layout == "plain" or own) and has("spot") and has("rate")


def _refuse(job: Job, names: list[str], purpose: str) -> None:
    if used := [name for name in names if name in job.flags]:
        raise FileError(f"{flag(used[0])} is for {purpose}")
