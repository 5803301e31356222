"""Excel, archives, Parquet from other programs, and DataFrames."""

import datetime
import gzip
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest

import jaxmellin as jm
from jaxmellin.files.formats import archives
from jaxmellin.files.writing import sheet
from tests.support import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TERMS = {"type": "call", "style": "european", "spot": 100, "rate": 0.05, "vol": 0.2, "expiry": 1}
BOOK = pl.DataFrame(TERMS | {"strike": [100, 110]})
PRICES = [10.4505836, 6.0400881]


def check(table, **keywords):
    assert_close((priced := jm.price_book(table, **keywords))["price"], PRICES, atol=1e-7)
    return priced


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def cells(path):
    return list(openpyxl.load_workbook(path).active.iter_rows(values_only=True))


def test_excel_out_keeps_types_and_text(run, tmp_path):
    (book := tmp_path / "book.csv").write_text(
        "id;qty;note;type;style;spot;strike;quote_date;expiry;rate;vol\n"
        "007;-2,5;=1+1;call;e;1.000,0;1.000;02.01.2025;02.01.2026;5%;0,2\n"
        "12;3;<r>a</r>;call;e;100;oops;13.01.2025 10:00;1;5%;0,2\n"
    )
    assert run("price", book, "-o", tmp_path / "out.xlsx").code == 0
    _, first, second = cells(tmp_path / "out.xlsx")
    days = datetime.datetime(2025, 1, 2), datetime.datetime(2026, 1, 2)
    assert first[:-2] == ("007", -2.5, "=1+1", "call", "e", 1000, 1000, *days, 0.05, 0.2)
    assert second[:3] == ("12", 3, "<r>a</r>") and second[-2] is None
    assert second[6:9] == ("oops", datetime.datetime(2025, 1, 13, 10), 1)
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").active["C2"].data_type == "s"
    assert_close(first[-2], 104.505836, atol=1e-6)


def test_excel_in_and_out_again(run, tmp_path):
    rows = [["A title"], [], ["id", *BOOK.columns], *(["12", *row] for row in BOOK.rows())]
    path = workbook(tmp_path / "book.xlsx", Notes=[["none"]], Book=rows)
    assert check(path).select("id", "strike").rows() == [("12", 100), ("12", 110)]
    run("price", path, "-o", out := tmp_path / "out.xlsx")
    assert cells(out)[1][:-2] == tuple(rows[3])
    assert "would replace" in run("price", path, "-o", path).err
    workbook(path, Monday=rows[:3], Tuesday=rows)
    with pytest.raises(ValueError, match=r"'Monday', 'Tuesday'.*sheet="):
        jm.price_book(path)
    check(path, sheet="tuesday")


def test_a_cell_formatted_as_a_percentage_is_not_divided_again(tmp_path):
    path = workbook(
        tmp_path / "b.xlsx", Book=[BOOK.rename({"vol": "Vol (%)"}).columns, *BOOK.rows()]
    )
    book = openpyxl.load_workbook(path)
    for cell in ("E2", "E3"):
        book.active[cell].number_format = "0.0%"
    book.save(path)
    check(path)


def test_excels_limit_is_met_before_pricing(run, tmp_path, monkeypatch):
    monkeypatch.setattr(sheet, "EXCEL_ROWS", 1)
    BOOK.drop("vol").write_csv(tmp_path / "book.csv")  # which could not be priced
    assert "Excel's limit" in run("price", tmp_path / "book.csv", "-o", tmp_path / "o.xlsx").err


def test_archives(tmp_path, monkeypatch):
    text = BOOK.write_csv(line_terminator="\r").encode()
    (packed := tmp_path / "book.csv.gz").write_bytes(gzip.compress(text))
    check(packed)
    with zipfile.ZipFile(zipped := tmp_path / "book.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("data/book.csv", "__MACOSX/data/._book.csv", "README.txt"):
            archive.writestr(name, text)
    check(zipped)
    with zipfile.ZipFile(zipped, "a") as archive:
        archive.writestr("other.csv", "a,b")
    with pytest.raises(ValueError, match=r"'other\.csv'; choose one with sheet="):
        jm.price_book(zipped)
    check(zipped, sheet="book.csv")
    (cut := tmp_path / "cut.gz").write_bytes(packed.read_bytes()[:-9])
    with pytest.raises(ValueError, match=r"damaged|cut off"):
        jm.price_book(cut)
    monkeypatch.setattr(archives, "MOST_BYTES", 50)
    packed.write_bytes(packed.read_bytes() + gzip.compress(b"\n"))  # which declares one byte
    for path, keywords in ((packed, {}), (zipped, {"sheet": "book.csv"})):
        with pytest.raises(ValueError, match="more than the limit"):
            jm.price_book(path, **keywords)


def test_parquet_files_that_differ(tmp_path):
    BOOK[0].with_columns(note=None).write_parquet(tmp_path / "a.parquet")
    other = (
        BOOK[1].cast({"strike": pl.Float64, "type": pl.Categorical}).with_columns(note=pl.lit("x"))
    )
    other[:, ::-1].write_parquet(tmp_path / "b.parquet")
    assert check(tmp_path).columns[:-2] == [*BOOK.columns, "note"]
    BOOK[1].write_parquet(tmp_path / "c.parquet")
    with pytest.raises(ValueError, match=r"has the column 'note', and .*c\.parquet does not"):
        jm.price_book(tmp_path)


def test_parquet_from_pandas(tmp_path):
    frame = pd.DataFrame(TERMS, pd.RangeIndex(100, 120, 10, name="strike"))
    frame["expiry"] = pd.period_range("2026-01-02", periods=1, freq="D").repeat(2)
    frame["month"] = pd.period_range("2025-01", periods=2, freq="M")
    frame["band"] = pd.interval_range(0, 2)
    frame.to_parquet(path := tmp_path / "book.parquet", row_group_size=1)
    assert check(path, date="2025-01-02")["month"].to_list() == ["2025-01", "2025-02"]


def test_price_book_gives_back_its_own_kind():
    assert check(BOOK).drop("price", "status").equals(BOOK)
    assert isinstance(jm.price_book(BOOK.lazy()), pl.LazyFrame)
    frame = BOOK.to_pandas().set_index("strike")
    priced = check(frame, greeks=True)
    assert priced[frame.columns].equals(frame) and "price" not in frame
    assert_close(priced.loc[100, "vega"], 37.5240347, atol=1e-6)
    bare = BOOK.drop("vol", "rate")
    check(bare, model=jm.BlackScholes(0.2), rate="5%")
    check(bare, model="merton", rate=0.05, vol=0.2, jump_rate=0, jump_mean=0, jump_vol=0)
    with pytest.raises(TypeError, match="no kappa= under BlackScholes"):
        jm.price_book(BOOK, kappa=2)


def test_price_book_tells_of_notes_and_bad_rows():
    with pytest.warns(UserWarning, match="the yield is 0"):
        check(BOOK)
    bad = BOOK.with_columns(vol=pl.Series([0.2, -1]))
    with pytest.warns(RuntimeWarning, match="1 of 2 rows .* row 2: vol must"):
        assert jm.price_book(bad)["price"][1] is None
    with pytest.raises(ValueError, match="1 of 2 rows"):
        jm.price_book(bad, strict=True)
