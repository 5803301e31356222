"""`jaxmellin examples`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxmellin.cli.remarks import tell
from jaxmellin.files.errors import FileError

_PACKAGE = Path(__file__).parents[1]
# A wheel has them inside the package, and a clone beside it.
_HOMES = (_PACKAGE / "examples", _PACKAGE.parent / "examples")
_FOLDER = typer.Argument(help="Where to put them.")


def examples(folder: Annotated[Path, _FOLDER] = Path("examples")) -> None:
    """Copy the manual's example files into a folder. No file of yours is replaced."""
    from jaxmellin.files.writing.output import atomic_file

    home = next((each for each in _HOMES if each.is_dir()), None)
    if home is None:
        raise FileError("this installation has no example files")
    files = {folder / path.name: path.read_bytes() for path in sorted(home.glob("*.*"))}
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise FileError(f"{path} differs from the example; move it, or name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        if not path.exists():
            with atomic_file(path) as stream:
                stream.write(content)
    tell(f"{len(files)} example files are in {folder}")
