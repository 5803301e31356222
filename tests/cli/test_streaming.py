"""Books of several batches, limits, and folders of parts."""

import errno
import io
import os

import polars as pl
import pytest

from jaxmellin.files.formats import parquet, records
from tests.support import assert_close

HEADER = "id,type,style,spot,strike,quote_date,expiry,rate,vol"
ROW = "call,european,100,100,01/02/2025,01/02/2026,0.05,0.2"  # worth 10.4505835722


@pytest.fixture
def book(tmp_path, monkeypatch):
    for module in (records, parquet):
        monkeypatch.setattr(module, "BATCH_ROWS", 4)

    def write(*last):
        lines = [HEADER, *(f"{k},{ROW}" for k in range(9)), *last]
        (path := tmp_path / "book.csv").write_text("\n".join(lines))
        return path

    return write


SETTLES = "9," + ROW.replace("01/02/", "13/02/")


def test_a_late_row_settles_the_dialect_and_widens_the_table(run, book):
    result = run("price", book(SETTLES, f"10,{ROW},extra"))
    table = pl.read_csv(io.StringIO(result.out))
    assert table["id"].to_list() == list(range(11)) and table[10, 9] == "extra"
    assert_close(table["price"][:10], 10.4505835722, atol=1e-9)
    assert "priced 10 of 11 rows" in result.err and "first at line 12" in result.err
    assert result.err.count("the yield is 0") == 1 and "fewer cells" not in result.err


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ([], "--date-order"),
        ([SETTLES] * 4 + [SETTLES.replace("13/02", "02/13")], "mix day-first and month-first"),
        ([SETTLES, '1,"call'], "line 12 is not valid CSV"),
        ([SETTLES, "x" * 1_000_001], "line 12 is over the limit of 1,000,000"),
        ([SETTLES, "x," * 2001], "line 12 has 2,001 columns, and the limit is 2,000"),
    ],
)
def test_a_late_error_leaves_no_output(run, book, tmp_path, last, message):
    (out := tmp_path / "out.parquet").write_text("earlier")
    for flags in ([], ["-o", out]):
        result = run("price", book(*last), *flags)
        assert result.code == 1 and message in result.err and not result.out
    assert out.read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


def test_rows_above_a_second_header_are_no_titles(run, book):
    result = run("price", book(SETTLES, f"{HEADER},dividend_yield", f"{SETTLES},0.1"))
    assert "priced 10 of 12 rows" in result.err


def test_renaming_a_partition_changes_the_job(run, tmp_path):
    (folder := tmp_path / "book" / "spot=100").mkdir(parents=True)
    terms = {"type": "call", "style": "european", "strike": 0, "expiry": 1, "rate": 0, "vol": 0.2}
    pl.DataFrame(terms).write_parquet(folder / "rows.parquet")
    for spot in (100, 120):
        folder = folder.rename(folder.with_name(f"spot={spot}"))
        run("price", folder.parent, "-o", tmp_path / "out", "--parts")
        assert pl.read_parquet(tmp_path / "out" / "*.parquet")["price"][0] == spot


def test_a_full_disk_leaves_the_earlier_output(run, book, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (out := tmp_path / "out.parquet").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in run("price", book(SETTLES), "-o", out).err
    assert out.read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


def test_parquet_keeps_its_types_and_parts_are_replaced_or_mended(run, book, tmp_path):
    table = (
        pl.read_csv(book()).drop("quote_date").with_columns(expiry=1.0, legs=pl.concat_list("id"))
    )
    table = table.with_columns(
        pl.col("type").cast(pl.Categorical), pl.col("spot").cast(pl.Decimal(9, 2))
    )
    table.write_parquet(source := tmp_path / "book.parquet", row_group_size=5)
    assert run("price", source, "-o", tmp_path / "one.parquet").code == 0
    whole = pl.read_parquet(tmp_path / "one.parquet")
    assert whole.drop("price", "status").equals(table) and whole.schema["legs"] == pl.List(pl.Int64)

    out = tmp_path / "parts"
    assert "wrote 9 parts" in run("price", source, "-o", out, "--parts").err
    (out / "part-000003.parquet").unlink()
    assert "wrote 1 parts" in run("price", source, "-o", out, "--parts").err
    assert pl.read_parquet(out / "*.parquet").equals(whole)
    assert (
        "wrote 9 parts" in run("price", source, "-o", out, "--parts", "--dividend-yield", 0.1).err
    )
    assert (pl.read_parquet(out / "*.parquet")["price"] < 6).all()
    assert [path.name for path in tmp_path.glob("*parts*")] == ["parts"]
    assert "not a folder of our parts" in run("price", source, "-o", tmp_path, "--parts").err
    assert "for a Parquet file" in run("price", book(), "-o", out, "--parts").err
    assert "all of --coordinator" in run("price", source, "-o", out, "--processes", 2).err
