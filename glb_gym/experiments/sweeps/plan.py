"""From a suite to its jobs, each with the key under which its output is stored."""

import os
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from glb_gym.data.datasets import DATASETS, load_scenario, parse_source
from glb_gym.data.documents import located
from glb_gym.errors import InputError, unknown
from glb_gym.experiments.sweeps.agent_specs import AgentPlanner, AgentSpec, labelled, recorded
from glb_gym.experiments.sweeps.fingerprints import digest
from glb_gym.experiments.sweeps.jobs import (
    Conditions,
    Fault,
    OptimumJob,
    RunJob,
    SeedJob,
    TrainingJob,
    execute,
)
from glb_gym.experiments.sweeps.payload import Payload
from glb_gym.experiments.sweeps.suite import ScenarioEntry, Suite
from glb_gym.model import Impact, Model, Scenario

MAX_AGENTS = 100_000
MAX_WINDOWS = 100_000
MAX_RUNS = 1_000_000
MAX_SITE_STEPS = 50_000_000
"""Of all a suite's scenarios together, which are held in memory."""

# Rough cost per site and step, against a baseline's. It only sets the order of the jobs.
_EFFORT = {"optimum": 1000.0, "mpc": 30.0, "eglb-plus": 30.0, "eglb": 2.0}
_UNKNOWN_EFFORT = 10.0


@dataclass(frozen=True, eq=False)
class Task:
    """A job, with what the sweep must know to schedule and store it.

    Attributes:
        job: What a worker runs.
        key: A digest of all that is known beforehand to decide the job's output.
        subject: The agent's label, or what else the job is for.
        place: The scenario, window and seed.
        effort: Whether it trains, and a guess at its length.
        needs: The tasks whose outputs fill these fields of the job.
    """

    job: OptimumJob | TrainingJob | RunJob
    key: str
    subject: str
    place: str
    effort: tuple[bool, float]
    needs: dict[str, "Task"] = field(default_factory=dict)


class Plan(NamedTuple):
    """A suite's tasks, and the record of what went into them."""

    tasks: list[Task]
    record: dict[str, Any]


class _Window(NamedTuple):
    scenario: Scenario
    pickled: bytes
    place: str
    tags: dict[str, Any]


def plan_suite(
    suite: Suite,
    conditions: Conditions | None = None,
    run: Callable[[SeedJob, Conditions], bytes | Fault] = execute,
) -> Plan:
    """Check a suite, read all its inputs, and list its tasks in the order of the results.

    `run` carries out the small jobs that import users' agents.
    """
    conditions = conditions or Conditions.now()

    def takes_seed(payload: Payload) -> bool:
        answer = run(SeedJob(payload), conditions)
        # If it cannot be imported, its jobs will fail and say why, while the others finish.
        return isinstance(answer, Fault) or bool(answer)

    code = {kind: digest([kind, versions]) for kind, versions in conditions.code.items()}
    most_agents = sum(entry.size * len(entry.seeds or suite.seeds) for entry in suite.agents)
    _require_within(f"{suite.origin}: agents × settings × seeds", most_agents, MAX_AGENTS)
    windows = _windows(suite, sum(entry.size for entry in suite.agents))
    specs = _agent_specs(suite, AgentPlanner(suite, takes_seed), len(windows))
    optima: dict[str, Task] = {}
    trainings: dict[str, Task] = {}
    pickled: dict[str, bytes] = {}
    policies = [_training(spec, pickled, code) for spec in specs]
    policies = [task and trainings.setdefault(task.key, task) for task in policies]
    runs = []
    for window in windows:
        optimum = _optimum(window, code)
        optimum = optima.setdefault(optimum.key, optimum)
        for spec, policy in zip(specs, policies, strict=True):
            needs = {"optimum": optimum} | ({"policy": policy} if policy else {})
            runs.append(_run(spec, window, needs, code, conditions.sweep))
    record = {
        "baseline": suite.baseline,
        "agents": [
            {"label": e.label, "seed": e.seed, "reusable": e.reusable, **e.identity} for e in specs
        ],
        "windows": [
            {"scenario": w.scenario.name, "digest": w.scenario.digest, **w.tags} for w in windows
        ],
        "code": conditions.code,
    }
    return Plan([*trainings.values(), *optima.values(), *runs], record)


def _agent_specs(suite: Suite, planner: AgentPlanner, windows: int) -> list[AgentSpec]:
    specs: list[AgentSpec] = []
    labels: set[str] = set()
    for number, entry in enumerate(suite.agents, 1):
        with located(f"{suite.origin}: agents (entry {number})"):
            for index, point in enumerate(entry.points()):
                seeded = planner.specs(entry, point)
                if not index:
                    runs = (len(specs) + len(seeded) * entry.size) * windows
                    _require_within("Agents × settings × seeds × windows", runs, MAX_RUNS)
                _add_label(seeded[0].label, labels)
                specs += seeded
    if suite.baseline not in (None, *labels):
        raise InputError(f"{suite.origin}: {unknown('baseline', suite.baseline, sorted(labels))}")
    return specs


def _windows(suite: Suite, agents: int) -> list[_Window]:
    windows: list[_Window] = []
    labels: set[str] = set()
    site_steps = 0
    for number, entry in enumerate(suite.scenarios, 1):
        with located(f"{suite.origin}: scenarios (entry {number})"):
            for index, point in enumerate(entry.points()):
                scenario = _scenario(suite, entry, point)
                # The first point stands for the rest, so that a huge grid is refused at once.
                copies, (past, steps) = 1 if index else entry.size, _extent(scenario, entry)
                count = len(windows) + copies * ((scenario.steps - past) // steps)
                _require_within("Scenarios × settings × windows", count, MAX_WINDOWS)
                _require_within("Agents × settings × windows", agents * count, MAX_RUNS)
                size = site_steps + copies * scenario.price.size
                _require_within("Scenarios × settings × sites × steps", size, MAX_SITE_STEPS)
                site_steps += scenario.price.size
                _add_label(scenario.name, labels)
                windows += _cut(scenario, entry, point)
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


def _extent(scenario: Scenario, entry: ScenarioEntry) -> tuple[int, int]:
    """Return the steps of history before each window, and the steps in it."""
    past = scenario.steps_before(entry.history_hours, "history_hours")
    steps = scenario.steps - past
    if entry.window_hours:
        steps = scenario.steps_in(entry.window_hours, "window_hours")
    if not 0 < steps <= scenario.steps - past:
        raise InputError(
            f"history_hours={entry.history_hours:g} leaves no whole window in the "
            f"{scenario.hours:g} hours of {scenario.name}. Shorten it or window_hours."
        )
    return past, steps


def _cut(scenario: Scenario, entry: ScenarioEntry, point: dict[str, Any]) -> Iterator[_Window]:
    hours, (past, steps) = entry.window_hours, _extent(scenario, entry)
    windows = [scenario]
    if hours or past:
        windows = scenario.windows(steps * scenario.step_hours, entry.history_hours)
    for index, window in enumerate(windows):
        place = f"{scenario.name}, window {index}" if hours else scenario.name
        tags = {"window": index} | {f"scenario.{k}": v for k, v in recorded(point).items()}
        yield _Window(window, pickle.dumps(window), place, tags)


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


def _key(*inputs: Any) -> str:
    return digest(inputs)[:32]


def _optimum(window: _Window, code: dict[str, str]) -> Task:
    key = _key(code["optimum"], window.scenario.digest)
    effort = False, _EFFORT["optimum"] * window.scenario.price.size
    return Task(OptimumJob(window.pickled), key, "The offline optimum", window.place, effort)


def _training(spec: AgentSpec, pickled: dict[str, bytes], code: dict[str, str]) -> Task | None:
    if spec.recipe is None:
        return None
    data = spec.identity["data"]
    if data not in pickled:
        pickled[data] = pickle.dumps(spec.data)
    job, key = TrainingJob(spec.recipe, pickled[data]), _key(code["training"], spec.identity)
    return Task(job, key, spec.label, f"seed {spec.seed}", (True, spec.recipe.steps))


def _run(
    spec: AgentSpec, window: _Window, needs: dict[str, Task], code: dict[str, str], sweep: str
) -> Task:
    scenario, payload = window.scenario, spec.payload
    tags = window.tags | spec.tags
    inputs = spec.label, spec.identity, scenario.name, scenario.digest, tags
    once = None if spec.reusable else sweep  # No later sweep finds an output under such a key.
    key = _key(code["run"], *inputs, [task.key for task in needs.values()], once)
    place = window.place if spec.seed is None else f"{window.place}, seed {spec.seed}"
    effort = _EFFORT.get(payload.name, 1.0 if payload.name.isalnum() else _UNKNOWN_EFFORT)
    job = RunJob(window.pickled, payload, spec.label, tags)
    return Task(job, key, spec.label, place, (False, effort * scenario.price.size), needs)
