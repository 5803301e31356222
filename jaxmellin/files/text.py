"""From bytes to text, whichever program saved them."""

import codecs

from jaxmellin.files.errors import FileError

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
}


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text of a file. A guessed code page is reported in `notes`."""
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise FileError(f"the file is {kind}; save it as plain CSV or Parquet")
    known = encoding or _marked(data)
    try:
        text = data.decode(known) if known else _unmarked(data, notes)
    except LookupError:
        raise FileError(f"--encoding: there is no text encoding {encoding!r}") from None
    except UnicodeError:
        raise FileError(
            f"the file is not {known or 'UTF-8 or Windows-1252'} text; "
            "name its encoding with --encoding"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise FileError("the file holds binary data; it is neither CSV nor Parquet")
    return text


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


def _unmarked(data: bytes, notes: list[str]) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        notes.append("the file is not UTF-8, so it was read as Windows-1252 (see --encoding)")
        return data.decode("cp1252")
