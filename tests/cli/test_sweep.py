import os
import re
import signal
import subprocess
import sys
import time

import pytest
from sweeps import AGENT

from glb_gym.evaluation.storage import load_results

SUITE = """version = 1
baseline = "energy"
scenarios = [{source = "synthetic", settings = {hours = 48, sites = 3}, window_hours = 24}]
agents = ["energy", %s]
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a suite with one more agent, in another folder than the working one."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bench").mkdir()
    (tmp_path / "bench/mine.py").write_text(AGENT)

    def write(agent):
        (tmp_path / "bench/small.toml").write_text(SUITE % agent)
        return "bench/small.toml"

    return write


def test_a_sweep_prints_its_leaderboard_and_a_rerun_keeps_what_is_sure(cli, write, tmp_path):
    suite = write('{agent = "mine.py:Mine", label = "a|<b>"}')
    status, out, _ = cli("sweep", suite, "-j", 1, "--markdown", "board.md")
    assert status == 0
    assert "The baseline is energy" in out
    assert "Ran 6 jobs and reused 0" in out
    assert len(load_results(tmp_path / "results/small")) == 4
    row = next(line for line in (tmp_path / "board.md").read_text().splitlines() if "b\\>" in line)
    assert row.startswith(r"| a\|\<b\> |")
    assert row.endswith("| +0.00 | +0.00 to +0.00 |")  # With no weight it is the baseline.
    out = cli("sweep", suite, "-j", 1, "--markdown", "board.md")[1]
    assert "Ran 2 jobs and reused 4" in out
    assert "Every sweep runs a|<b> again" in out
    suite = write('{agent = "mine.py:Mine", reuse = true}')
    assert "Every sweep" not in cli("sweep", suite, "-j", 1)[1]
    assert "Ran 0 jobs and reused 6" in cli("sweep", suite)[1]


def test_a_failing_agent_sets_the_exit_status(cli, write):
    status, out, err = cli("sweep", write('"mine.py:Mine(does=raise)"'), "-j", 1)
    assert status == 1
    assert "\nenergy " in out
    assert "Mine(does=raise) failed (synthetic, window 0 and 1 more): ValueError: no idea" in err
    assert "Traceback" not in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-j", 2, "--scheduler", "tcp://127.0.0.1:1"], "Give one"),
        (["--markdown", "bench/small.toml"], "is also an input"),
        (["--markdown", "bench/mine.py"], "left as it is"),
        (["--timeout", "0"], "timeout must be"),
        (["-o", "bench/mine.py"], "is a file"),
    ],
)
def test_mistakes_get_a_message(cli, write, options, message):
    status, _, err = cli("sweep", write('"water"'), *options)
    assert status == 1
    assert message in err


def wait_until(condition, process):
    deadline = time.monotonic() + 90
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_a_stopped_sweep_keeps_its_jobs_and_leaves_no_worker(cli, write, tmp_path, how):
    marker = tmp_path / "hung"
    agent = f"mine.py:Mine(does='hang once', marker='{marker}')"
    suite = write(f'{{agent = "{agent}", reuse = true}}')
    # A shell starts a background job with SIGINT ignored, and its children inherit that.
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", f"{start}; from glb_gym.cli.main import main; main()"]
    command += ["sweep", suite, "-j", "2", "-o", "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        try:
            wait_until(lambda: len(list(tmp_path.glob("out/jobs/*.json"))) == 3, process)
            if how == "Ctrl-C":
                os.killpg(process.pid, signal.SIGINT)
            else:
                process.kill()
            # The pipe closes only when the workers, which share it, have gone too.
            _, err = process.communicate(timeout=30)
        finally:
            process.kill()
    if how == "Ctrl-C":
        assert process.returncode == 130
        assert re.search(r"Still running after \d+ s: mine.py:Mine.*window \d", err)
        assert "Finished jobs are in out" in err
        assert "Traceback" not in err
    assert len(load_results(tmp_path / "out")) == 3
    assert "Ran 1 job and reused 5" in cli("sweep", suite, "-j", 1, "-o", "out")[1]
