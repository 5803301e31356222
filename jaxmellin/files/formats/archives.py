"""Unpack gzip and zip files, up to a limit."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO

from jaxmellin.files.errors import FileError, bad_setting, listed, quoted
from jaxmellin.spelling import setting

MOST_BYTES = 10**9
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_TABLES = (".csv", ".tsv", ".dat", ".xlsx", ".parquet", ".gz")
# A file in the archive, a pattern near its start, and what they show.
_SPREADSHEETS = (
    ("xl/workbook.bin", b"", "a binary Excel workbook (.xlsb)"),
    ("xl/workbook.xml", rb"purl\.oclc\.org/ooxml/spreadsheetml", "a Strict Open XML workbook"),
    ("mimetype", rb"opendocument\.spreadsheet", "an OpenDocument spreadsheet (.ods)"),
    ("Index/Document.iwa", b"", "a document of Apple's Numbers"),
)
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError, UnicodeError)


def is_workbook(path: Path) -> bool:
    """Whether a file that `unpacked` has given is Excel's."""
    return begins_with(path, _ZIP)


def begins_with(path: Path, magic: bytes) -> bool:
    """Whether a file's first bytes are these."""
    with path.open("rb") as stream:
        return stream.read(len(magic)) == magic


def unpacked(path: Path, folder: Callable[[], Path], wanted: str | None) -> tuple[Path, str | None]:
    """The file itself, or its content in a `folder`; and its name in a zip archive."""
    name = None
    try:
        for target in ("content", "inner", None):
            if begins_with(path, _GZIP):
                with path.open("rb") as stream:  # the size that it declares is at its end
                    stream.seek(max(path.stat().st_size - 4, 0))
                    declared = int.from_bytes(stream.read(), "little")
                # Deflate gains about 1,000 to 1 at most, so more is the end of a cut-off file.
                _check(declared * (declared < 1100 * path.stat().st_size), may_be_cut=True)
                with gzip.open(path) as packed:
                    path = _copy(packed, folder(), target)
            elif begins_with(path, _ZIP):
                with zipfile.ZipFile(path) as archive:
                    _refuse_other_spreadsheets(archive)
                    if any(n.startswith("xl/workbook.") for n in archive.namelist()):
                        _check(sum(each.file_size for each in archive.infolist()))
                        break
                    member = _member(archive, wanted)
                    _check(member.file_size)
                    with archive.open(member) as inside:
                        path, name = _copy(inside, folder(), target), member.filename
            else:
                break
    except _DAMAGE as error:
        kind = "gzip file" if begins_with(path, _GZIP) else "zip archive or Excel workbook"
        raise FileError(f"the {kind} is damaged, or has a password: {error}") from None
    return path, name


def _refuse_other_spreadsheets(archive: zipfile.ZipFile) -> None:
    """Name a spreadsheet that is a zip archive, as .xlsx is, but that we don't read."""
    names = set(archive.namelist())
    for part, mark, kind in _SPREADSHEETS:
        if part in names:
            with archive.open(part) as stream:
                if re.search(mark, stream.read(2**12)):
                    raise FileError(f"the file is {kind}; save it as a usual .xlsx, or as CSV")


def _member(archive: zipfile.ZipFile, wanted: str | None) -> zipfile.ZipInfo:
    """The file in a zip archive that is `wanted`, or else its only table."""
    files = {
        each.filename: each
        for each in archive.infolist()
        if not each.is_dir()
        and not any(p.startswith((".", "__MACOSX")) for p in PurePosixPath(each.filename).parts)
    }
    if not files:
        raise FileError("the archive holds no file")
    named = [name for name in files if wanted in (name, PurePosixPath(name).name)]
    likely = named or [name for name in files if name.lower().endswith(_TABLES)] or list(files)
    if wanted and not named and not likely[0].lower().endswith(".xlsx"):
        raise bad_setting("sheet", f"{quoted(wanted)} is not in the archive, with {listed(files)}")
    if likely[1:]:
        raise FileError(f"the archive holds {listed(likely)}; choose one with {setting('sheet')}")
    return files[likely[0]]


def _check(size: int, *, may_be_cut: bool = False) -> None:
    """Refuse a content of more bytes than the limit."""
    if size > MOST_BYTES:
        cause = "is cut off, or " * may_be_cut + "unpacks to more than the limit"
        raise FileError(f"the file {cause} of {MOST_BYTES / 1e9:g} GB; unpack it first")


def _copy(stream: IO[bytes] | gzip.GzipFile, folder: Path, name: str | None) -> Path:
    """Unpack a stream into a folder. No `name` means that it was packed too many times."""
    if name is None:
        raise FileError("the file is packed more than twice over")
    with (target := folder / name).open("wb") as copy:
        while chunk := stream.read(2**22):
            _check(copy.tell() + len(chunk))
            copy.write(chunk)
    return target
