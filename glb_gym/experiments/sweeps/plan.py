"""From a suite to its jobs, each with the key under which its output is stored."""

import os
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from glb_gym.data.datasets import DATASETS, load_scenario, parse_source
from glb_gym.data.documents import located
from glb_gym.data.windows import cut
from glb_gym.errors import InputError, unknown
from glb_gym.experiments.fingerprints import code_fingerprint, digest
from glb_gym.experiments.runner import Pool, run_jobs
from glb_gym.experiments.sweeps import jobs
from glb_gym.experiments.sweeps.agent_files import AgentFiles
from glb_gym.experiments.sweeps.agent_specs import AgentPlanner, AgentSpec, labelled, recorded
from glb_gym.experiments.sweeps.suite import ScenarioEntry, Suite
from glb_gym.experiments.user_code import TRAINING_LIBRARIES
from glb_gym.model import Impact, Model, Scenario

MAX_AGENTS = 100_000
MAX_WINDOWS = 100_000
MAX_RUNS = 1_000_000
MAX_SITE_STEPS = 50_000_000
"""Of all a suite's scenarios together, which are held in memory."""

_CUT_KEYS = "window_hours", "history_hours"


@dataclass(frozen=True, eq=False)
class PlannedJob:
    """A job, with what the sweep must know to schedule and store it.

    Attributes:
        kind: "training", "optimum" or "run".
        key: A digest of all that is known beforehand to decide the job's output.
        subject: The agent's label, or what else the job is for.
        place: The scenario, window and seed.
        work: What a worker calls.
        needs: The jobs whose outputs are these further arguments of the call.
    """

    kind: str
    key: str
    subject: str
    place: str
    work: partial[bytes]
    needs: dict[str, "PlannedJob"] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.subject} ({self.place})"


class SweepPlan(NamedTuple):
    """A suite's jobs, the training jobs by label and seed, and the record of what went in."""

    jobs: list[PlannedJob]
    trainings: dict[tuple[str, Any], PlannedJob]
    record: dict[str, Any]


class _Window(NamedTuple):
    scenario: Scenario
    place: str
    tags: dict[str, Any]


def plan_suite(suite: Suite, pool: Pool, timeout: float | None = None) -> SweepPlan:
    """Check a suite, read all its inputs, and list its jobs in the order of the results.

    Users' agents are imported on `pool`, within `timeout`.
    """
    sweep, code_with = os.urandom(16).hex(), cache(code_fingerprint)

    @cache
    def takes_seed(name: str, files: AgentFiles) -> bool:
        job = partial(jobs.with_code, {}, sweep, partial(jobs.takes_seed, name, files))
        ((_, answer),) = run_jobs([(f"the import of {name}", job)], pool, timeout)
        return bool(answer)  # If that is an error, the agent's own jobs will report it.

    def planned(
        kind: str, inputs: Any, packages: Any, about: tuple[str, str], work: Any, **needs: Any
    ) -> PlannedJob:
        code = code_with(tuple(sorted(packages)))
        key = digest([kind, code, inputs, [need.key for need in needs.values()]])[:32]
        job = PlannedJob(kind, key, *about, partial(jobs.with_code, code, sweep, work), needs)
        return by_key.setdefault(key, job)

    most_agents = sum(entry.size * len(entry.seeds or suite.seeds) for entry in suite.agents)
    _require_within(f"{suite.origin}: agents × settings × seeds", most_agents, MAX_AGENTS)
    windows = _windows(suite)
    specs = _agent_specs(suite, AgentPlanner(suite, takes_seed, sends_files=not pool.shares_disk))
    runs = len(specs) * len(windows)
    _require_within(f"{suite.origin}: agents × settings × seeds × windows", runs, MAX_RUNS)
    by_key: dict[str, PlannedJob] = {}
    trainings = {}
    for spec in specs:
        if spec.training:
            about, work = (spec.label, f"seed {spec.seed}"), partial(jobs.train, *spec.training)
            job = planned("training", spec.identity, TRAINING_LIBRARIES, about, work)
            trainings[spec.label, spec.seed] = job
    for scenario, place, window_tags in windows:
        about, work = ("The offline optimum", place), partial(jobs.solve, scenario)
        optimum = planned("optimum", scenario.digest, (), about, work)
        labels = scenario.name, scenario.budget_hours.tolist()  # A digest leaves these out.
        for spec in specs:
            policy = {"policy": trainings[spec.label, spec.seed]} if spec.training else {}
            tags = window_tags | spec.tags
            once = None if spec.reusable else sweep  # No later sweep has a key with this in it.
            inputs = spec.label, spec.identity, scenario.digest, labels, tags, once
            about = spec.label, place if spec.seed is None else f"{place}, seed {spec.seed}"
            work = partial(jobs.score, *spec.agent, spec.label, scenario, tags)
            planned("run", inputs, spec.agent[2].packages, about, work, optimum=optimum, **policy)
    record = {
        "baseline": suite.baseline,
        "agents": [
            {"label": e.label, "seed": e.seed, "reusable": e.reusable, **e.identity} for e in specs
        ],
        "windows": [
            {"scenario": w.scenario.name, "digest": w.scenario.digest, **w.tags} for w in windows
        ],
        "code": {k: v for job in by_key.values() for k, v in job.work.args[0].items()},
    }
    return SweepPlan(list(by_key.values()), trainings, record)


def _agent_specs(suite: Suite, planner: AgentPlanner) -> list[AgentSpec]:
    specs: list[AgentSpec] = []
    labels: set[str] = set()
    for number, entry in enumerate(suite.agents, 1):
        with located(f"{suite.origin}: agents (entry {number})"):
            for point in entry.points():
                seeded = planner.specs(entry, point)
                _add_label(seeded[0].label, labels)
                specs += seeded
    if suite.baseline not in (None, *labels):
        raise InputError(f"{suite.origin}: {unknown('baseline', suite.baseline, sorted(labels))}")
    return specs


def _windows(suite: Suite) -> list[_Window]:
    windows: list[_Window] = []
    labels: set[str] = set()
    site_steps = 0
    for number, entry in enumerate(suite.scenarios, 1):
        with located(f"{suite.origin}: scenarios (entry {number})"):
            for index, point in enumerate(entry.points()):
                scenario = _scenario(suite, entry, point)
                # The first point stands for the rest, so that a huge grid is refused at once.
                copies = 1 if index else entry.size
                count = int(scenario.hours // (entry.window_hours or scenario.hours))
                count = len(windows) + copies * count
                _require_within("Scenarios × settings × windows", count, MAX_WINDOWS)
                size = site_steps + copies * scenario.price.size
                _require_within("Scenarios × settings × sites × steps", size, MAX_SITE_STEPS)
                site_steps += scenario.price.size
                _add_label(scenario.name, labels)
                tags = {f"scenario.{key}": value for key, value in recorded(point).items()}
                parts = cut(scenario, entry.window_hours, entry.history_hours or None, _CUT_KEYS)
                for k, window in enumerate(parts):
                    place = f"{scenario.name}, window {k}" if entry.window_hours else scenario.name
                    windows.append(_Window(window, place, {"window": k} | tags))
    return windows


def _scenario(suite: Suite, entry: ScenarioEntry, point: dict[str, Any]) -> Scenario:
    source, options = parse_source(entry.source, entry.settings | point)
    if isinstance(source, os.PathLike) or (isinstance(source, str) and source not in DATASETS):
        source = suite.locate(os.fspath(source)) if Path(source).suffix else source
    scenario = load_scenario(source, **{k: _built(k, value) for k, value in options.items()})
    # A scenario's own name already shows its flexibility and its split.
    shown = {k: v for k, v in point.items() if entry.label or k not in ("flexibility", "split")}
    return scenario.replace(name=labelled(entry.label, scenario.name, shown, options))


def _built(name: str, value: Any) -> Any:
    """Turn TOML tables into the objects that a Scenario takes."""
    if name == "models" and isinstance(value, list):
        return [_built("model", model) for model in value]
    kind = {"model": Model, "carbon_impact": Impact, "water_impact": Impact}.get(name)
    if kind is None or not isinstance(value, dict):
        return value
    for key in sorted(value.keys() - kind.__annotations__.keys()):
        raise InputError(unknown(f"key of {name}", key, kind.__annotations__))
    return kind(**value)


def _add_label(label: str, labels: set[str]) -> None:
    if label in labels:
        raise InputError(f"Two entries are called {label!r}. Give each its own label.")
    labels.add(label)


def _require_within(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"{what} come to {count:,}, and a sweep takes at most {limit:,}. Ask for fewer, or "
            "split the suite."
        )
