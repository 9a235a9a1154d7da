import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from importlib.util import find_spec

import pytest
from sweeps import contents, mine, recipe_entry, suite

from glb_gym.errors import InputError, MissingExtraError
from glb_gym.experiments.sweeps import pools, run_sweep

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def mixed(tmp_path, *more):
    (tmp_path / "weight.txt").write_text("250")
    own = mine(tmp_path, table=str(tmp_path / "weight.txt"))
    unlucky = mine(tmp_path, "unlucky", does="die once", marker=str(tmp_path / "died"))
    return suite(
        "eglb", "offline", "random", "mpc(forecast=noisy)", own, unlucky, *more, seeds=[0, 1]
    )


@pytest.mark.slow
def test_many_processes_equal_one_though_workers_are_killed(tmp_path):
    agents = mixed(tmp_path)["agents"]
    deadly = mine(tmp_path, "deadly", does="die")
    one_window = {"scenarios": [{"source": "synthetic", "settings": {"hours": 24}}]}
    many = run_sweep(suite(*agents, deadly, **one_window), tmp_path / "many", jobs=2)
    assert (tmp_path / "died").exists()
    assert [(f.subject, f.message[:15]) for f in many.failures] == [("deadly", "Its worker died")]
    one = run_sweep(suite(*agents, **one_window), tmp_path / "one", jobs=1)
    assert contents(many.results) == contents(one.results)


@pytest.fixture
def cluster(tmp_path, require):
    """Start a scheduler and two workers, each in its own folder and with no data cache."""
    require(find_spec("distributed"), "the cluster extra is not installed")
    with ExitStack() as stack:

        def start(name, role, *arguments):
            (home := tmp_path / name).mkdir()
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK]
            env = os.environ | {"GLB_GYM_DATA": str(home), "TMPDIR": str(home)}
            log = stack.enter_context((home / "log").open("w"))
            process = subprocess.Popen(command, cwd=home, env=env, stdout=log, stderr=log)
            stack.callback(process.wait)
            stack.callback(process.kill)

        card = tmp_path / "scheduler.json"
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", card)
        for name in ("first", "second"):
            start(name, "worker", "--scheduler-file", card, "--nthreads", "1", "--no-nanny")
        deadline = time.monotonic() + 60
        while (tmp_path / "scheduler/log").read_text().count("Register worker") < 2:
            assert time.monotonic() < deadline, (tmp_path / "scheduler/log").read_text()
            time.sleep(0.1)
        yield json.loads(card.read_text())["address"]


@pytest.mark.slow
def test_a_cluster_equals_one_process_though_a_worker_is_killed(tmp_path, cluster):
    assert cluster.startswith("tcp://127.0.0.1:")
    learners = [recipe_entry(tmp_path) | {"seeds": [1]}] if find_spec("stable_baselines3") else []
    planned = mixed(tmp_path, *learners)

    def hide_the_files(done, total):
        for name in ("mine.py", "weight.txt"):
            (tmp_path / name).unlink(missing_ok=True)

    remote = run_sweep(planned, tmp_path / "remote", scheduler=cluster, progress=hide_the_files)
    assert int((tmp_path / "died").read_text()) != os.getpid()
    assert not remote.failures
    assert len(remote.policies) == len(learners)
    assert not (remote.folder / "training").exists()
    local = run_sweep(mixed(tmp_path, *learners), tmp_path / "local", jobs=1)
    assert contents(remote.results) == contents(local.results)


def test_a_cluster_needs_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MissingExtraError, match=r"\[cluster\]"):
        run_sweep(suite("energy"), tmp_path, scheduler="tcp://127.0.0.1:1")


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            run_sweep(suite("energy"), tmp_path, scheduler=address)


def test_jobs_must_be_a_count(tmp_path):
    with pytest.raises(InputError, match="jobs must be a whole number of at least 1"):
        run_sweep(suite("energy"), tmp_path, jobs=0)
