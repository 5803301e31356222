"""Find the implied vols of a book or a chain."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from jaxmellin.batch.job import Job, ValuedBatch
from jaxmellin.batch.valuation import GREEKS, Valuation
from jaxmellin.chains.clean.valuing import quoted_vols
from jaxmellin.chains.layouts import layout_of
from jaxmellin.chains.parse import apart, finding, reshaping, straddles
from jaxmellin.chains.parse.listing import MOST_QUOTES, Listing, parse_listing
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
from jaxmellin.verbs.greeks import greeks as greeks_of
from jaxmellin.verbs.warning import quietly


def implied_vols(
    job: Job, source: Source, *, as_chain: bool, greeks: bool
) -> Iterator[ValuedBatch]:
    """A file's batches with their vols. A book's rows each have a market; a chain's share one."""
    first = renamed(next(source.batches()), job.dialect, finding.NAMES)
    is_book = not as_chain and _is_book(first, job)
    is_stacked = straddles.stack(first) is not first
    if is_stacked or not is_book:
        output.refuse_overwrite(job.out, "the chain with its vols", job.source)
    job.check_rows(source.rows * (1 + is_stacked))
    return (_book if is_book else _chain)(job, source, greeks)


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


def _book(job: Job, source: Source, greeks: bool) -> Iterator[ValuedBatch]:
    """The vols of rows that each have their own market, a batch at a time."""

    def prepared(table: Table) -> Table:
        table = renamed(table, job.dialect, finding.NAMES)
        if "expiry" in job.flags and not columns.header_score(["expiry", "days"], table.names):
            apart.refuse_months(table)
        return straddles.stack(table)

    spec = replace(job.spec(["price"]), prepare=prepared)
    valuation, table = Valuation(BlackScholes, job.accuracy, implied=True), None
    for table, read in parse_batches(source, spec, source.batches(), job.notes):
        rows, curves = job.on_curves(read)
        found = job.value(valuation, rows, curves)
        if greeks and not is_explaining.get():
            problem = found["status"].replace("ok", None)
            rows = rows.with_columns(vol=found["implied_vol"], problem=problem)
            risks = job.value(Valuation(BlackScholes, job.accuracy, True), rows, curves)
            found = found.drop("status").hstack(risks.drop("price"))
        yield table, found
    if isinstance(table, reshaping.Reshaped):
        reshaping.account_for_file(job.notes, "book", table, len(table.file_header))


def _chain(job: Job, source: Source, greeks: bool) -> Iterator[ValuedBatch]:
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
    found, contract, market = quoted_vols(listing, job.accuracy)
    added = _terms(listing)
    if greeks:
        with quietly():  # the rows that have no vol have their status
            model = BlackScholes(found["implied_vol"].to_numpy())
            risks = vars(greeks_of(contract, market, model, accuracy=job.accuracy))
        added += [pl.Series(n, np.asarray(risks[n]) + 0.0, nan_to_null=True) for n in GREEKS]
    found = found.drop("status").hstack([*added, found["status"]])
    yield listing.layout.table, found


def _terms(listing: Listing) -> list[pl.Series]:
    """The `type`, `style` and `strike` that no column gives, so that the output is a book."""
    side = pl.col("is_call").cast(pl.Boolean).replace_strict({True: "call", False: "put"})
    style = pl.lit("american" if listing.american else "european")
    terms = listing.rows.select(type=side, style=style, strike="strike")
    return [column for column in terms if column.name not in listing.stated]
