"""The flag --explain."""

from collections.abc import Callable
from functools import wraps
from itertools import groupby

from jaxmellin.cli.remarks import printable, tell_notes

_HEADINGS = ("", "column", "read as", "unit", "why")


def explainable(command: Callable[..., None]) -> Callable[..., None]:
    """The command, which under --explain reads its files and prints how, and does nothing more."""

    @wraps(command)
    def run(**flags: object) -> None:
        if not flags.get("explain"):
            return command(**flags)
        from jaxmellin.files.explaining import notes_of

        writes_nothing = {name: None for name in ("out", "report") if name in flags}
        notes = notes_of(lambda: command(**flags | writes_nothing))
        for file, entries in groupby(notes.columns.values(), lambda entry: entry.file):
            rows = [[printable(str(x or ""))[:200] for x in entry[1:]] for entry in entries]
            widths = [max(map(len, cells)) for cells in zip(_HEADINGS, *rows, strict=True)]
            print(f"The {file}:")
            for row in (_HEADINGS, *rows):
                print("  " + "  ".join(map(str.ljust, row, widths)).rstrip(), flush=True)
        return tell_notes(notes, notes.warnings)

    return run
