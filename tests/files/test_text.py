"""Text files at their limits or with an unnamed index, and text that could run as a formula."""

import datetime

import numpy as np
import polars as pl
import pytest
from dateutil.relativedelta import relativedelta

import jaxmellin as jm
from jaxmellin.files.books import date_lists
from jaxmellin.files.errors import FileError
from jaxmellin.files.formats import delimited
from jaxmellin.files.markets import fit_content
from jaxmellin.files.writing import sheet
from tests.files.tables import table_of


@pytest.fixture
def read(tmp_path):
    def of_text(text):
        (path := tmp_path / "book.csv").write_text(text)
        return table_of(path)

    return of_text


@pytest.mark.parametrize(
    "text",
    [
        '"strike" "vol"\n"7" 100 0.2\n',
        '"type","strike","vol"\n"a","put",100,0.2\n"b","call",110,0.2\n',
        "type\tstrike\tvol\n1\tput\t100\t0.2\n",
        "id;type;strike\n1;a;put;100\n2;b;put;110\n",
        "strike,vol\n" + "".join(f"{k},{100 + k},0.2\n" for k in range(2500)),
    ],
    ids=range(5),
)
def test_an_index_without_a_name(read, text):
    table, notes = read(text)
    assert table.header[0] == "" and not table.overlong.any()
    assert table.cells[0, table.header.index("strike")] == "100"
    assert "index" in notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "strike,vol\n100,0,2\n110,0,25\n120,0,3\n",
        "expiry,vol\n1,0,2\n",
        "id,strike,vol\n1,100,0,2\n2,110,0,2\n3,120,0,2\n",
        "id,strike,type\n1,1,200,put\n2,1,300,put\n",
        "expiry,type,vol\n1,put,0.2,a\n2,put,0.2,b\n3,put,0.2,c\n",
        '"id","type","vol"\n"1","put",0.2,"a"\n',
        "expiry,vol\n1,0,2\n2,0.2\n3,0,2\n",
    ],
)
def test_ragged_rows_are_no_index(read, text):
    table, _ = read(text)
    assert table.header[0] and table.overlong[0]


def test_a_separator_at_each_end_is_no_index(read):
    assert read("expiry,vol\n1,0.2,\n2,0.2,\n3,0.2,\n")[0].header == ["expiry", "vol"]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1," + "x" * 140_000, "line 2 has a cell over the limit of 131,072 characters$"),
        ('1,"open\n' + "2,a\n" * 40_000, "line 2 .* or a quote that is never closed"),
        ('"\n",' * 300_000, "line 2 is over the limit of 1,000,000"),
        ("1,a\n" + "\n" * 60, "empty rows pass the limit of 50"),
        ("1,a\n" + ("," * 500 + "\n") * 3, "empty rows pass the limit"),
    ],
    ids=range(5),
)
def test_limits_are_named(read, monkeypatch, rows, cause):
    monkeypatch.setattr(delimited, "MOST_EMPTY_ROWS", 50)
    monkeypatch.setattr(delimited, "MOST_EMPTY_CHARACTERS", 1000)
    with pytest.raises(FileError, match=cause):
        read("strike,note\n" + rows)
    assert len(read("strike,note\n" + "1,a\n\n" * 100)[0].cells) == 100


def test_a_fit_over_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(fit_content, "MOST_BYTES", 20)
    (path := tmp_path / "fit.json").write_text('{"format_version": 1}')
    with pytest.raises(FileError, match="over the limit of 20 bytes"):
        fit_content.read_content(path)


def test_many_columns_of_one_name(read):
    table, notes = read("strike,x_3" + ",x" * 1993 + "\n1\n")
    names = sheet.extend(table, pl.DataFrame({"price": [1.0]}), notes).cells.columns
    assert names[1:5] == ["x_3", "x", "x_2", "x_4"] and names[-2] == "x_1994"


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
def test_formulas_are_escaped_and_numbers_are_not(kind):
    formulas = ["-2+3", "+1+1", "-E1+E2", "-E1", "=1", " @A1", "\t-2*3", "-1e3-1", "--1", "-1\n+2"]
    others = [
        "-2.5",
        "-1e-3",
        "-5%",
        "-1,234.5",
        "+3",
        "-.5",
        "-1 234,5 €",
        "-$5",
        "-",
        "a-b",
        None,
    ]
    for cell in formulas + others:
        page = sheet.Sheet(["id"], pl.DataFrame({"id": pl.Series([cell, None], dtype=kind)}))
        assert sheet.has_formulas(page) == (cell in formulas), cell
        escaped = sheet.escape_formulas(page).cells["id"].to_list()
        assert escaped == [f"'{cell}" if cell in formulas else cell, None]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("expiry", ["2027-06-18", "2"])
def test_a_year_is_no_frequency(expiry):
    dates = ["2027y", "9999m", "2026;2027", "1y;2027y", ""]
    book = {"exercise_dates": dates, "style": ["bermudan"] * 4 + ["european"]}
    terms = {"type": "put", "spot": 100, "strike": 100, "rate": 0.05, "vol": 0.2}
    *bad, good = jm.price_book(book, expiry=expiry, date="2025-01-02", **terms)["status"]
    assert good == "ok" and all("exercise_dates must be" in status for status in bad)


@pytest.mark.parametrize(("months", "days"), [(1, 0), (3, 0), (12, 0), (0, 7)])
@pytest.mark.parametrize("last", ["2028-02-29", "2030-08-31", "2029-03-15"])
def test_dates_counted_back_match_dateutil(months, days, last):
    today, last = datetime.date(2025, 1, 2), datetime.date.fromisoformat(last)
    dates = (last - k * relativedelta(months=months, days=days) for k in range(400))
    expected = [(day - today).days / 365 for day in dates if day > today]
    found = date_lists._counted_back(months, days, (last - today).days / 365, today, last)
    np.testing.assert_allclose(found, expected, atol=1e-14, rtol=0)


def test_a_listed_tenor_runs_by_the_calendar():
    assert date_lists._years("1m", None, datetime.date(2025, 1, 31)) == 28 / 365
    assert date_lists._years("2w", None, datetime.date(2025, 1, 31)) == 14 / 365
    assert date_lists._years("6m", None, None) == 0.5
