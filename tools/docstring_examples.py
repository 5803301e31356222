"""For the site: show a docstring's `>>>` lines as code, and link the pages that it names."""

import re
from typing import Any

import griffe


class SiteMarkup(griffe.Extension):
    """Adds the Markdown that a docstring does without."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = re.sub(r"docs/([\w-]+)\.md", r"[\1](../../\1.md)", obj.docstring.value)
            obj.docstring.value = re.sub(
                r"^>>>.*(\n.+)*", r"```pycon\n\g<0>\n```", text, flags=re.M
            )
