"""Workbooks as programs other than Excel save them, and the kinds that we only name."""

import datetime
import zipfile

import openpyxl
import pytest
import xlsxwriter

from jaxmellin.files.errors import FileError
from jaxmellin.files.formats import shared_strings, xlsx
from tests.files.tables import table_of

SHEET = "xl/worksheets/sheet1.xml"


def written(tmp_path, *cells, number_format=None, mode="auto"):
    """A workbook of one column. A pair is a formula and its saved value."""
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        book.set_calc_mode(mode)
        page, style = book.add_worksheet(), book.add_format({"num_format": number_format or 0})
        for row, cell in enumerate(["rate", *cells]):
            if isinstance(cell, tuple):
                page.write_formula(row, 0, cell[0], style, cell[1])
            else:
                page.write(row, 0, cell, style)
    return path


def edited(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in parts[part]
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text.replace(old, new) if name == part else text)
    return path


def column(path):
    table, notes = table_of(path)
    assert not notes.warnings
    return table.cells[:, 0].to_list()


@pytest.mark.parametrize("keywords", [{}, {"mode": "manual"}, {"number_format": "yyyy-mm-dd"}])
def test_formulas_that_xlsxwriter_never_calculated(tmp_path, keywords):
    with pytest.raises(FileError, match=r"A3 was never calculated; open .* and save"):
        table_of(written(tmp_path, 0.05, "=A2", **keywords))


def test_formulas_that_openpyxl_never_calculated(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["strike", "rate"])
    book.active.append([100, "=5/100"])
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(FileError, match="B2 was never calculated"):
        table_of(path)


def test_formulas_with_their_values(tmp_path):
    assert column(written(tmp_path, 0, ("=1/20", 0.05))) == ["0", "0.05"]
    path = written(tmp_path, "=1-1", ('=""', "gone"))
    assert "A2 gives 0" in table_of(path)[1].warnings[0]
    edited(path, SHEET, "gone", "")
    assert column(edited(path, "xl/workbook.xml", ' fullCalcOnLoad="1"', "")) == ["0"]


@pytest.mark.parametrize(
    ("number_format", "texts"),
    [
        ("0.00%", ["50%", "-50%"]),
        ('0.00"%"', ["0.5%", "-0.5%"]),
        ('0.00" %"', ["0.5%", "-0.5%"]),
        (r"0.00\%", ["0.5%", "-0.5%"]),
        ("0.00_%", ["0.5", "-0.5"]),
        ("0.00*%", ["0.5", "-0.5"]),
        ('0.0%_);[Red](0.0%);"-"', ["50%", "-50%"]),
        ('0.0";"%;0.0_%', ["50%", "-0.5"]),
    ],
)
def test_a_percentage_is_read_as_it_is_shown(tmp_path, number_format, texts):
    assert column(written(tmp_path, 0.5, -0.5, number_format=number_format)) == texts


def test_dates_by_their_format(tmp_path):
    path = written(tmp_path, datetime.date(2025, 1, 17), number_format="d mmm yy")
    assert column(path) == ["2025-01-17"]
    edited(path, "xl/workbook.xml", "<workbookPr ", '<workbookPr date1904="1" ')
    assert column(path) == ["2029-01-18"]


def test_cells_without_a_reference_follow_an_empty_one(tmp_path):
    row = '<row r="3"><c r="C3" s="0"/><c><v>7</v></c><c r="XFD3" s="0"/></row></sheetData>'
    table, _ = table_of(edited(written(tmp_path, 1), SHEET, "</sheetData>", row))
    assert table.cells.row(1) == (None, None, None, "7")


@pytest.mark.parametrize("remark", ["", "<!-- <si> -->"])
def test_shared_strings_in_many_blocks(tmp_path, remark):
    texts = [f"<si> & é {k}" for k in range(1000)]
    path = edited(written(tmp_path, *texts), "xl/sharedStrings.xml", "</si>", f"</si>{remark}")
    assert column(path) == texts


def test_unused_shared_strings_are_not_parsed(monkeypatch):
    parse, counts = shared_strings.read_string_table, []
    monkeypatch.setattr(
        shared_strings, "read_string_table", lambda x: counts.append(len(y := parse(x))) or y
    )
    items = "<x:si/>" + "".join(f"<x:si><x:t>{k}</x:t></x:si>" for k in range(1, 50_000))
    xml = f'<x:sst xmlns:x="{openpyxl.xml.constants.SHEET_MAIN_NS}">{items}</x:sst>'
    texts = shared_strings.SharedStrings(xml.encode())
    assert [texts[k] for k in (0, 1, 25_000, 49_999)] == ["", "1", "25000", "49999"]
    assert sum(counts) < 1000


def test_limits_are_named(tmp_path, monkeypatch):
    row = '<row r="3"><c r="XFD3"><v>1</v></c></row></sheetData>'
    with pytest.raises(FileError, match="row 3 has 16,384 columns, and the limit"):
        table_of(edited(written(tmp_path, 1), SHEET, "</sheetData>", row))
    monkeypatch.setattr(xlsx, "MOST_SETTINGS_BYTES", 700)
    with pytest.raises(FileError, match=r"styles\.xml is over the limit"):
        table_of(written(tmp_path, 1))


@pytest.mark.parametrize(
    ("part", "text", "name"),
    [
        ("xl/workbook.bin", "", r"\.xlsb"),
        ("xl/workbook.xml", '<a xmlns="http://purl.oclc.org/ooxml/spreadsheetml/main"/>', "Strict"),
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet", r"\.ods"),
    ],
)
def test_other_spreadsheets_are_named(tmp_path, part, text, name):
    with zipfile.ZipFile(path := tmp_path / "book", "w") as archive:
        archive.writestr(part, text)
    with pytest.raises(FileError, match=rf"{name}.*save it as a usual \.xlsx"):
        table_of(path)
