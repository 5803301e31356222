"""A workbook's table of texts, of which only those that cells use are parsed."""

import re
from bisect import bisect_right
from io import BytesIO

from openpyxl.reader.strings import read_string_table

_BLOCK = 2**12  # bytes


class SharedStrings:
    """The texts by number. The XML is cut into blocks, and each is parsed when first needed."""

    def __init__(self, xml: bytes) -> None:
        self._xml, self._head, self._tail = xml, b"", b""
        self._starts, self._firsts = [0], [0]  # of each block: its offset, and its first number
        self._parsed: dict[int, list[str]] = {}
        first = re.search(rb"<(\w+:|)si[\s/>]", xml)
        if not first or b"<!" in xml:  # a comment or CDATA could hold what looks like a tag
            return
        self._head, self._tail = xml[: first.start()], b"</%bsst>" % first[1]
        self._starts, tag = [first.start()], b"<%bsi" % first[1]
        while (start := xml.find(tag, self._starts[-1] + _BLOCK)) > 0:
            self._firsts.append(self._firsts[-1] + xml.count(tag, self._starts[-1], start))
            self._starts.append(start)

    def __getitem__(self, number: int) -> str:
        k = bisect_right(self._firsts, number) - 1
        if k not in self._parsed:
            start, *end = self._starts[k : k + 2]
            block = self._xml[start : end[0]] + self._tail if end else self._xml[start:]
            self._parsed[k] = read_string_table(BytesIO(self._head + block))
        return self._parsed[k][number - self._firsts[k]]
