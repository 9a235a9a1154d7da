"""The stored baselines are those of today's code, and give the documented gaps."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

from glb_gym import benchmark, evaluate
from glb_gym.data.tasks import TASKS
from glb_gym.errors import InputError
from glb_gym.experiments.benchmark.stored import BASELINES, TRAINED, load_stored

SPLITS = [(task, split) for task in TASKS.values() for split in task.splits if split != "train"]
QUICK = ("nearest", "all", "feedback", "eglb")
STALE = "Regenerate them with: python eval/baselines.py"

# Mean gaps in percent, measured with `evaluate` alone.
AGENTS = ("eglb(mirror=entropic)", "feedback", "eglb-plus", "mpc", "eglb")
MEASURED = {
    "paper-v0": (1.80, None, 1.35, 1.31, 2.95),
    "paper-partial-v0": (1.73, None, 1.13, 1.20, 2.80),
    "world-v0": (3.45, 3.3, 1.15, 1.14, 4.52),
    "cloud-v0": (3.57, None, 1.52, 1.23, 3.79),
    "year-v0": (None, None, 2.23, None, None),
    "unequal-v0": (2.9, 3.1, 1.2, 0.9, 3.5),
    "steep-v0": (None, 11.9, None, 2.2, None),
}


@pytest.mark.filterwarnings("ignore::glb_gym.evaluation.ScoringWarning")
@pytest.mark.parametrize(("task", "split"), SPLITS, ids=str)
def test_a_sample_is_what_the_code_gives(task, split, request):
    stored, turn = load_stored(task, split), SPLITS.index((task, split))
    trained = TRAINED if task.name in ("world", "cloud") else ()
    assert [name for name in stored.records if name != "mlp-terminal"] == [*BASELINES, *trained], (
        STALE
    )
    for dataset in task.datasets:
        request.getfixturevalue(dataset)
    windows = task.windows(split)
    index = turn % len(windows)
    agents = {"nearest", "eglb", QUICK[turn % len(QUICK)]}
    if task.name not in ("year", "cloud"):  # These take seconds. The rest take turns.
        agents |= {*list(BASELINES)[turn % 5 :: 5]}
    for agent in agents:
        result, record = evaluate(BASELINES[agent][0], windows[index]), stored.records[agent]
        # Near-ties may fall the other way on another processor.
        assert record.objectives[0][index] == pytest.approx(result.objective, rel=1e-3), STALE
        assert np.shape(record.objectives) == (len(BASELINES[agent]), len(windows))
        assert record.foresight == result.foresight
        if agent in stored.totals[index]:
            assert stored.totals[index][agent].carbon == pytest.approx(result.totals.carbon, 1e-4)
    assert stored.references[index].objective == pytest.approx(result.optimum, rel=1e-6)


@pytest.mark.parametrize("task", MEASURED)
def test_the_gaps_are_those_measured_without_the_benchmark(task):
    gaps = 100 * benchmark(tasks=[task]).table.set_index("agent")["gap"]
    for agent, wanted in zip(AGENTS, MEASURED[task], strict=True):
        assert wanted is None or gaps[agent] == pytest.approx(wanted, abs=0.06), agent


@pytest.mark.parametrize("task", ["world-v0", "cloud-v0"])
def test_the_stock_algorithms_are_stored_with_three_seeds_that_never_saw_the_test_split(task):
    rows = benchmark(tasks=[task]).table.set_index("agent").loc[list(TRAINED)]
    assert rows["stored"].all() and (rows["seeds"] == 3).all() and not rows["note"].any()
    assert list(rows["seen_in_training"]) == [False, False]


def test_no_method_may_take_a_stock_algorithms_name():
    with pytest.raises(InputError, match="name of a stored baseline"):
        benchmark({"sb3-ppo": "eglb"}, ["synthetic"])


def test_the_first_optimum_under_budgets_is_that_of_a_separately_written_program():
    assert round(benchmark(tasks=["budgets"]).optima["budgets-v0"][0]) == 177_805


@pytest.mark.parametrize(
    ("task", "agent", "most"),
    [
        ("budgets", "eglb", 0.05),
        ("budgets", "eglb-plus", 0.025),
        ("steep", "eglb", 0.12),
        ("steep", "eglb-plus", 0.097),
        ("budgets", "learned", 0.035),
        ("steep", "learned", 0.08),
    ],
)
def test_no_baseline_is_broken_on_the_hard_tasks(task, agent, most):
    assert benchmark(tasks=[task]).gaps(f"{task}-v0", agent).mean() <= most


def test_trained_rows_are_dropped_when_a_windows_optimum_changes(root):
    still_valid = runpy.run_path(str(root / "eval/baselines.py"))["_still_valid"]
    task = TASKS["world-v0"]
    first, *rest = load_stored(task, "test").references
    assert list(still_valid(task, "test", [first, *rest])) == list(TRAINED)
    assert not still_valid(task, "test", [replace(first, objective=first.objective + 1), *rest])


def test_the_manual_shows_the_stored_gaps(root):
    for page, text in runpy.run_path(str(root / "eval/leaderboard.py"))["pages"]().items():
        assert page.read_text("utf-8") == text, "Run: make leaderboard"
