"""From bytes to text, whichever program saved them."""

import codecs
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from jaxmellin.files.errors import FileError, SettingError
from jaxmellin.spelling import setting_name

LONGEST_LINE = 1_000_000  # characters

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, or one with a password",
    b"%PDF": "a PDF",
}


def encodings(head: bytes, given: str | None) -> list[str]:
    """The encodings to try in turn, for a file that begins with `head`."""
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise FileError(f"the file is {kind}; we read CSV, Parquet and .xlsx")
    try:
        b"\0\0\0\0".decode(given or "utf-8", "ignore")
    except (LookupError, UnicodeError):
        raise SettingError(
            f"{setting_name('encoding')}: there is no text encoding {given!r}"
        ) from None
    known = given or _marked(head)
    return [known] if known else ["utf-8", "cp1252"]


def lines(path: Path, encoding: str) -> Iterator[str]:
    """A file's lines with their ends. None is read in full if it is too long."""
    with path.open(encoding=encoding, newline="") as stream:
        for number, line in enumerate(iter(partial(stream.readline, LONGEST_LINE + 1), ""), 1):
            if number == 1:
                line = line.lstrip("\ufeff")
            if line[-1:] not in "\r\n":  # the last, unless it was cut off
                if len(line) > LONGEST_LINE and "\x00" not in line:
                    raise FileError(
                        f"line {number} is over the limit of {LONGEST_LINE:,} characters"
                    )
                line = line.rstrip("\x1a\x00") if len(line) <= LONGEST_LINE else line
            if "\x00" in line:
                raise FileError("the file holds binary data; it is neither CSV nor Parquet")
            yield line


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    even, odd = data[:400:2], data[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None
