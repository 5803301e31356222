"""OptionsDX's chains, which name their underlying only in the file's name."""

import re

from jaxmellin.chains.layouts.base import Layout


class OptionsDX(Layout):
    name = "OptionsDX"
    marks = ("quotereadtime", "expiredate", "cbid", "pbid")
    renamed = {"quotereadtime": "quote_date", "quotedate": ""}

    def is_american(self, roots: set[str]) -> bool | None:
        words = set(re.findall("[A-Z]+", self.table.file_name.upper()))
        return super().is_american(roots | words)
