"""Where the tables of `jaxmellin risk` go: files, a terminal or a pipe."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from jaxmellin.batch.job import Job
from jaxmellin.cli.display import deliver
from jaxmellin.cli.remarks import tell
from jaxmellin.files.writing import output
from jaxmellin.files.writing.sheet import Sheet
from jaxmellin.positions.assessing import Risk, tables_of
from jaxmellin.reports import risk_tables

_SPOTS, _VOLS = [-20, -10, -4, -2, 0, 2, 4, 10, 20], [-10, -4, 0, 4, 10]  # of the default ladder
_MOST_LADDERS, _MOST_ROWS = 8, 40


def destinations(out: Path | None, names: Sequence[str]) -> dict[Path, list[str]]:
    """The tables of each file: a workbook has all, and other files have the rest beside them."""
    if out is None:
        return {}
    if output.format_of(out) == "excel":
        return {out: list(names)}
    others = names[1:] if out.is_file() or not out.exists() else ()  # a device has no neighbours
    return {out: [names[0]]} | {out.with_stem(f"{out.stem}.{x}"): [x] for x in others}


def save(job: Job, risk: Risk, files: Mapping[Path, list[str]], pages: Mapping[Path, str]) -> None:
    """Write the tables and the pages, so that a failure leaves none of them."""
    tables = tables_of(risk)
    with ExitStack() as stack:
        for path, names in files.items():
            stream, kind = stack.enter_context(output.atomic_file(path)), output.format_of(path)
            with output.writer(stream, kind) as write:
                for name in names:
                    write(job.guarded(Sheet(tables[name].columns, tables[name], name=name), kind))
            stream.flush()
        for path, text in pages.items():
            stream = stack.enter_context(output.atomic_file(path))
            stream.write(text.encode(errors="replace"))
            stream.flush()
    if beside := [path.name for path in files][1:]:
        job.notes.append(f"the other tables are in {', '.join(beside)}")


def show(job: Job, risk: Risk, table: str | None) -> None:
    """Print a summary on a terminal, or else one table: by default the totals."""
    if sys.stdout.isatty() and not table:
        from jaxmellin.cli.terminal import print_columns

        for section in _summary(risk):
            print_columns(section.title, section.rows[: _MOST_ROWS + 1], section.words)
            if (rest := len(section.rows) - 1 - _MOST_ROWS) > 0:
                tell(f"and {rest:,} more rows; -o FILE gets them all")
            print(section.remark + "\n" * bool(section.remark))
    elif not job.out:
        tables = tables_of(risk)
        chosen = tables.pop(table or "totals")
        if not table:
            job.notes.append(f"these are the totals; --table gives {', '.join(tables)}")
        deliver(None, iter([job.guarded(Sheet(chosen.columns, chosen), "csv")]))


def _summary(risk: Risk) -> Iterator[risk_tables.Section]:
    yield risk_tables.totals(risk)
    yield from risk_tables.answers(risk)
    if risk.tail_risk is not None:
        return
    steps = {"spot": _SPOTS, "vol": _VOLS}
    coarse = risk.ladder.filter((100 * pl.col(x)).round().cast(int).is_in(steps[x]) for x in steps)
    ladders = coarse.sort(pl.col("pnl").min().over("underlying"), "underlying").partition_by(
        "underlying"
    )
    for own in ladders[:_MOST_LADDERS]:
        (spots, by_vol), decimals = risk_tables.grid(own), risk_tables.decimals_for(own["pnl"])
        rows = [[vol, *(risk_tables.amount(x, decimals) for x in pnl)] for vol, pnl in by_vol]
        title = f"P&L of {own['underlying'][0] or 'the book'}, by spot and points of vol"
        yield risk_tables.Section(title, [["Vol", *spots], *rows], 0)
    if (rest := len(ladders) - _MOST_LADDERS) > 0:
        tell(f"{rest:,} more underlyings have smaller losses; see --table ladder")
