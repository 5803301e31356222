"""Several devices and several hosts. Everything stays on the loopback address."""

import os
import shutil
import signal
import socket
import subprocess
import sys

import polars as pl
import pytest

import jaxmellin as jm
from benchmarks.workloads import as_table, standard_book
from jaxmellin.batch import gpus
from tests.support import ROOT, assert_close, called


@pytest.mark.slow
def test_several_devices():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-m", "tests.runtime.several_devices"]
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def local_environment():
    """No proxy may carry a connection off the machine."""
    kept = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()}
    return kept | {"JAX_PLATFORMS": "cpu"}


@pytest.fixture
def job(tmp_path):
    """A folder of two files, and a function that starts two processes on it."""
    american, market, model = standard_book(1000)
    book = jm.European(**vars(american)), market, model
    table = as_table(book).with_row_index("id")
    for desk, half in enumerate(table.iter_slices(500)):
        (folder := tmp_path / "book" / f"desk={desk}").mkdir(parents=True)
        half.write_parquet(folder / "rows.parquet", row_group_size=110)

    def start(*codes):
        address, environment = f"127.0.0.1:{free_port()}", local_environment()
        flags = [
            "-o",
            tmp_path / "out",
            "--coordinator",
            address,
            "--bind",
            address,
            "--processes",
            "2",
        ]
        return [
            subprocess.Popen(
                [
                    sys.executable,
                    "-c",
                    code,
                    "price",
                    tmp_path / "book",
                    *flags,
                    "--process-id",
                    str(k),
                ],
                env=environment,
                stderr=subprocess.PIPE,
                text=True,
            )
            for k, code in enumerate(codes)
        ]

    return start, called(jm.price, *book)


RUN = "from jaxmellin.cli.app import main; main()"
# Killed as it is about to put its second part in place.
DIE = f"""
import itertools, os, pathlib
replace, count = pathlib.Path.replace, itertools.count()
def dying(path, target):
    if target.suffix == ".parquet" and next(count):
        os.kill(os.getpid(), 9)
    return replace(path, target)
pathlib.Path.replace = dying
{RUN}
"""
# Stops with its first draft on the disk.
STALL = f"""
import pathlib, sys, time
replace = pathlib.Path.replace
def stalling(path, target):
    if target.suffix == ".parquet":
        print("stalled", file=sys.stderr, flush=True)
        time.sleep(300)
    return replace(path, target)
pathlib.Path.replace = stalling
{RUN}
"""


@pytest.mark.slow
def test_two_processes_finish_what_a_killed_one_left(job, tmp_path):
    start, expected = job
    first, second = start(RUN, DIE)
    try:
        assert second.wait(120) == -signal.SIGKILL
        assert any("wrote 4 parts" in line for line in first.stderr)
    finally:
        for process in (first, second):
            process.kill()
            process.communicate()
    (staging,) = tmp_path.glob("out*")
    assert "incomplete" in staging.name and not (staging / "_SUCCESS").exists()
    before = {part.name: part.stat().st_mtime_ns for part in staging.glob("part-*")}
    assert len(before) == 5

    processes = start(RUN, RUN)
    try:
        said = [process.communicate(timeout=120)[1] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0], said
    assert "wrote 0 parts, and found 4" in said[0] and "wrote 3 parts, and found 1" in said[1]
    (out,) = tmp_path.glob("out*")
    assert sorted(path.name for path in out.iterdir())[:2] == ["_SUCCESS", "part-000000.parquet"]
    assert all((out / name).stat().st_mtime_ns == time for name, time in before.items())
    result = pl.read_parquet(out / "*.parquet")
    assert result["id"].to_list() == list(range(1000))
    assert result["desk"].to_list() == ["0"] * 500 + ["1"] * 500
    assert_close(result["price"], expected, atol=1e-12)


def test_sigterm_ends_a_process_that_works_or_waits_for_the_others(job, tmp_path):
    first, second = job[0](RUN, STALL)
    try:
        assert any("wrote 4 parts" in line for line in first.stderr)
        assert any("stalled" in line for line in second.stderr)
        for process in (second, first):
            process.terminate()
            assert process.wait(30) in (128 + signal.SIGTERM, -signal.SIGTERM)
    finally:
        for process in (first, second):
            process.kill()
            process.communicate()
    assert not list(tmp_path.rglob("*.part"))


def test_sighup_leaves_no_draft(job, tmp_path):
    command = [
        sys.executable,
        "-c",
        STALL,
        "price",
        tmp_path / "book",
        "-o",
        tmp_path / "a.parquet",
    ]
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests may be under nohup
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        signal.signal(signal.SIGHUP, before)
        assert any("stalled" in line for line in process.stderr) and list(tmp_path.glob(".*.part"))
        process.send_signal(signal.SIGHUP)
        assert process.wait(30) == 128 + signal.SIGHUP
    assert [path.name for path in tmp_path.iterdir()] == ["book"]


@pytest.mark.parametrize("first", ["price()", "jax.numpy.ones(3).sum()"])
def test_a_forked_worker_is_told_to_spawn(first):
    code = f"""
import multiprocessing, jax, jaxmellin as jm
def price():
    call, market = jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05)
    return float(jm.price(call, market, jm.BlackScholes(0.2)))
def in_a_worker():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(price).get(60)
print(round(in_a_worker(), 2))
{first}
in_a_worker()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "10.45\n" and 'get_context("spawn")' in done.stderr.splitlines()[-1]


SLURM = {"SLURM_STEP_TASKS_PER_NODE": "2(x3),1", "CUDA_VISIBLE_DEVICES": "0,1,2,3"}


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        (SLURM | {"SLURM_NODEID": "3", "SLURM_LOCALID": "0"}, "all"),
        (SLURM | {"SLURM_NODEID": "2", "SLURM_LOCALID": "1"}, "1,3"),
        (SLURM | {"SLURM_NODEID": "0", "SLURM_LOCALID": "1", "CUDA_VISIBLE_DEVICES": "5"}, "all"),
        (SLURM | {"SLURM_NODEID": "3", "SLURM_LOCALID": "0", "JAX_LOCAL_DEVICE_IDS": "1"}, None),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "1", "OMPI_COMM_WORLD_LOCAL_RANK": "0"}, "all"),
        ({}, None),
    ],
)
def test_processes_share_out_all_the_gpus_of_their_host(environment, expected):
    assert gpus.share(environment) == expected


@pytest.mark.skipif(not shutil.which("mpirun"), reason="Open MPI's mpirun is not installed")
def test_a_cluster_under_open_mpi(job, tmp_path):
    version = subprocess.run(["mpirun", "--version"], capture_output=True, text=True).stdout
    if "(Open MPI) 4." not in version:
        pytest.skip("JAX finds the processes of Open MPI 4 only")
    port = free_port()
    launch = "mpirun -n 2 --allow-run-as-root --oversubscribe --bind-to none"
    launch += " --mca oob_tcp_if_include lo --mca btl self --mca plm isolated"
    flags = ["-o", tmp_path / "out", "--cluster", "--bind", f"127.0.0.1:{port}"]
    done = subprocess.run(
        [*launch.split(), sys.executable, "-m", "jaxmellin", "price", tmp_path / "book", *flags],
        env=local_environment() | {"JAX_COORDINATOR_PORT": str(port)},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    assert all(f"process {k} wrote 4 parts" in done.stderr for k in (0, 1))
    result = pl.read_parquet(tmp_path / "out" / "*.parquet")
    assert result["id"].to_list() == list(range(1000))
    assert_close(result["price"], job[1], atol=1e-12)
