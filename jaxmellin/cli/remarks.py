"""Lines for standard error."""

import os
import re
import sys
from collections.abc import Iterable


def tell(message: str) -> None:
    """Print one line on standard error. A terminal shows a warning in bold yellow."""
    text = printable(message)
    if text.startswith("warning:") and sys.stderr.isatty() and not os.environ.get("NO_COLOR"):
        text = f"\x1b[1;33m{text}\x1b[0m"
    print(text, file=sys.stderr)


def tell_notes(notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
    """Print each note once, and then the warnings."""
    for kind, texts in (("note", notes), ("warning", warnings)):
        for text in dict.fromkeys(texts):
            tell(f"{kind}: {text}")


def printable(text: str) -> str:
    """A text without the control characters that a terminal would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
