"""Checking a stored run against the fields of `Result`. It loads pydantic, which is slow."""

import base64
import zlib
from collections.abc import Mapping
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np
from pydantic import BaseModel, ConfigDict, create_model

from glb_gym.arrays import Array
from glb_gym.evaluation.result import TRAJECTORIES, Result
from glb_gym.evaluation.summaries import Reference, ScenarioInfo
from glb_gym.evaluation.totals import SiteTotals, Totals
from glb_gym.json_values import restored

_UNBOUNDED = ("bound", "lower_bound")


class _Head(BaseModel):
    """The parts of a run that are no plain number, text or array."""

    model_config = ConfigDict(allow_inf_nan=False)

    scenario: ScenarioInfo
    baselines: dict[str, dict[str, Any]]
    caveats: tuple[str, ...]


def read_run(record: Mapping[str, Any]) -> Result:
    """Check a record of the present version, and return its result."""
    head = _Head.model_validate(record)
    info, baselines = head.scenario, {}
    sites, limits = len(info.sites), info.limits
    by_site = [limits.switching_cost, limits.carbon_budget, limits.water_budget]
    by_site += [*limits.budget_hours, info.sizes or ()]
    if (
        min(info.steps, info.step_minutes, sites, len(info.models)) < 1
        or {len(info.qualities), len(info.resources or info.models)} != {len(info.models)}
        or {len(limits.hard_budgets), len(limits.budget_hours) or 2} != {2}
        or any(len(values) not in (0, sites) for values in by_site)
    ):
        raise ValueError("its scenario's sizes are impossible")
    info.impacts(np.zeros((2, sites)))  # This refuses another fleet's impact functions.
    for name, totals in head.baselines.items():
        sums = totals.get("by_site") and _read(SiteTotals, totals["by_site"], info)
        baselines[name] = _read(Totals, totals, info, by_site=sums)
    optimum = _read(Reference, record["reference"], info, digest=info.digest)
    parts = {"hindsight": optimum, "equity_blind": baselines, "caveats": head.caveats}
    return _read(Result, {**record, **record["trajectories"]}, info, scenario=info, **parts)


def _read(kind: type, stored: Mapping[str, Any], info: ScenarioInfo, **given: Any) -> Any:
    """Build a dataclass from the `given` fields, and from the others as they are stored."""
    model, arrays = _model(kind, tuple(given))
    values = dict(model.model_validate(restored(stored)))
    for name, value in values.items():
        if isinstance(value, float) and not np.isfinite(value) and name not in _UNBOUNDED:
            raise ValueError(f"{name} is {value}")
        if value is not None and name in arrays:
            axes = "2N" if kind is Reference else TRAJECTORIES.get(name, "N")
            values[name] = _array(name, value, axes, info)
    return kind(**values, **given)


@cache
def _model(kind: type, left_out: tuple[str, ...]) -> tuple[type[BaseModel], set[str]]:
    """Return a strict model of a dataclass's fields, and which of them are arrays.

    A field that may be None may also be absent.
    """
    hints = {name: hint for name, hint in get_type_hints(kind).items() if name not in left_out}
    arrays = {name for name, hint in hints.items() if hint in (Array, Array | None)}
    fields: dict[str, Any] = {}
    for name, hint in hints.items():
        stored = str | list[float] | list[list[float]] if name in arrays else hint
        fields[name] = (stored | None, None) if type(None) in get_args(hint) else (stored, ...)
    return create_model(kind.__name__, __config__=ConfigDict(strict=True), **fields), arrays


def _array(name: str, stored: str | list[Any], axes: str, info: ScenarioInfo) -> Array:
    """Return lists of numbers, or packed doubles, as an array that fits the run's scenario."""
    sizes = {"T": info.steps, "N": len(info.sites), "L": len(info.models), "2": 2, "J": -1}
    shape = tuple(sizes[axis] for axis in axes)
    if isinstance(stored, str):
        values = np.frombuffer(zlib.decompress(base64.b64decode(stored)), "<f8").reshape(shape)
    elif (values := np.array(stored)).shape != shape:
        raise ValueError(f"{name} is not {'×'.join(map(str, shape))} numbers")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds values that are not numbers")
    return np.array(values, np.float64)
