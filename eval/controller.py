"""Measure the controller: its gap on `cloud` under real conditions, its alerts, and its time.

python eval/controller.py gap [--split test] [--all] [--stride 1] [--seed 0]
python eval/controller.py limits [--split test] [--stride 1]
python eval/controller.py alerts [--datasets cloud world] [--split test] [--stride 1]
python eval/controller.py wild [--split test] [--trials 64] [--seed 0]
python eval/controller.py time [--agent eglb-plus] [--repeats 3]
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glb_gym import Loads, Scenario, Step, evaluate, load_scenario, load_task
from glb_gym.control import Controller, Plan, screening
from glb_gym.control.readings import SIGNALS, TRACES

HOURS, HISTORY, STRAY = 336, 168, 0.1


class Conditions(NamedTuple):
    """What the controller is up against."""

    name: str
    late: bool
    stray: float
    measured: bool = True
    headroom: float = 0.0
    max_shift: float | None = None
    min_share: float = 0.0
    wild: tuple[int, str, int, float] | None = None  # A step, a signal, a column and a factor.


CONDITIONS = [
    Conditions("demand late, loads stray", late=True, stray=STRAY),
    Conditions("the same, with no measured loads", late=True, stray=STRAY, measured=False),
    Conditions("the same, measured, with headroom 0.2", late=True, stray=STRAY, headroom=0.2),
    Conditions("only demand late", late=True, stray=0.0),
    Conditions("only loads stray", late=False, stray=STRAY),
]
BOTH: dict[str, Any] = {"stray": 0.0, "max_shift": 0.1, "min_share": 0.01}
LIMITED = [
    Conditions("no limits", late=False, stray=0.0),
    Conditions("max_shift 0.1, min_share 0.01", late=False, **BOTH),
    Conditions("the same, with headroom 0.1", late=False, headroom=0.1, **BOTH),
    Conditions("no limits, demand late", late=True, stray=0.0),
    Conditions("both limits, demand late", late=True, **BOTH),
]


class Operation:
    """A fleet that follows a controller, as an agent that `evaluate` scores on the true signals.

    The true demand follows the controller's weights. Each site's load is then multiplied by a
    normal factor of mean 1, and all are scaled back to the true total. The env moves whatever
    breaks a capacity or a route, and the outcome is the measured load.
    """

    def __init__(self, window: Scenario, conditions: Conditions, seed: list[int]) -> None:
        self._controller = Controller(
            window,
            period_hours=window.steps,
            headroom=conditions.headroom,
            max_shift=conditions.max_shift,
            min_share=conditions.min_share,
        )
        self._window, self._conditions, self._rng = window, conditions, np.random.default_rng(seed)
        self._traces = {
            name: np.vstack([getattr(one, name) for one in (window.history, window) if one])
            for name in TRACES
        }
        self.planned: list[np.ndarray] = []
        self.plans: list[Plan] = []

    def act(self, step: Step) -> Loads:
        """Ask the controller, and let the load stray from its weights."""
        end, conditions = self._window.history_steps + step.index + 1, self._conditions
        rows = slice(end - 1 - conditions.late if step.index else 0, end)
        known: dict[str, Any] = {name: trace[rows].copy() for name, trace in self._traces.items()}
        if conditions.late:
            known["demand"][-1] = np.nan
        if conditions.measured:
            known["load"] = step.previous_load
        if conditions.wild and step.index == conditions.wild[0]:
            _, signal, column, factor = conditions.wild
            known[signal] = np.atleast_2d(known[signal])
            known[signal][-1, column] *= factor
        plan = self._controller.decide(self._window.time(step.index), **known)
        self.plans.append(plan)
        sent = plan.shares @ step.now.demand
        self.planned.append(sent)
        load = sent * self._rng.normal(1, conditions.stray, len(sent)).clip(0)
        return Loads((load * sent.sum() / load.sum())[:, None])


def score_window(job: tuple[Scenario, list[Conditions], list[int]]) -> list[list[float]]:
    """Score `evaluate`, and then each of the conditions.

    A score is the gap; the sum of the loads' distances from what the weights sent; what the
    weights sent above a site's capacity; the share of hours with status 5; and the most traffic
    that one decision moved. The second, third and last are shares of the demand.
    """
    window, conditions, seed = job
    ideal = evaluate("eglb-plus", window)
    scores = [[ideal.gap, 0.0, 0.0, 0.0, 0.0]]
    for each in conditions:
        operation = Operation(window, each, seed)
        result = evaluate(operation, window, reference=ideal.reference)
        planned = np.array(operation.planned)
        strayed = np.abs(result.load - planned).sum() / planned.sum()
        overflow = np.maximum(planned - window.capacity, 0).sum() / planned.sum()
        warned = sum(plan.status == 5 for plan in operation.plans) / window.steps
        shifts = np.abs(np.diff([plan.shares for plan in operation.plans], axis=0)).sum(axis=1) / 2
        moved = np.average(shifts, axis=1, weights=window.demand[1:]).max()
        scores.append([result.gap, strayed, overflow, warned, moved])
    return scores


def gap(
    split: str, conditions: list[Conditions], seed: int, stride: int, jobs_at_once: int | None
) -> None:
    """Print the mean gaps over one in every `stride` windows of a split."""
    windows = load_scenario("cloud", split=split).windows(HOURS, history=HISTORY)[::stride]
    jobs = [(window, conditions, [seed, index]) for index, window in enumerate(windows)]
    with ProcessPoolExecutor(jobs_at_once) as pool:
        scores = np.array(list(pool.map(score_window, jobs)))
    print(f"eglb-plus on {len(windows)} windows of cloud {split}: mean gap ± its standard error")
    names = ["evaluate, with everything known", *(each.name for each in conditions)]
    for name, (gaps, strayed, overflow, warned, moved) in zip(
        names, scores.transpose(1, 2, 0), strict=True
    ):
        error = gaps.std(ddof=1) / np.sqrt(len(gaps))
        details = (
            "   loads off the weights "
            f"{strayed.mean():5.1%}   sent above capacity {overflow.mean():5.2%}   status 5 "
            f"{warned.mean():5.1%}   largest shift {moved.max():4.0%}"
        )
        print(f"{name:38} {gaps.mean():6.2%} ± {error:.2%}{details * (name != names[0])}")


def alerts(names: list[str], split: str, stride: int) -> None:
    """Count alerts on clean feeds, and hours that are not decided exactly as by `evaluate`."""
    for name in names:
        hours = raised = unlike = 0
        for window in load_task(name).windows(split)[::stride]:
            controller = Controller(window, period_hours=window.steps)
            for index, expected in enumerate(evaluate("eglb-plus", window).served):
                known = {signal: getattr(window, signal)[index] for signal in TRACES}
                if window.history and not index:
                    known = {s: np.vstack([getattr(window.history, s), known[s]]) for s in known}
                plan = controller.decide(window.time(index), **known)
                hours, raised = hours + 1, raised + len(plan.alerts)
                unlike += not np.array_equal(plan.served, expected)
        year = load_scenario(name, split=split)
        signals = {signal: getattr(year, signal) for signal in TRACES} | {"load": 0 * year.price}
        nothing = {signal: np.zeros(table.shape, bool) for signal, table in signals.items()}
        doubted = sum(map(np.sum, screening.doubts(year.fleet, signals, nothing).values()))
        print(
            f"{name} {split}: {raised} alerts and {unlike} other decisions in {hours} hours; "
            f"{doubted} doubted readings when all {year.steps} hours are on record"
        )


def wild(split: str, trials: int, seed: int) -> None:
    """Multiply one reading at random, in a week of `world` that has no history."""
    rng, changes = np.random.default_rng(seed), []
    week = load_scenario("world", split=split).window(0, HISTORY)
    conditions = Conditions("one wild reading", late=False, stray=0.0)
    clean = evaluate(Operation(week, conditions, [seed]), week)
    for trial in range(trials):
        factor = rng.choice([0, 0.001, 0.1, 10, 1000, -1])
        step, column = rng.integers([1, 0], [HISTORY, len(week.sites)]).tolist()
        fault = step, SIGNALS[trial % len(SIGNALS)], column, factor
        operation = Operation(week, conditions._replace(wild=fault), [seed])
        change = abs(evaluate(operation, week, reference=clean.reference).gap - clean.gap)
        changes.append((any(plan.alerts for plan in operation.plans), change, fault))
    for alerted in (True, False):
        own = [(change, *map(str, fault)) for flag, change, fault in changes if flag == alerted]
        worst, *which = max(own, default=(0.0,))
        print(f"alert {alerted}: {len(own)} trials, gap moved by at most {worst:.2%}", *which)


def write_year(folder: Path) -> Scenario:
    """Write a fleet of ten sites with a synthetic year in 40 files."""
    year = load_scenario("synthetic", hours=8760).replace(start="2023-01-01")
    times = pd.date_range("2023-01-01", periods=year.steps, freq="h").strftime("%Y-%m-%dT%H:%MZ")
    units = {"price": "USD/MWh", "carbon": "t/MWh", "water": "m3/MWh", "demand": "MW"}
    lines = ["version = 1"]
    for site in range(len(year.sites)):
        lines += [f"[sites.s{site}]", "capacity = 1"]
        for name, unit in units.items():
            table = pd.DataFrame({"time": times, f"{name} ({unit})": getattr(year, name)[:, site]})
            table.to_csv(folder / f"{name}{site}.csv", index=False, float_format="%.5g")
            lines += [f"[gateways.s{site}]"] * (name == "demand")
            lines.append(f'{name} = "{name}{site}.csv"')
    (folder / "fleet.toml").write_text("\n".join(lines))
    return year


def processor_seconds(arguments: list[str]) -> float:
    """Return the processor time of a new Python process, which other programs hardly disturb."""
    before = os.times()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def time_calls(agent: str, repeats: int) -> None:
    """Print the time of calls early and late in the year's last period, against loading's."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fleet, state, year = folder / "fleet.toml", folder / "state", write_year(folder)
        start = year.time(year.steps - 721)
        assert start is not None
        commands = {
            "load the fleet": ["-c", f"import glb_gym; glb_gym.load_scenario({str(fleet)!r})"]
        }
        controller, stored = Controller(fleet, state, agent=agent), {}
        controller.decide(start - timedelta(hours=720))  # So that the books hold two periods.
        for hour in (1, 719):
            controller.decide(start + timedelta(hours=hour - 1))
            label, at = f"route hour {hour + 1} of 720", start + timedelta(hours=hour)
            stored[label] = shutil.copy(state, folder / label)
            commands[label] = ["-m", "glb_gym", "route", str(fleet), "--state", str(state)]
            commands[label] += ["--agent", agent, "--at", at.isoformat()]
        seconds: dict[str, list[float]] = {label: [] for label in commands}
        for _ in range(repeats):
            for label, command in commands.items():
                if label in stored:
                    shutil.copy(stored[label], state)
                seconds[label].append(processor_seconds(command))
        print(f"{agent}, with a state of {state.stat().st_size / 1e6:.1f} MB")
    for label, each in seconds.items():
        ratio = median(each) / median(seconds["load the fleet"])
        print(f"{label:24} {median(each):5.2f} s  {ratio:4.2f}×")


def main() -> None:
    """Run the measurement that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["gap", "limits", "alerts", "wild", "time"])
    parser.add_argument("--split", default="test")
    parser.add_argument("--all", action="store_true", help="Also take the causes apart.")
    parser.add_argument("--stride", type=int, default=1, help="Take one window in so many.")
    parser.add_argument("--jobs", type=int, help="Processes for gap and limits.")
    parser.add_argument("--datasets", nargs="+", default=["cloud", "world"])
    parser.add_argument("--trials", type=int, default=64)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--agent", default="eglb-plus")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if options.what in ("gap", "limits"):
        conditions = CONDITIONS if options.all else CONDITIONS[:1]
        conditions = LIMITED if options.what == "limits" else conditions
        gap(options.split, conditions, options.seed, options.stride, options.jobs)
    elif options.what == "alerts":
        alerts(options.datasets, options.split, options.stride)
    elif options.what == "wild":
        wild(options.split, options.trials, options.seed)
    else:
        time_calls(options.agent, options.repeats)


if __name__ == "__main__":
    main()
