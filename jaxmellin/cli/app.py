"""The `jaxmellin` program."""

import os
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import jax
import typer

from jaxmellin.batch.cache import use_persistent_cache
from jaxmellin.cli.boundary import boundary
from jaxmellin.cli.display import tell
from jaxmellin.cli.price import price
from jaxmellin.files.errors import FileError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(price)
app.command()(boundary)


def _print_version(asked: bool) -> None:
    if asked:
        print(version("jaxmellin"))
        raise typer.Exit


@app.callback()
def _start(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Price books of options, with exact Greeks."""
    jax.config.update("jax_enable_x64", True)
    use_persistent_cache()


def main() -> None:
    """Run the program. A file that can't be used ends it with one line and exit code 1."""
    # Leaving through an exception lets a half-written output clean itself up.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="jaxmellin")
    except (FileError, OSError) as error:
        tell(f"error: {error}")
        # Whatever is still buffered would fail again at exit, with a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
