"""The command as real processes, with workers, a cluster and signals."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import pandas as pd
import psutil
import pytest

from braindecode_aug.benchmark import run_benchmark
from braindecode_aug.benchmark.execution import local

STUDY = """
seeds = 2
data.options = {n_subjects = 3, n_trials = 40, duration = 2.0}
training.epochs = 40
"""
N_FITS = 12


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(STUDY)
    return path


@pytest.fixture(scope="module")
def unbroken(study):
    return scores_in(run_benchmark(study, study.parent / "unbroken", progress=False).folder)


def scores_in(output):
    return pd.read_csv(output / "results.csv").drop(columns="time")


def hear_ctrl_c():
    # A test run in the background inherits an order to ignore it.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def started(*arguments, cwd=None):
    command = [sys.executable, "-m", *map(str, arguments)]
    log = subprocess.DEVNULL if arguments[0] == "dask" else subprocess.PIPE
    with subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=log,
        text=True,
        start_new_session=True,
        preexec_fn=hear_ctrl_c,
        cwd=cwd,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def benchmark(study, output, *flags):
    return started("braindecode_aug", "benchmark", study, "--output", output, *flags)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def n_stored(output):
    return len(list(output.glob("fits/*.json")))


def workers_of(process):
    return [
        child
        for child in psutil.Process(process.pid).children()
        if "LokyProcess" in str(child.cmdline())
    ]


@pytest.mark.slow
def test_sigkill_ctrl_c_and_two_runs_at_once_end_with_the_unbroken_scores(
    study, unbroken, tmp_path
):
    with benchmark(study, tmp_path, "--jobs", 2) as process:
        wait_until(lambda: n_stored(tmp_path) >= 1)
        workers = workers_of(process)
        process.kill()
        assert len(workers) == 2
        wait_until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers), 10)
    before = n_stored(tmp_path)
    with benchmark(study, tmp_path) as process:
        wait_until(lambda: n_stored(tmp_path) > before)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(30) == 130
        assert "Traceback" not in process.stderr.read()
    assert n_stored(tmp_path) < N_FITS
    with benchmark(study, tmp_path) as one, benchmark(study, tmp_path) as other:
        assert one.wait(120) == other.wait(120) == 0
    pd.testing.assert_frame_equal(scores_in(tmp_path), unbroken)


@pytest.mark.slow
def test_two_jobs_survive_a_killed_worker_with_identical_scores(study, unbroken, tmp_path):
    with benchmark(study, tmp_path, "--jobs", 2) as process:
        wait_until(lambda: n_stored(tmp_path) >= 2)
        workers_of(process)[0].kill()
        assert process.wait(120) == 0
    pd.testing.assert_frame_equal(scores_in(tmp_path), unbroken)


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker_with_identical_scores(study, unbroken, tmp_path):
    distributed = pytest.importorskip("distributed")
    file, output = tmp_path / "scheduler.json", tmp_path / "out"
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        stack.enter_context(
            started("dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", file)
        )
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        worker = ("dask", "worker", address, *loopback, "--nthreads", 1, "--no-nanny")
        # From another folder, the workers cannot reach the output by its relative path.
        workers = [stack.enter_context(started(*worker, cwd=study.parent)) for _ in range(2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        command = ("braindecode_aug", "benchmark", study, "--output", "out", "--scheduler", address)
        process = stack.enter_context(started(*command, cwd=tmp_path))
        wait_until(lambda: n_stored(output) >= 3)
        workers[0].kill()
        assert n_stored(output) < N_FITS
        assert process.wait(120) == 0, process.stderr.read()
    pd.testing.assert_frame_equal(scores_in(output), unbroken)


@pytest.mark.slow
def test_a_worker_that_keeps_freed_memory_is_not_replaced(monkeypatch):
    def grow():
        sys.kept = b"x" * 400_000_000
        time.sleep(1.1)  # The pool looks at a worker's memory once a second.
        return os.getpid()

    monkeypatch.setattr(local, "_warm_up", os.getpid)
    with local._new_pool() as pool:
        assert pool.submit(grow).result() == pool.submit(os.getpid).result()


@pytest.mark.slow
def test_a_worker_follows_its_parent_where_the_system_does_not_tell_it(tmp_path):
    # On Windows, os.getppid gives a launcher's number, and never changes.
    code = (
        "import os, sys, time; from braindecode_aug.benchmark.execution.local import _attach_to; "
        "os.getppid = lambda: 1; _attach_to(int(sys.argv[1])); print(flush=True); time.sleep(60)"
    )
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        worker = subprocess.Popen(
            [sys.executable, "-c", code, str(parent.pid)], stdout=subprocess.PIPE
        )
        worker.stdout.readline()
        time.sleep(0.3)
        assert worker.poll() is None
        parent.kill()
    assert worker.wait(10) == 1
