"""Find the implied vols of a book or a chain."""

from collections.abc import Iterator
from dataclasses import replace

from jaxmellin.batch.job import Job, ValuedBatch
from jaxmellin.batch.valuation import Valuation
from jaxmellin.chains.clean.valuing import quoted_vols
from jaxmellin.chains.layouts import layout_of
from jaxmellin.chains.parse import finding, straddles
from jaxmellin.chains.parse.listing import MOST_QUOTES, parse_listing
from jaxmellin.files.books.book import no_prices, parse_batches
from jaxmellin.files.cells import columns
from jaxmellin.files.cells.renaming import renamed
from jaxmellin.files.dialect import given
from jaxmellin.files.errors import bad_setting
from jaxmellin.files.explaining import is_explaining
from jaxmellin.files.formats.source import Source, check_rows, whole
from jaxmellin.files.table import Table
from jaxmellin.files.writing import output
from jaxmellin.models.black_scholes import BlackScholes


def implied_vols(job: Job, source: Source, *, as_chain: bool) -> Iterator[ValuedBatch]:
    """A file's batches with their vols. A book's rows each have a market; a chain's share one."""
    first = renamed(next(source.batches()), job.dialect, finding.NAMES)
    is_book = not as_chain and _is_book(first, job)
    is_stacked = straddles.stack(first) is not first
    if is_stacked or not is_book:
        output.refuse_overwrite(job.out, "the chain with its vols", job.source)
    job.check_rows(source.rows * (1 + is_stacked))
    return _book(job, source) if is_book else _chain(job, source)


def _is_book(table: Table, job: Job) -> bool:
    """Whether a table gives each row its own market, and so needs no put-call parity."""
    header = columns.without(table.names, columns.find_underlying(table.names, table.cells))

    def has(*names: str) -> bool:
        given = {*job.flags, *(job.curves.pillars if job.curves else ())}
        return names[0] in given or columns.header_score(names, header) > 0

    needed = layout_of(table).book_columns
    if needed is None or columns.header_score(needed, header) < len(needed):
        return False
    return has("spot", "forward") and has("rate", "domestic_rate") and (not needed or has("style"))


def _book(job: Job, source: Source) -> Iterator[ValuedBatch]:
    """The vols of rows that each have their own market, a batch at a time."""

    def prepared(table: Table) -> Table:
        return straddles.stack(renamed(table, job.dialect, finding.NAMES))

    spec = replace(job.spec(["price"]), prepare=prepared)
    valuation = Valuation(BlackScholes, job.accuracy, implied=True)
    for table, rows in parse_batches(source, spec, source.batches(), job.notes):
        yield table, job.value(valuation, *job.on_curves(rows))


def _chain(job: Job, source: Source) -> Iterator[ValuedBatch]:
    """The vols of a chain's quotes, in the market that put-call parity gives."""
    if used := [name for name in ("type", "strike", "exercise_dates") if name in job.flags]:
        raise bad_setting(used[0], "is for books, which have a spot and a rate")
    check_rows(source.rows, MOST_QUOTES)
    flags = job.flags | given(underlying=job.underlying)
    listing = parse_listing(whole(source), flags, job.calendar, job.curves, job.dialect, job.notes)
    if listing.kind == "vols":
        raise no_prices()
    job.notes.insert(0, listing.describe())
    if is_explaining.get():
        return
    yield listing.layout.table, quoted_vols(listing, job.accuracy)
