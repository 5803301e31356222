"""For the site: show each docstring's `>>>` lines as code, and not as a quotation."""

import re
from typing import Any

import griffe


class FencedExamples(griffe.Extension):
    """Puts a Markdown fence around each example."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = obj.docstring.value
            obj.docstring.value = re.sub(
                r"^>>>.*(\n.+)*", r"```pycon\n\g<0>\n```", text, flags=re.M
            )
