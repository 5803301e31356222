"""Books as people save them."""

import datetime
from types import SimpleNamespace

import polars as pl
import pytest

from jaxmellin.files.books.book import BookSpec, parse_batches
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, SettingError
from jaxmellin.files.formats.source import open_table
from jaxmellin.files.notes import Notes

CLEAN = """\
name,type,style,spot,strike,quote_date,expiry,rate,dividend_yield,vol
Café,put,american,1234.5,1200,2025-01-02,2025-04-03,0.05,0.01,0.2
007,call,european,99,100,2025-01-02,2026-01-16,-0.005,0,0.355
"""
EXPECTED = {
    "type": ["put", "call"],
    "style": ["american", "european"],
    "spot": [1234.5, 99],
    "strike": [1200, 100],
    "rate": [0.05, -0.005],
    "dividend_yield": [0.01, 0],
    "vol": [0.2, 0.355],
    "expiry": [91 / 365, 379 / 365],
    "problem": [None, None],
}


def read_book(path, spec):
    notes = Notes()
    with open_table(path, spec.header_score, spec.dialect, notes) as source:
        (book,) = parse_batches(source, spec, source.batches(), notes)
    return SimpleNamespace(table=book.table, rows=book.rows, notes=notes)


@pytest.fixture
def read(tmp_path):
    def read(content, flags=None, **dialect):
        path = tmp_path / "book.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_book(path, BookSpec(["vol"], flags or {}, Dialect(**dialect)))

    return read


def edit(*pairs, text=CLEAN):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def dated(quote, first, second):
    return edit("2025-01-02", quote, "2025-04-03", first, "2026-01-16", second)


def without(name):
    return pl.read_csv(CLEAN.encode(), infer_schema=False).drop(name).write_csv()


GERMAN = edit(",", ";", ".", ",")


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(e)
            for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        GERMAN,
        edit("1234,5", "1.234,5", "1200", "1.200", text=GERMAN),
        edit("1234.5", '"$1,234.50"', "1200", '"1,200"'),
        edit("1234.5", "1\u202f234.5", "-0.005", "\u22120.005"),
        edit(",", "\t", "\n", "\r\n"),
        edit(",", ", ", "\n", "\r"),
        edit("\n", ",,\n\n,,,\n"),
        "sep=;\nRate; type of book\n\n" + GERMAN,
        edit("put", " P", "call", "c", "american", "AMERICAN", "european", "E"),
        edit("type", "Call/Put", "spot", "Underlying Price", "vol", "IV", "expiry", "Maturity"),
        edit("0.2\n", "20%\n", "0.355", "35.5 %", "-0.005", "-0.5%"),
        edit("vol", "Vol (%)", "0.2\n", "20\n", "0.355", "35.5"),
        dated("02/01/2025", "03/04/2025", "16/01/2026"),
        dated("1/2/25", "4/3/25", "1/16/26"),
        dated("02.01.2025", "03.04.2025", "16.01.2026"),
        dated("20250102", "2025/04/03", "2026-01-16T16:00:00Z"),
        dated("2-Jan-25", '"April 3, 2025"', "16JAN2026"),
        dated("45659", "45750", "46038"),
        dated("23743", "23834", "24122"),  # as SAS counts
        dated("1735776000", "1743638400000", "1768521600000000"),
        edit("2025-04-03", "13W"),
        dated("03/04/2025", repr(91 / 365), repr(379 / 365)),
    ],
)
def test_same_rows_however_saved(read, content):
    book = read(content)
    assert book.rows.to_dict(as_series=False) == EXPECTED
    assert book.table.cells[:, 0].to_list() == ["Café", "007"]


def test_parquet(read, tmp_path):
    frame = pl.read_csv(CLEAN.encode(), try_parse_dates=True)
    frame = frame.cast({"type": pl.Categorical, "expiry": pl.Datetime})
    assert frame["quote_date"][0] == datetime.date(2025, 1, 2)
    frame.write_parquet(tmp_path / "typed")
    book = read((tmp_path / "typed").read_bytes())
    assert book.rows.to_dict(as_series=False) == EXPECTED
    assert book.table.cells.equals(frame)


@pytest.mark.parametrize(
    ("content", "flag", "setting"),
    [
        (dated("2025-01-02", "03/04/2025", "2026-01-16"), "date_order=", {"date_order": "dmy"}),
        (edit("0.2\n", "20\n", "0.355", "35.5"), "vol_unit=", {"vol_unit": "percent"}),
        (edit("0.05,0.01", "5,1", "-0.005", "-0.5%"), "rate_unit=", {"rate_unit": "percent"}),
        (edit("Café", "あ").encode("shift_jis") + b"\x81\x40", "encoding=", {"encoding": "sjis"}),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(read, content, flag, setting):
    with pytest.raises(FileError, match=flag):
        read(content)
    assert read(content, **setting).rows.to_dict(as_series=False) == EXPECTED


def test_ambiguous_decimal_mark(read):
    content = "type;style;spot;strike;expiry;rate;vol\nput;a;1,234;1,200;1;5%;20%\n"
    with pytest.raises(FileError, match=r"line 2: spot '1,234' .* decimal="):
        read(content)
    assert read(content, decimal="comma").rows["spot"][0] == 1.234
    assert read(content, decimal="point").rows["spot"][0] == 1234


def test_flags_stand_in(read):
    assert read(without("rate"), {"rate": "4%"}).rows["rate"].to_list() == [0.04, 0.04]
    assert read(edit("0.355", ""), {"vol": "0.5"}).rows["vol"].to_list() == [0.2, 0.5]
    assert read(without("expiry"), {"expiry": "1.5"}).rows["expiry"].to_list() == [1.5, 1.5]
    book = read(without("quote_date"), {"quote_date": "2 Jan 2025"})
    assert book.rows.to_dict(as_series=False) == EXPECTED
    assert "the yield is 0" in read(without("dividend_yield")).notes[0]
    for name, text in {
        "vol": "20",
        "rate": "high",
        "style": "cliquet",
        "quote_date": "May",
    }.items():
        with pytest.raises(SettingError, match=f"^{name.removeprefix('quote_')} "):
            read(without(name), {name: text})


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("put", "straddle", "type 'straddle' is not call or put"),
        ("1200", "n/a", "strike 'n/a' is not a number"),
        ("1200", "", "strike is missing"),
        ("1200", "5%", "strike '5%' is not a number"),
        ("2025-04-03", "2025-02-30", "expiry '2025-02-30' is not a date or a number of years"),
        ("2025-04-03", "2024-04-03", "expiry is before the quote date"),
        ("1200,2025-01-02", "1200,soon", "quote_date 'soon' is not a date"),
        ("0.2\n", "20\n", "vol_unit="),
        ("0.2\n", "0.2,extra\n", "more cells than the header"),
        (",0.01,0.2\n", "\n", "fewer cells than the header"),
        ("0.05,0.01", "0.05,$0.75", "not an amount of money"),
    ],
)
def test_a_bad_row_keeps_its_place(read, old, new, problem):
    first, second = read(edit(old, new)).rows["problem"]
    assert problem in first
    assert second is None


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (CLEAN.splitlines()[0], "no rows"),
        ("a,b\n1,2\n", "no header"),
        (without("strike"), "no column for strike; pass strike=, .* columns={'strike'"),
        (without("quote_date"), "date="),
        (edit("name", "Strike"), "could each be strike; .* columns={'strike': '1'}"),
        (edit("Café", '"open'), "line 2 is not valid CSV"),
        (edit("expiry", "expiry (days)", "2025-04-03", "91"), "years or dates"),
        (edit("expiry", "T (d)", "2025-04-03", "91"), "years or dates"),
        (edit("dividend_yield", "dividend ($)"), "holds money"),
        (dated("2025-01-02", "13/04/2025", "04/13/2026"), "mix day-first and month-first"),
        (dated("2025-01-02", "03/04/2025", "16.01.2026"), "date_order="),
        (b"PK\x03\x04", "Excel workbook is damaged"),
        (b"\xd0\xcf\x11\xe0", "old kind"),
        (CLEAN + edit("spot,strike", "strike,spot"), "line 4 is a second header"),
        (b"PAR1 cut short", "damaged"),
        (bytes(range(128)), "binary"),
    ],
)
def test_a_bad_file_names_its_cause(read, content, cause):
    with pytest.raises(FileError, match=cause):
        read(content)


def test_flags_follow_the_decimal_mark_and_beat_weak_names(read):
    content = (
        "underlying;date;type;style;strike;expiry;vol\nSPY;2020-01-01;p;a;4.500;2026-01-01;0,2"
    )
    flags = {"spot": "4.505", "rate": "0.05", "quote_date": "2025-01-01"}
    row = read(content, flags, decimal="comma").rows.row(0, named=True)
    assert [row[name] for name in ("spot", "strike", "rate", "expiry")] == [4505, 4500, 0.05, 1]


def test_percent_in_the_name_of_any_parameter(tmp_path):
    (tmp_path / "b.csv").write_text(edit("vol", "v0 (%)", "0.2\n", "4\n", "0.355", "9%"))
    book = read_book(tmp_path / "b.csv", BookSpec(["v0"], {}, Dialect()))
    assert book.rows["v0"].to_list() == [0.04, 0.09]


def test_a_row_without_its_last_blank_cells(read):
    book = read(edit("vol\n", "vol,remark\n", "0.355", "0.355,ours"))
    assert book.rows.to_dict(as_series=False) == EXPECTED
    assert "line 2 have fewer cells" in book.notes[0]


@pytest.mark.parametrize("title", ["days", "DTE", "Days to expiry"])
def test_a_column_of_days(read, title):
    book = read(edit(",expiry,", f",{title},", "2025-04-03", "91", "2026-01-16", "379"))
    assert book.rows.to_dict(as_series=False) == EXPECTED and not book.notes


def test_days_give_way_to_an_expiry_and_must_be_numbers(read):
    text = edit(",expiry,", ",days,", "2025-04-03", "91", "2026-01-16", "5%")
    assert read(text).rows["problem"].to_list() == [None, "days '5%' is not a number"]
    assert read(text, {"expiry": "2"}).rows["expiry"].to_list() == [2, 2]
    assert read(edit("name,", "days,")).rows.to_dict(as_series=False) == EXPECTED


def test_years_that_look_like_days_get_a_note(read):
    book = read(edit("2025-04-03", "91", "2026-01-16", "379"))
    assert book.rows["expiry"].to_list() == [91, 379] and "columns={'days'" in book.notes[0]
    assert not read(edit("2025-04-03", "1", "2026-01-16", "30")).notes


def test_a_parameter_that_a_curve_supplies_may_be_missing(tmp_path):
    (path := tmp_path / "book.csv").write_text(CLEAN.replace("0.355", ""))
    rows = read_book(path, BookSpec(["vol"], {}, Dialect(), optional=["vol"])).rows
    assert rows["vol"].to_list() == [0.2, None] and not rows["problem"].count()
