"""The quick reader of long CSV files gives what the careful one does."""

import random

import pytest

from jaxmellin.files.errors import FileError
from jaxmellin.files.formats import delimited, regular
from jaxmellin.files.formats.source import whole
from jaxmellin.files.notes import Notes

PLAIN = ["1.5", "", " a ", "é", '"x"', '""', '"a,;b"', '"say ""so"""', "#", "NA", "null", "\\", "'"]
ODD = ['a"b', '"a\nb"', '"a"b', "\r", "\n", "\0", "\x1a", "\ufeff", "a,b;c\td", '"', "strike"]


def read(path, monkeypatch, few):
    monkeypatch.setattr(delimited, "_FEW_ROWS", few)
    try:
        source = delimited.Delimited(path, lambda cells: 9 * ("strike" in cells), None, Notes(), 99)
        t = whole(source)
    except FileError as error:
        return str(error), False
    columns = [x.to_list() for x in (t.lines, t.overlong, t.widths)]
    return (source.rows, t.header, t.cells.rows(), columns), bool(source._regular)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_both_readers_agree(tmp_path, monkeypatch, encoding):
    draw, path, quick = random.Random(encoding), tmp_path / "book.csv", 0
    monkeypatch.setattr(regular, "_CHARACTERS", 50)
    for _ in range(150):
        gap, end = draw.choice(",;\t|"), draw.choice(["\n", "\r\n"])
        rows = [["strike", "type", "id"], *(draw.choices(PLAIN, k=3) for _ in range(12))]
        if draw.random() < 0.5:
            rows[draw.randrange(4, 13)][draw.randrange(3)] = draw.choice(ODD)
        text = draw.choice(["", "A title" + end]) + end.join(map(gap.join, rows))
        path.write_bytes((text + end * draw.randrange(3)).encode(encoding))
        found, is_quick = read(path, monkeypatch, 2)
        assert found == read(path, monkeypatch, 1000)[0]
        quick += is_quick
    assert quick > 40
