import signal
import sys
from types import SimpleNamespace

import pytest

from jaxmellin.cli.app import main


@pytest.fixture
def run(monkeypatch, capfd):
    """Run the program in this process, where compilations are shared."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxmellin", *map(str, arguments)])
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfd.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run
