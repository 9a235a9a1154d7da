import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

from glb_gym import benchmark
from glb_gym.agents.learned.agent import SHIPPED_POLICIES
from glb_gym.experiments.benchmark.scores import FILES, Scores


def test_a_star_lists_a_methods_seeds(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in "01":
        (tmp_path / "runs" / seed).mkdir(parents=True)
        shutil.copy(SHIPPED_POLICIES["ppo-plain"], f"runs/{seed}/policy.npz")
    (tmp_path / "own.py").write_text("def rule(observation): return observation[:20] / 3")
    agents = "mine=runs/*/policy.npz, own.py:rule, c2(carbon=0), two=energy, two=c2"
    options = "--tasks", "synthetic", "--env", "EquityGLBDual-v0", "-j", 1, "-o", "out"
    status, out, _ = cli("benchmark", "--agents", agents, *options)
    assert status == 0 and "mine (2 seeds)" in out and "synthetic-v0" in out
    table = pd.read_csv("out/scores.csv", index_col="agent")
    assert table["seeds"][["mine", "two"]].tolist() == [2, 2]
    for own, stored in {"mine": "ppo-plain", "own.py:rule": "feedback"}.items():
        assert table["gap"][own] == pytest.approx(table["gap"][stored], rel=1e-2)
    assert table["gap"]["c2(carbon=0)"] == pytest.approx(table["gap"]["energy"], rel=1e-4)


def test_differences_are_paired_with_the_baseline_that_is_named(cli, tmp_path):
    assert cli("benchmark", "--tasks", "synthetic", "--baseline", "c2", "-o", tmp_path)[0] == 0
    table = pd.read_csv(tmp_path / "scores.csv", index_col="agent")
    assert table["difference"].tolist() == pytest.approx(table["gap"] - table["gap"]["c2"])


def test_an_interrupted_save_never_leaves_two_runs_in_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(Scores, "plot", lambda _: Figure(figsize=(1, 1)))
    old, new = (benchmark({name: "energy"}, "synthetic") for name in ("earlier", "later"))
    old, new = old.select("earlier"), new.select("later")
    steps_left = math.inf

    def interruptible(change):
        def changed(path, *arguments, **options):
            nonlocal steps_left
            steps_left -= path.name in FILES or bool(arguments)
            if steps_left < 0:
                raise KeyboardInterrupt
            return change(path, *arguments, **options)

        return changed

    for name in ("unlink", "replace"):
        monkeypatch.setattr(Path, name, interruptible(getattr(Path, name)))
    for steps in range(2 * len(FILES)):
        steps_left = math.inf
        old.save(tmp_path)  # The same command goes on from whatever was left.
        steps_left = steps
        with pytest.raises(KeyboardInterrupt):
            new.save(tmp_path)
        content = b"".join(path.read_bytes() for path in tmp_path.glob("[!.]*"))
        assert not (b"earlier" in content and b"later" in content)


def test_two_commands_never_share_a_folder(cli, tmp_path):
    commands = [("benchmark", "--tasks", "synthetic"), ("evaluate", "--hours", 2, "--no-tradeoff")]
    commands[1] += ("--agents", "nearest")
    for first, second in (commands, commands[::-1]):
        folder = tmp_path / first[0]
        assert cli(*first, "-o", folder)[0] == 0
        before = {path: path.read_bytes() for path in folder.iterdir()}
        status, _, err = cli(*second, "-o", folder)
        assert status == 1 and "Name another" in err
        assert before == {path: path.read_bytes() for path in folder.iterdir()}


def test_a_users_file_in_the_folder_is_left_alone(cli, tmp_path):
    (tmp_path / "scores.csv").write_text("mine")
    status, _, err = cli("benchmark", "-o", tmp_path)
    assert status == 1 and "left as it is" in err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("source", ["sys.exit()", "def rule(observation): sys.exit(0)"])
@pytest.mark.parametrize("others", ["", ",mine=energy"])
def test_an_agent_that_exits_fails_visibly_and_alone(cli, tmp_path, source, others):
    (tmp_path / "own.py").write_text(f"import sys\n{source}")
    agents = f"quits={tmp_path}/own.py:rule{others}"
    status, out, err = cli("benchmark", "--agents", agents, "--tasks", "synthetic")
    assert status == 1 and "quits" in err and "SystemExit" in err
    assert ("\nmine " in out) == bool(others)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--tasks", "wrld"], "world"),
        (["--agents", "mine=eglp", "--tasks", "synthetic"], "eglb"),
        (["--baseline", "eglp"], "Unknown baseline"),
        (["--output", __file__], "--output"),
    ],
)
def test_mistakes_are_explained(cli, arguments, message):
    status, out, err = cli("benchmark", *arguments)
    assert status == 1 and message in err and not out
