"""Kept programs: used again, never stale, bounded, and never worth an error."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxmellin as jm
from jaxmellin.runtime import options, programs, store
from tests.support import ROOT, assert_close, compilations, option

CALL = option(jm.European, is_call=True)


def known_options(quickly=False):
    return options.known_options(jax.devices()[0], lightly=False, quickly=quickly)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMELLIN_CACHE", str(tmp_path / "kept"))
    monkeypatch.setattr(programs, "_programs", {})
    for quickly in (False, True):  # their own compilation is not to be counted
        known_options(quickly)
    return tmp_path / "kept"


def compiles():
    """How often a process that starts now would compile, for a boundary that comes out right."""
    programs._programs.clear()
    with compilations() as seen:
        assert_close(jm.exercise_boundary(*option(jm.Perpetual)), 500 / 7, atol=1e-9)
    return len(seen)


def test_a_program_is_kept_unless_it_is_damaged_or_swapped(folder):
    assert [compiles(), compiles()] == [1, 0]
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    for content in (whole[:-9] + b"\xff" * 9, whole[: len(whole) // 2], b""):
        path.write_bytes(content)
        assert [compiles(), compiles()] == [1, 0]
    jm.check(*CALL)
    shutil.copy(next(other for other in folder.iterdir() if other != path), path)
    assert compiles() == 1


def test_the_program_for_one_row_is_compiled_with_that_for_many(folder):
    jm.price(*option(jm.European, strike=[90.0, 100.0]))
    with compilations() as seen:
        assert_close(jm.price(*CALL), 10.4505835722, atol=1e-9)
    assert not seen


def test_a_small_call_is_optimised_only_once_it_has_run_for_a_while(folder, monkeypatch):
    monkeypatch.setattr(programs, "never_optimises", lambda: False)
    assert [compiles(), compiles()] == [1, 0]
    monkeypatch.setattr(programs, "_PATIENCE", 0.0)
    with compilations() as seen:
        for _ in range(3):
            assert_close(jm.exercise_boundary(*option(jm.Perpetual)), 500 / 7, atol=1e-9)
    assert len(seen) == 1
    with programs.optimising():
        assert compiles() == 0


def test_a_large_call_is_optimised_at_once(folder, monkeypatch):
    monkeypatch.setattr(programs, "never_optimises", lambda: False)
    jm.exercise_boundary(*option(jm.Perpetual, strike=np.full(20_000, 100.0)))
    with programs.optimising():
        assert compiles() == 0


def test_warm_spares_a_later_process_the_compiler(folder, run):
    assert run("warm", "european price").code == 0
    code = "import jax, jaxmellin as jm; from tests.support import *\n"
    code += "jax.config.update('jax_enable_x64', True)\n"
    code += "with compilations() as seen: jm.price(*option(jm.European))\nassert not seen"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
    assert "no program is named" in run("warm", "nothing").err


def test_a_setting_or_a_flag_gets_its_own_program(folder, monkeypatch):
    assert compiles() == 1
    with jax.default_matmul_precision("bfloat16"):
        assert [compiles(), compiles()] == [1, 0]
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert compiles() == 1
    monkeypatch.setattr(store, "_installation", lambda: "another JAX or processor")
    assert compiles() == 1


def test_it_can_be_turned_off(folder, monkeypatch):
    monkeypatch.setenv("JAXMELLIN_CACHE", "off")
    monkeypatch.chdir(folder.parent)
    assert [compiles(), compiles()] == [1, 1]
    assert not list(folder.parent.iterdir())


def test_the_least_recently_used_go_first_and_nothing_else_does(folder, monkeypatch):
    compiles()
    (used,) = folder.iterdir()
    idle, recent, theirs = (folder / name for name in ("a" * 64, "b" * 64, "notes.txt"))
    for age, path in enumerate((theirs, used, idle, recent), 1):
        if path != used:
            path.write_bytes(bytes(10**6))
        os.utime(path, (age, age))
    assert compiles() == 0
    monkeypatch.setattr(store, "MOST_BYTES", 19 * 10**5)
    jm.check(*CALL)
    assert [path.exists() for path in (theirs, used, idle, recent)] == [True, True, False, True]


@pytest.mark.skipif(os.name != "posix", reason="has no owners")
def test_nothing_runs_from_a_folder_that_others_control(folder, monkeypatch):
    compiles()
    folder.chmod(0o777)
    assert compiles() == 1
    folder.chmod(0o700)
    assert compiles() == 0
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert compiles() == 1


@pytest.mark.parametrize(("step", "code"), [("mkdir", errno.EROFS), ("write_bytes", errno.ENOSPC)])
def test_a_read_only_or_full_disk_costs_only_time(folder, monkeypatch, step, code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, step, refuse)
    assert [compiles(), compiles()] == [1, 1]
    assert not list(folder.glob("*"))


def test_an_unknown_compiler_option_is_dropped(folder, monkeypatch):
    known = known_options()
    monkeypatch.setitem(options._CPU_OPTIONS, "xla_no_such_option", 1)
    assert known_options() == known
    assert known and compiles() == 1


SPREAD = 0.5


def test_a_users_model_is_known_by_what_it_computes(folder, monkeypatch):
    """Its source stays the same here, and only a global changes."""

    def variance():
        class Own(jm.Model):
            vol: float = jm.parameter(low=0, typical=0.2)

            def log_moment(self, z, expiry):
                return SPREAD * (z * z - z) * (self.vol**2 * expiry).astype(z.dtype)

        programs._programs.clear()
        with compilations() as seen:
            return float(jm.price(*CALL[:2], Own(0.2))), len(seen)

    first, second = variance(), variance()
    monkeypatch.setitem(globals(), "SPREAD", 2.0)
    assert_close(
        [first, second, variance()], [[10.450584, 1], [10.450584, 0], [18.022951, 1]], 1e-6
    )


PROCESS = """
import sys, jax, numpy as np, jaxmellin as jm
settings, seen = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda _, __, **about: seen.append(about))
calls = jm.European(np.full(int(sys.argv[1]), 100, np.float32), 1.0, True)
market = jm.Market(100.0, 0.05)
price = jm.price(calls, market, jm.BlackScholes(0.2))
vol = jm.implied_vol(calls, market, price).vol
vega = jax.grad(lambda vol: jm.price(calls, market, jm.BlackScholes(vol)).mean())(0.2)
assert settings.items() <= jax.config.values.items()
print(f"{price[0]:.3f} {vol[0]:.3f} {vega:.2f}", any("jaxmellin" in str(about) for about in seen))
"""


@pytest.mark.slow
def test_processes_share_programs_until_the_code_is_edited(folder, tmp_path):
    shutil.copytree(ROOT / "jaxmellin", tmp_path / "jaxmellin")
    theirs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    environment = os.environ | theirs | {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}

    def at_once(*lengths):
        commands = ([sys.executable, "-c", PROCESS, str(rows)] for rows in lengths)
        how = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE, "text": True}
        return [
            process.communicate()[0] for process in [subprocess.Popen(c, **how) for c in commands]
        ]

    assert all(said.startswith("10.451 0.200 37.52") for said in at_once(3, 5))
    assert at_once(700) == ["10.451 0.200 37.52 False\n"]
    # The programs stay the same, so that JAX's own cache would have them.
    with (tmp_path / "jaxmellin" / "numerics" / "normal.py").open("a") as source:
        source.write("# edited\n")
    assert at_once(7) + at_once(9) == ["10.451 0.200 37.52 True\n", "10.451 0.200 37.52 False\n"]
