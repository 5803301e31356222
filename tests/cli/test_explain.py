"""Every column is accounted for, and a warning can fail a run."""

import polars as pl
import pytest

import jaxmellin as jm
from tests.support import ROOT, compilations

BOOK = """id,CP,Exercise,Underlying Price,K,Maturity,r (%),IV,Desk
a,C,E,100,95,20/06/2025,4,20%,x
"""
CURVE = {"term": ["1Y"], "dividend_yield": [0.01], "source": ["made up"]}
FIT = ROOT / "tests" / "formats" / "fit-2.json"


@pytest.fixture
def book(tmp_path):
    (path := tmp_path / "book.csv").write_text(BOOK)
    return path


def test_each_column_has_its_meaning_unit_and_reason(book):
    paid = {"ex_date": ["2025-03-03"], "amount": [1.0]}
    with compilations() as seen:
        found = jm.explain(jm.price_book, book, date="2025-01-02", curve=CURVE, dividends=paid)
    assert not seen
    rows = {(x[0], x[2]): x[3:] for x in found.rows()}
    assert found.filter(file="book")["number"].drop_nulls().to_list() == list(range(1, 10))
    assert rows["book", "id"] == (None, None, "only carried along")
    assert rows["book", "r (%)"] == ("rate", "percent", "a loose name for it")
    assert rows["book", "Maturity"][:2] == ("expiry", "dates, '20/06/2025' being 2025-06-20")
    assert rows["book", "date"] == ("quote_date", None, "2025-01-02, in every row")
    assert rows["curve", "source"][0] is None and rows["dividends", "amount"][1] == "money"


def test_a_column_that_is_named_or_left_out_says_so(book):
    named = {"strike": "K", "vol": None}
    found = jm.explain(jm.price_book, book, date="2025-01-02", columns=named, vol=0.3)
    why = dict(found.select("column", "why").rows())
    assert (why["K"], why["IV"]) == ("named by columns", "only carried along, by columns")


@pytest.mark.parametrize(
    "arguments",
    [
        ("price", "book.csv"),
        ("implied-vol", "quotes.csv"),
        ("implied-vol", "acme_chain.csv"),
        ("calibrate", "acme_chain.csv"),
    ],
)
def test_the_flag_compiles_and_writes_nothing(run, tmp_path, arguments):
    path = ROOT / "examples" / arguments[1]
    with compilations() as seen:
        done = run(arguments[0], path, "--explain", "-o", tmp_path / "out.csv")
    assert (done.code, seen, list(tmp_path.iterdir())) == (0, [], [])
    assert all(f" {name} " in done.out for name in pl.read_csv(path).columns)


def test_only_a_reader_can_be_explained():
    with pytest.raises(TypeError, match="reads a table"):
        jm.explain(len, "book.csv")


def test_a_warning_fails_a_run_only_when_asked(run, tmp_path):
    (book := tmp_path / "book.csv").write_text("type,style,strike,expiry\nput,european,100,40\n")
    arguments = "price", book, "--fit", FIT, "-o", tmp_path / "out.csv"
    failed = run(*arguments, "--fail-on-warning")
    assert failed.code == 3 and "warning: some rows expire well after" in failed.err
    assert not (tmp_path / "out.csv").exists()
    assert run(*arguments, "--strict").code == 0
