"""What has been released keeps working: names, signatures, flags and pickles.

`formats/api-N.json` is `describe()` at release N, and `formats/nouns-N.pickle` is `NOUNS[N]`. The
nouns of the next release are pickled as they are added.
"""

import dataclasses
import inspect
import json
import pickle

import jax
import numpy as np
import pytest
import typer

import jaxmellin as jm
from jaxmellin.cli.app import app
from tests.support import ROOT

FORMATS = ROOT / "tests" / "formats"
NOUNS = {}
NOUNS[1] = [
    jm.European(np.array([90.0, 110.0]), 1.0, True),
    jm.American(100.0, [0.5, 2.0], False),
    jm.Perpetual(100.0, False),
    jm.Digital(100.0, 0.25, True),
    jm.Power(10_000.0, 0.5, True, 2.0),
    jm.Market(100.0, 0.05, 0.01),
    jm.Market(100.0, 0.05, dividends=jm.Dividends([0.25, 0.75], [1.0, 1.5])),
    jm.BlackScholes(0.2),
    jm.Heston(0.04, 1.5, 0.05, 0.7, -0.7),
    jm.Merton(0.2, 0.3, -0.1, 0.15),
    jm.Bates(0.04, 1.5, 0.05, 0.7, -0.7, 0.3, -0.1, 0.15),
    jm.VarianceGamma(0.2, -0.1, 0.3),
]
NOUNS[2] = [
    jm.Bermudan(100.0, 1.0, False, [0.25, 0.5]),
    jm.Futures(49.0, 0.05),
    jm.Market(100.0, jm.Curve([1.0, 2.0], [0.02, 0.04]), 0.01, jm.Dividends([0.5], [1.0], [0.02])),
    jm.BlackScholes(jm.Curve([1.0], [0.2])),
    jm.Kou(0.16, 1.0, 0.4, 10.0, 5.0),
    jm.NIG(15.0, -5.0, 0.5),
    jm.CGMY(1.0, 5.0, 10.0, 0.5),
    jm.Heston(0.04, 1.5, 0.05, 0.7, -0.7) + jm.Merton(0.2, 0.3, -0.1, 0.15),
]
NOUNS[3] = [jm.Surface([0.5, 1.0], [[0.8, 1.05]] * 2, [[0.2, 0.8]] * 2, [[0.02] * 2, [0.04] * 2])]
NOUNS[4] = [
    jm.Barrier(100.0, 1.0, True, 80.0, 130.0, True, 1.0, [0.5, 1.0]),
    jm.Asian(100.0, 1.0, True, [0.5, 1.0], 2, 95.0),
    jm.ForwardStart(1.1, 1.0, True, -0.25, 90.0),
    jm.PiecewiseHeston(0.04, 1.5, [0.05, 0.08], [0.7, 0.4], -0.7, [1.0, 2.0]),
    jm.RoughHeston(0.04, 1.5, 0.05, 0.4, -0.7, 0.1),
]


def parameters(function):
    def default(p):
        return "required" if p.default is p.empty else repr(p.default)

    return [
        [p.name, p.kind.name, default(p)] for p in inspect.signature(function).parameters.values()
    ]


def flag_default(flag):
    """A flag that may be repeated has none of its own, and shows the one that it stands for."""
    shown = flag.multiple and isinstance(flag.show_default, str)
    return flag.show_default if shown else flag.default


def describe():
    """The signature of all that is public, the status codes, and each command's flags."""
    calls = {}
    for module in (jm, jm.methods, jm.plots):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if callable(thing) and thing is not jm.Status:
                calls[path] = parameters(thing)
            members = inspect.getmembers(thing) if inspect.isclass(thing) else []
            for key, member in members:
                if key[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
                    calls[f"{path}.{key}"] = parameters(getattr(member, "fget", member))
    program = typer.main.get_command(app)
    flags = {
        name: {flag: repr(flag_default(p)) for p in command.params for flag in p.opts}
        for name, command in {"": program, **program.commands}.items()
    }
    return {"calls": calls, "statuses": {s.name: s.value for s in jm.Status}, "flags": flags}


@pytest.fixture(scope="module", params=[n for n in NOUNS if (FORMATS / f"api-{n}.json").exists()])
def both(request):
    return json.loads((FORMATS / f"api-{request.param}.json").read_text()), describe()


def test_every_released_call_still_binds(both):
    released, now = (api["calls"] for api in both)
    for name, old in released.items():
        placed = [p for p in old if p[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
        assert [p[:2] for p in now[name][: len(placed)]] == [p[:2] for p in placed], name
        relaxed = [*now[name], *([*p[:2], "required"] for p in now[name])]  # a default may be added
        assert all(p in relaxed for p in old), name
        assert all(p[2] != "required" for p in now[name] if p not in old), name


def test_statuses_and_flags_keep_their_meaning(both):
    released, now = both
    assert released["statuses"].items() <= now["statuses"].items()
    for command, flags in released["flags"].items():
        assert flags.items() <= now["flags"][command].items(), command


@pytest.mark.parametrize(("release", "nouns"), NOUNS.items())
def test_released_pickles_open_whole(release, nouns):
    saved = pickle.loads((FORMATS / f"nouns-{release}.pickle").read_bytes())
    assert jax.tree.structure(saved) == jax.tree.structure(nouns)
    np.testing.assert_equal([*map(dataclasses.asdict, saved)], [*map(dataclasses.asdict, nouns)])
