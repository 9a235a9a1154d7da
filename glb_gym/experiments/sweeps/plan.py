"""From a suite to its jobs, each with the key under which its output is stored."""

import os
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from glb_gym.data.datasets import DATASETS, load_scenario, parse_source
from glb_gym.data.documents import located
from glb_gym.errors import InputError, unknown
from glb_gym.experiments.sweeps.agent_specs import AgentSpec, agent_specs, labelled, plain
from glb_gym.experiments.sweeps.fingerprints import code_fingerprints, digest
from glb_gym.experiments.sweeps.jobs import Job, OptimumJob, RunJob, TrainingJob
from glb_gym.experiments.sweeps.suite import ScenarioEntry, Suite
from glb_gym.model import Impact, Model, Scenario

# Rough cost per site and step, against a baseline's. It only sets the order of the jobs.
_EFFORT = {"optimum": 1000.0, "mpc": 30.0, "eglb-plus": 30.0, "eglb": 2.0}
_UNKNOWN_EFFORT = 10.0


@dataclass(frozen=True, eq=False)
class Task:
    """A job, with what the sweep must know to schedule and store it."""

    job: Job
    key: str
    """A digest of everything that can change the job's output."""
    subject: str
    """The agent's label, or what else the job is for."""
    place: str
    """The scenario, window and seed."""
    effort: tuple[bool, float]
    """Whether it trains, and a guess at its length."""
    needs: dict[str, "Task"] = field(default_factory=dict)
    """The tasks whose outputs fill these fields of the job."""


class Plan(NamedTuple):
    """A suite's tasks, and the record of what went into them."""

    tasks: list[Task]
    record: dict[str, Any]


class _Window(NamedTuple):
    scenario: Scenario
    pickled: bytes
    place: str
    tags: dict[str, Any]


def plan_suite(suite: Suite) -> Plan:
    """Check a suite, read all its inputs, and list its tasks in the order of the results."""
    specs, windows = _agent_specs(suite), _windows(suite)
    optima: dict[str, Task] = {}
    trainings: dict[str, Task] = {}
    pickled: dict[str, bytes] = {}
    policies = [_training(spec, pickled) for spec in specs]
    policies = [task and trainings.setdefault(task.key, task) for task in policies]
    runs = []
    for window in windows:
        optimum = _optimum(window)
        optimum = optima.setdefault(optimum.key, optimum)
        for spec, policy in zip(specs, policies, strict=True):
            needs = {"optimum": optimum} | ({"policy": policy} if policy else {})
            runs.append(_run(spec, window, needs))
    record = {
        "baseline": suite.baseline,
        "agents": [{"label": e.label, "seed": e.seed, **e.identity} for e in specs],
        "windows": [
            {"scenario": w.scenario.name, "digest": w.scenario.digest, **w.tags} for w in windows
        ],
        "code": code_fingerprints(),
    }
    return Plan([*trainings.values(), *optima.values(), *runs], record)


def _agent_specs(suite: Suite) -> list[AgentSpec]:
    specs: list[AgentSpec] = []
    data: dict[str, Any] = {}
    for number, entry in enumerate(suite.agents, 1):
        with located(f"{suite.origin}: agents (entry {number})"):
            for point in entry.points():
                seeded = agent_specs(suite, entry, point, data)
                _require_new(seeded[0].label, [spec.label for spec in specs])
                specs += seeded
    labels = list(dict.fromkeys(spec.label for spec in specs))
    if suite.baseline not in (None, *labels):
        raise InputError(f"{suite.origin}: {unknown('baseline', suite.baseline, labels)}")
    return specs


def _windows(suite: Suite) -> list[_Window]:
    windows: list[_Window] = []
    for number, entry in enumerate(suite.scenarios, 1):
        with located(f"{suite.origin}: scenarios (entry {number})"):
            for point in entry.points():
                scenario = _scenario(suite, entry, point)
                _require_new(scenario.name, [window.scenario.name for window in windows])
                windows += _cut(scenario, entry.window_hours, point)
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


def _cut(scenario: Scenario, hours: float | None, point: dict[str, Any]) -> Iterator[_Window]:
    if hours is not None:
        scenario.steps_in(hours, "window_hours")
    for index, window in enumerate(scenario.windows(hours) if hours else [scenario]):
        place = f"{scenario.name}, window {index}" if hours else scenario.name
        tags = {"window": index} | {f"scenario.{k}": plain(v) for k, v in point.items()}
        yield _Window(window, pickle.dumps(window), place, tags)


def _require_new(label: str, labels: list[str]) -> None:
    if label in labels:
        raise InputError(f"Two entries are called {label!r}. Give each its own label.")


def _key(kind: str, *inputs: Any) -> str:
    return digest([kind, code_fingerprints()[kind], *inputs])[:32]


def _optimum(window: _Window) -> Task:
    key = _key("optimum", window.scenario.digest)
    effort = False, _EFFORT["optimum"] * window.scenario.price.size
    return Task(OptimumJob(window.pickled), key, "The offline optimum", window.place, effort)


def _training(spec: AgentSpec, pickled: dict[str, bytes]) -> Task | None:
    if spec.recipe is None:
        return None
    data = spec.identity["data"]
    if data not in pickled:
        pickled[data] = pickle.dumps(spec.data)
    job, key = TrainingJob(spec.recipe, pickled[data]), _key("training", spec.identity)
    return Task(job, key, spec.label, f"seed {spec.seed}", (True, spec.recipe.steps))


def _run(spec: AgentSpec, window: _Window, needs: dict[str, Task]) -> Task:
    scenario, payload = window.scenario, spec.payload
    tags = window.tags | spec.tags
    inputs = spec.label, spec.identity, scenario.name, scenario.digest, tags
    key = _key("run", *inputs, [task.key for task in needs.values()])
    place = window.place if spec.seed is None else f"{window.place}, seed {spec.seed}"
    effort = _EFFORT.get(payload.name, 1.0 if payload.name.isalnum() else _UNKNOWN_EFFORT)
    job = RunJob(window.pickled, payload, spec.label, tags)
    return Task(job, key, spec.label, place, (False, effort * scenario.price.size), needs)
