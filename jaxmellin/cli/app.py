"""The `jaxmellin` program."""

import atexit
import gc
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from jaxmellin.cli.boundary import boundary
from jaxmellin.cli.calibrate import calibrate
from jaxmellin.cli.doctor import doctor
from jaxmellin.cli.examples import examples
from jaxmellin.cli.explaining import explainable
from jaxmellin.cli.implied_vol import implied_vol
from jaxmellin.cli.options import BAD_ROWS
from jaxmellin.cli.price import price
from jaxmellin.cli.remarks import tell, tell_notes
from jaxmellin.cli.risk import risk
from jaxmellin.cli.signals import ending_cleanly
from jaxmellin.cli.warm import warm
from jaxmellin.files.errors import FileError
from jaxmellin.files.notes import WarningsError
from jaxmellin.spelling import spelled_by


class _Commands(TyperGroup):
    def format_help(self, *arguments: Any) -> None:
        """A list of a few commands needs no boxes, whose library would double the time."""
        self.rich_markup_mode = None
        super().format_help(*arguments)


app = typer.Typer(cls=_Commands, add_completion=False, pretty_exceptions_enable=False)
_FLAGS = {"type", "set"}  # and each command's parameters
for command in (price, implied_vol, calibrate, risk, boundary, doctor, warm, examples):
    app.command()(explainable(command))
    _FLAGS |= command.__annotations__.keys()


def _as_flag(name: str, values: tuple[str, ...]) -> str:
    """A setting as the command line spells it. What has no flag of its own is given by --set."""
    flag = f"--{name.replace('_', '-')}" if name in _FLAGS else f"--set {name}"
    flag = {"columns": "--column", "output": "-o"}.get(name, flag)
    if values == ("None",):
        return f"no {flag}"
    between = f" {flag} " if name == "columns" else " or "
    return f"{flag} {between.join(repr(x) if ' ' in x else x for x in values)}".rstrip()


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("jaxmellin"))
        raise typer.Exit


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Price books of options with their Greeks, find their risk, and fit option chains."""
    if context.invoked_subcommand is None:
        print(context.get_help())
        raise typer.Exit(2)


def main() -> None:
    """Run the program. A file that can't be used ends it with one line and exit code 1."""
    # The collector would walk JAX's many objects again and again, at start-up and at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        with ending_cleanly(), spelled_by(_as_flag):
            app(prog_name="jaxmellin")
    except WarningsError as error:
        tell_notes((), error.warnings)
        tell("error: --fail-on-warning was passed, so the run stops without its output")
        sys.exit(BAD_ROWS)
    except (FileError, OSError) as error:
        tell(f"error: {error}")
        # Whatever is still buffered would fail again at exit, with a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
