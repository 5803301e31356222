"""Read JSON as a table: a row for each record, however deep in lists and maps it lies.

A record's own objects become columns such as `greeks.delta`. What stands beside a list of records,
such as the underlying's price, goes into each of its rows that lacks a value of that name.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from jaxmellin.files.errors import FileError, quoted
from jaxmellin.files.table import (
    BATCH_CELLS,
    BATCH_ROWS,
    MOST_COLUMNS,
    HeaderScore,
    Table,
    check_width,
    typed,
)
from jaxmellin.spelling import name_column, setting

_MOST_BYTES = 64 * 2**20  # since the file is held whole
_MOST_PARTS = 500_000  # lists and objects
_MOST_CELLS = 5_000_000
_MOST_KINDS = 500  # of object, by the names of their fields
_MOST_DEPTH = 20
_TOO_DEEP = f"the JSON is nested deeper than the limit of {_MOST_DEPTH} levels"
# A header such as [QUOTE_DATE] begins with a bracket too.
_OPENING = re.compile(r'\s*(?:\{\s*(?:"[^"]*"\s*:|\}|$)|\[\s*(?:[\[\]{]|$))')
# Between documents, people leave comments and the fences of Markdown.
_SPACE = re.compile(r"(?:\s|(?://|```).*)*+")
_SIDE = re.compile(r"(?i)(call|put)s?")

Row = dict[str, object]


def is_json(path: Path) -> bool:
    """Whether a file begins as a JSON object or a list of them does."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    text = start.decode(json.detect_encoding(start), "ignore")
    return _OPENING.match(text, _after_space(text, 0)) is not None


class Json:
    """A JSON document, or several in a row, as in JSON Lines."""

    name, is_whole = "", False  # it may hold more than the records

    def __init__(self, path: Path, score: HeaderScore, encoding: str | None) -> None:
        self._score_of, self._scores = score, dict[tuple[str, ...], int]()
        documents = _load(path, encoding)
        _check_depth(documents)
        rows, cells = [], 0
        for row in self._rows_of(documents):
            rows.append(row)
            check_width(len(row), "a record of the JSON")
            _check_cells(cells := cells + max(len(row), 5))
        self._header = list(dict.fromkeys(name for row in rows for name in row))
        check_width(len(self._header), "the JSON")
        _check_cells(len(self._header) * len(rows))
        if not score(self._header):
            advice = f"name them with {name_column('OURS', 'THEIRS')}"
            raise FileError(f"the JSON has no records with known field names; {advice}")
        columns = ([row.get(name) for row in rows] for name in self._header)
        self._cells = pl.DataFrame([_series(x).alias(str(k)) for k, x in enumerate(columns)])
        self.rows = len(rows)

    def batches(self) -> Iterator[Table]:
        """The rows in order."""
        size = min(BATCH_ROWS, BATCH_CELLS // len(self._header))
        for start in range(0, self.rows, size):
            yield typed(self._header, self._cells.slice(start, size), start)

    def _score(self, names: tuple[str, ...]) -> int:
        """How many known names an object has."""
        if names not in self._scores:
            if len(self._scores) == _MOST_KINDS:
                raise FileError(
                    f"the JSON has more kinds of object than the limit of {_MOST_KINDS}"
                )
            self._scores[names] = self._score_of(names[:MOST_COLUMNS])
        return self._scores[names]

    def _rows_of(self, documents: list[object]) -> Iterator[Row]:
        """The rows of a whole file."""
        for document in documents:
            if isinstance(document, dict) and {"schema", "data"} <= document.keys():
                document = document["data"]  # pandas describes the fields in a list of its own
            if isinstance(document, list) or self._holds_rows(document, 1):
                yield from self._rows(document, {})
            elif isinstance(document, dict):
                yield from self._without_lists(document, {})

    def _holds_rows(self, node: object, least: int) -> bool:
        """Whether there is a list of records below, one of which has `least` known names."""
        if isinstance(node, dict):
            return any(self._holds_rows(x, least) for x in node.values() if _is_part(x))
        return isinstance(node, list) and any(
            (isinstance(x, dict) and self._score(tuple(x)) >= least) or self._holds_rows(x, 2)
            for x in node
            if _is_part(x)
        )

    def _rows(self, node: object, shared: Row, least: int = 1) -> Iterator[Row]:
        """The rows at or below a node. Within a list, one known name does not make a record."""
        if isinstance(node, list):
            for item in node:
                yield from self._rows(item, shared, 2)
        elif not isinstance(node, dict):
            yield {}  # which keeps its place, as a row that cannot be read
        elif below := {k: x for k, x in node.items() if _is_part(x) and self._holds_rows(x, least)}:
            shared = _over(_flat({k: x for k, x in node.items() if k not in below}, False), shared)
            for key, part in below.items():
                side = _SIDE.fullmatch(key)
                for row in self._rows(part, shared, least):
                    yield row | {"type": side[1]} if side and self._lacks_type(row) else row
        else:
            yield _over(_flat(node, True), shared)

    def _lacks_type(self, row: Row) -> bool:
        return self._score((*row, "type")) > self._score(tuple(row))

    def _without_lists(self, node: Row, shared: Row) -> Iterator[Row]:
        """The rows of a map of columns, a map of records, or a single record."""
        parts = {key: x for key, x in node.items() if isinstance(x, dict | list)}
        own = _over({key: x for key, x in node.items() if key not in parts}, shared)
        names, data = node.get("columns"), node.get("data")
        if isinstance(names, list) and isinstance(data, list):  # as pandas splits a table
            if any(not isinstance(cells, list) or len(cells) != len(names) for cells in data):
                raise FileError("the JSON's rows of data must each be as long as its columns")
            yield from (_flat(dict(zip(map(str, names), x, strict=True)), True) for x in data)
        elif self._score(tuple(parts)) >= 2:
            columns = [x if isinstance(x, dict) else dict(enumerate(x)) for x in parts.values()]
            if any(column.keys() != columns[0].keys() for column in columns):
                raise FileError("the JSON's columns must be of one length")
            for place in columns[0]:
                cells = (column[place] for column in columns)
                yield _over(_flat(dict(zip(parts, cells, strict=True)), True), own)
        elif parts and not any(self._score(tuple(node)) > self._best(x) for x in parts.values()):
            for part in parts.values():
                if isinstance(part, dict):
                    yield from self._without_lists(part, own)
        else:
            yield _over(_flat(node, True), shared)

    def _best(self, node: object) -> int:
        """The most known names that one object has, at or below a node."""
        if not isinstance(node, dict):
            return 0
        return max([self._score(tuple(node)), *map(self._best, node.values())])


def _load(path: Path, encoding: str | None) -> list[object]:
    """The documents in a file."""
    if path.stat().st_size > _MOST_BYTES:
        raise FileError(f"the JSON is over the limit of {_MOST_BYTES >> 20} MB; use CSV or Parquet")
    data = path.read_bytes()
    try:
        text = data.decode(encoding or json.detect_encoding(data)).lstrip("\ufeff")
    except (UnicodeError, LookupError):
        advice = f"name its encoding with {setting('encoding')}"
        raise FileError(f"the JSON is not {encoding or 'Unicode'} text; {advice}") from None
    if text.count("{") + text.count("[") > _MOST_PARTS:
        raise FileError(f"the JSON has more lists and objects than the limit of {_MOST_PARTS:,}")
    _check_cells(text.count(","))
    decoder = json.JSONDecoder(object_pairs_hook=_object, parse_int=_integer)
    documents, end = [], 0
    try:
        while (end := _after_space(text, end)) < len(text):
            document, end = decoder.raw_decode(text, end)
            if not _is_part(document):
                raise json.JSONDecodeError("Extra data", text, end)
            documents.append(document)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise FileError(f"the file is not valid JSON at {place}: {error.msg}") from None
    except RecursionError:
        raise FileError(_TOO_DEEP) from None
    return documents


def _after_space(text: str, start: int) -> int:
    space = _SPACE.match(text, start)
    return space.end() if space else start


def _object(pairs: list[tuple[str, object]]) -> Row:
    if len(found := dict(pairs)) < len(pairs):
        names = [name for name, _ in pairs]
        twice = next(a for a, b in zip(names, [*found, None], strict=False) if a != b)
        raise FileError(f"an object in the JSON has the field {quoted(twice)} twice")
    return found


def _integer(text: str) -> int | str:
    """An integer, or its text if it is too long for a column of them, as an identifier can be."""
    return int(text) if len(text) < 19 else text


def _check_depth(level: list[object]) -> None:
    """Refuse deep nesting, before anything recurses through it."""
    for _ in range(_MOST_DEPTH):
        parts = (x.values() if isinstance(x, dict) else x for x in level)
        level = [x for part in parts for x in part if _is_part(x)]  # type: ignore[attr-defined]
    if level:
        raise FileError(_TOO_DEEP)


def _check_cells(count: int) -> None:
    if count > _MOST_CELLS:
        raise FileError(f"the JSON has more cells than the limit of {_MOST_CELLS:,}")


def _is_part(node: object) -> bool:
    return isinstance(node, dict | list)


def _over(own: Row, shared: Row) -> Row:
    """A record's own values, and then the shared ones that it lacks."""
    return own | {name: x for name, x in shared.items() if name not in own}


def _flat(node: Row, with_lists: bool, prefix: str = "") -> Row:
    """An object's values, with those of the objects in it. A list becomes a text."""
    row: Row = {}
    for key, value in node.items():
        if isinstance(value, dict):
            row |= _flat(value, with_lists, f"{prefix}{key}.")
        elif not isinstance(value, list):
            row[prefix + key] = value
        elif with_lists:
            is_plain = not any(map(_is_part, value))
            row[prefix + key] = ";".join(map(str, value)) if is_plain else json.dumps(value)
    return row


def _series(cells: list[object]) -> pl.Series:
    """A column of numbers if it has nothing else, and otherwise of text."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds in ({int}, {bool}):
        return pl.Series(cells)
    if kinds and kinds <= {int, float}:
        return pl.Series(cells, dtype=pl.Float64, strict=False).fill_nan(None)
    # JSON can spell half of a surrogate pair, which is no character.
    texts = (None if x in (None, "") else str(x).encode(errors="replace").decode() for x in cells)
    return pl.Series(texts, dtype=pl.String)
