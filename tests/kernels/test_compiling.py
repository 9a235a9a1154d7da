"""Kernels in new processes: their cache, and plain Python."""

import os
import subprocess
import sys

import pytest

from glb_gym import evaluate

pytestmark = pytest.mark.slow

CALLEE = """
from glb_gym.kernels import inline

FACTOR = 2.0

@inline
def grow(value):
    return FACTOR * value
"""
CALLER = """
from callee import grow
from glb_gym.kernels import hot_kernel

@hot_kernel
def run(value):
    return grow(value) + 1.0

print(run(10.0), sum(run.stats.cache_hits.values()))
"""
SCORE = """
import glb_gym
for name in {names}:
    print(glb_gym.evaluate(name, "synthetic(hours=3, sites=9)").objective)
"""


def python(*arguments, folder, **variables):
    variables |= {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    assert done.returncode == 0, done.stderr
    return done


def test_the_cache_serves_only_the_code_and_the_processor_that_filled_it(tmp_path):
    def run(callee, **variables):
        for name, text in (("callee.py", callee), ("caller.py", CALLER)):
            (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode())
        return python(tmp_path / "caller.py", folder=tmp_path, **variables).stdout.split()

    assert run(CALLEE) == ["21.0", "0"]
    assert run(CALLEE, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == ["21.0", "0"]
    assert run(CALLEE + "# A remark.") == ["21.0", "1"]
    assert len(list(tmp_path.rglob("*.kernel"))) == 2
    assert run(CALLEE.replace("2.0", "3.0")) == ["31.0", "0"]
    (kept,) = tmp_path.rglob("*.kernel")
    kept.write_bytes(kept.read_bytes()[:-40] + bytes(40))
    assert run(CALLEE.replace("2.0", "3.0")) == ["31.0", "0"]


def assert_scores_alike(done, names):
    expected = [evaluate(name, "synthetic(hours=3, sites=9)").objective for name in names]
    assert [float(line) for line in done.stdout.split()] == pytest.approx(expected, rel=1e-9)


def test_every_kind_of_agent_runs_as_plain_python(tmp_path):
    names = ["nearest", "eglb", "eglb-plus", "ppo", "mpc", "offline"]
    done = python("-c", SCORE.format(names=names), folder=tmp_path, NUMBA_DISABLE_JIT="1")
    assert_scores_alike(done, names)
