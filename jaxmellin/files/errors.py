"""The error for a file that cannot be used."""


class FileError(ValueError):
    """One line that names the cause and, where there is one, the flag that settles it."""


class AmbiguityError(FileError):
    """A question that rows further on might settle."""


def quoted(cell: object) -> str:
    """A user's cell, safe and short enough for a one-line message."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")
