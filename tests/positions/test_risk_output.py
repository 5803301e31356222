"""What `jaxmellin risk` prints and writes."""

import re
import sys

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from jaxmellin.positions.assessing import tables_of
from tests.positions.books import EXAMPLES, FLAGS, SAMPLES, assessed, book, symbol

PLAIN = "risk", SAMPLES / "plain.csv", *FLAGS
EXAMPLE = "risk", EXAMPLES / "positions.csv", "--rate", "6%"
QUESTIONS = "--against", EXAMPLES / "positions_earlier.csv", "--scenarios", EXAMPLES / "returns.csv"


def test_a_terminal_gets_a_summary(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "110")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    shown = run(*PLAIN).out
    assert re.search(r"ACME +29,170.00 +188.24 +19,294.16", shown)
    assert re.search(r"All +24,668.00 +– +40,453.11", shown)
    assert "Vega by expiry" in shown and "P&L of BOLT" in shown
    shown = run(*EXAMPLE, *QUESTIONS).out
    assert "Change in value" in shown and "Losses in 250 scenarios" in shown


def test_files_hold_every_table(run, tmp_path):
    tables = tables_of(assessed(SAMPLES / "plain.csv")[0])
    for ending in ("xlsx", "parquet", "csv"):
        result = run(*PLAIN, "-o", tmp_path / f"risk.{ending}")
        assert (result.code, result.out) == (0, "")
    sheets = openpyxl.load_workbook(tmp_path / "risk.xlsx")
    assert sheets.sheetnames == [*tables]
    for name, table in tables.items():
        stem = "risk" if name == "positions" else f"risk.{name}"
        assert_frame_equal(pl.read_parquet(tmp_path / f"{stem}.parquet"), table)
        assert_frame_equal(pl.read_csv(tmp_path / f"{stem}.csv", schema=table.schema), table)
        header, *rows = sheets[name].values
        assert [*header] == table.columns and len(rows) == len(table)
    assert sheets["totals"]["B2"].value == pytest.approx(29_170)


def test_a_failed_run_writes_nothing_and_no_input_is_replaced(run, tmp_path):
    source = tmp_path / "risk.totals.csv"
    book(("ACME", 1, 100.0), (symbol(30, "C", 100), 1, None)).write_csv(source)
    command = "risk", source, *FLAGS, "--report", tmp_path / "risk.html"
    assert "would replace an input" in run(*command, "-o", tmp_path / "risk.csv").err
    assert run(*command, "-o", tmp_path / "a.csv", "--fail-on-warning").code == 3
    assert "needs --against" in run(*command, "--table", "attribution").err
    assert "quantity" in run(*command, "--explain").out
    assert [*tmp_path.iterdir()] == [source]
    assert run("risk", source, *FLAGS, "--strict").code == 3


def test_spots_are_given_by_name(run, tmp_path):
    rows = [(symbol(90, "P", 100, root), 1, 5.0) for root in ("ACME", "BOLT")]
    book(*rows).write_csv(source := tmp_path / "book.csv")
    result = run(
        "risk", source, *FLAGS, "--spot", "ACME=99", "--spot=bolt=101", "--table=positions"
    )
    assert pl.read_csv(result.out.encode())["spot"].to_list() == [99, 101]
    assert "NAME=PRICE" in run("risk", source, *FLAGS, "--spot", "99", "--spot", "101").err


def test_the_report_has_the_ladder_and_the_answers(run, tmp_path):
    assert run(*EXAMPLE, *QUESTIONS, "--report", tmp_path / "risk.html").code == 0
    page = (tmp_path / "risk.html").read_text(encoding="utf-8")
    assert page.count('<td style="background: #') == 2 * 21 * 11 and page.count("<img") == 2
    for text in ("Risk on 2026-01-02", "Change in value", "Value at risk", "Vega by expiry"):
        assert text in page
    assert not re.search(r'(src|href)="(?!data:)', page)


@pytest.mark.parametrize("name", ["fidelity", "thinkorswim"])
def test_account_numbers_reach_no_output(name, run, tmp_path):
    text = (SAMPLES / f"{name}.csv").read_text()
    text = text.replace("X0000", "X31415926").replace("00000000", "31415926")
    odd = "X31415926,Sample,Account X31415926,,3,,,,,\n" if name == "fidelity" else ""
    (source := tmp_path / "U31415926.csv").write_text(text.replace("\n\n", f"\n{odd}\n", 1))
    outputs = "--report", tmp_path / "out.html", "-o", tmp_path / "out.csv"
    result = run("risk", source, *FLAGS, "--against", source, *outputs)
    assert result.code == 0, result.err
    assert [x.name for x in tmp_path.glob("out.*") if b"31415926" in x.read_bytes()] == []


def test_users_text_stays_text(run, tmp_path):
    texts = ["<script>alert(1)</script>", "=1+1"]
    rows = pl.DataFrame({"underlying": texts, "type": "stock", "quantity": 1, "spot": 10.0})
    rows.write_csv(source := tmp_path / "book.csv")
    pl.DataFrame({"scenario": texts, "spot": 0.1}).write_csv(moves := tmp_path / "moves.csv")
    command = "risk", source, "--scenarios", moves
    result = run(*command, "--report", tmp_path / "risk.html", "-o", tmp_path / "risk.xlsx")
    assert result.code == 0, result.err
    page = (tmp_path / "risk.html").read_text(encoding="utf-8")
    assert "<script" not in page.lower() and "&lt;script&gt;" in page
    sheets = openpyxl.load_workbook(tmp_path / "risk.xlsx")
    assert sheets["scenarios"]["A3"].value == "=1+1"
    assert all(cell.data_type != "f" for sheet in sheets for row in sheet for cell in row)
    assert "--escape-formulas" in run(*command, "--table", "scenarios").err
    assert "\n'=1+1," in run(*command, "--table", "scenarios", "--escape-formulas").out
