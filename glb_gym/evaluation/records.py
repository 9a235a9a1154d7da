"""One result as a dictionary of strict JSON values, and back."""

import base64
import math
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np

from glb_gym.errors import FormatError
from glb_gym.evaluation.result import Reference, Result, ScenarioInfo
from glb_gym.kernels import Array

_COSTS = ("objective", "energy_cost", "quality_cost", "unserved_cost")
_TRAJECTORIES = ("served", "unserved", "shadow_prices", "allocations")
_NOT_FINITE = "$float"


def result_to_dict(result: Result) -> dict[str, Any]:
    """Return all of a result. Its metrics are plain numbers, or None where undefined."""
    metrics = {
        name: float(value) if value is not None and math.isfinite(value) else None
        for name, value in result.metrics().items()
    }
    arrays = {name: getattr(result, name) for name in _TRAJECTORIES}
    return {
        "agent": result.agent,
        "oracle": bool(result.oracle),
        **metrics,
        "carbon": result.carbon.tolist(),
        "water": result.water.tolist(),
        "bound": _plain(result.bound),
        "seconds": result.seconds,
        "tags": _plain(result.tags),
        "scenario": _plain(asdict(result.scenario)),
        "reference": _plain(asdict(result.reference)),
        "trajectories": {name: _pack(one) for name, one in arrays.items() if one is not None},
    }


def result_from_dict(record: Mapping[str, Any], where: str = "The result") -> Result:
    """Rebuild a result exactly. `where` names the record in the error, if it is damaged."""
    try:
        return _result(record)
    except KeyError as error:
        problem = f"it has no {error}"
    except (TypeError, ValueError, AttributeError, OverflowError, zlib.error) as error:
        problem = str(error).rstrip(".")
    raise FormatError(f"{where} is damaged: {problem}. Run it again, or restore a copy.")


def _result(record: Mapping[str, Any]) -> Result:
    scenario = _scenario(record["scenario"])
    steps, sites = scenario.steps, len(scenario.sites)
    reference, packed = record["reference"], record["trajectories"]
    optional = {"shadow_prices": (steps, 2, sites), "allocations": (steps, sites, -1)}
    arrays = {name: _unpack(packed, name, one) for name, one in optional.items() if name in packed}
    objective, energy, quality, unserved = (_numbers(record, name).item() for name in _COSTS)
    return Result(
        agent=_typed(record, "agent", str),
        oracle=_typed(record, "oracle", bool),
        scenario=scenario,
        objective=objective,
        energy_cost=energy,
        quality_cost=quality,
        unserved_cost=unserved,
        carbon=_numbers(record, "carbon", sites),
        water=_numbers(record, "water", sites),
        served=_unpack(packed, "served", (steps, sites, len(scenario.models))),
        unserved=_unpack(packed, "unserved", (steps,)),
        hindsight=Reference(
            _numbers(reference, "objective").item(),
            float(_restore(reference["lower_bound"])),
            _numbers(reference, "shadow_prices", 2, sites),
        ),
        shadow_prices=arrays.get("shadow_prices"),
        allocations=arrays.get("allocations"),
        bound=None if record["bound"] is None else float(_restore(record["bound"])),
        seconds=_numbers(record, "seconds").item(),
        tags=_restore(_typed(record, "tags", dict)),
    )


def _scenario(stored: Mapping[str, Any]) -> ScenarioInfo:
    info = ScenarioInfo(
        name=_typed(stored, "name", str),
        digest=_typed(stored, "digest", str),
        sites=tuple(map(str, _typed(stored, "sites", list))),
        models=tuple(map(str, _typed(stored, "models", list))),
        qualities=tuple(None if one is None else float(one) for one in stored["qualities"]),
        start=None if stored["start"] is None else datetime.fromisoformat(stored["start"]),
        steps=_typed(stored, "steps", int),
        step_minutes=_typed(stored, "step_minutes", int),
        mu_carbon=_numbers(stored, "mu_carbon").item(),
        mu_water=_numbers(stored, "mu_water").item(),
    )
    sizes = (info.steps, info.step_minutes, len(info.sites), len(info.models))
    if min(sizes) < 1 or len(info.qualities) != len(info.models):
        raise ValueError("its scenario's sizes are impossible")
    return info


def _typed(stored: Mapping[str, Any], name: str, kind: type) -> Any:
    if not isinstance(stored[name], kind):
        raise TypeError(f"{name!r} must be of type {kind.__name__}, not {stored[name]!r:.40}")
    return stored[name]


def _numbers(stored: Mapping[str, Any], name: str, *shape: int) -> Array:
    array = np.array(stored[name])
    if array.dtype.kind not in "if" or array.shape != shape or not np.isfinite(array).all():
        count = "×".join(map(str, shape))
        raise ValueError(f"{name!r} is not {f'{count} numbers' if shape else 'a number'}")
    return array.astype(np.float64)


def _pack(array: Array) -> str:
    doubles = np.asarray(array, dtype="<f8").tobytes()
    return base64.b64encode(zlib.compress(doubles, 1)).decode()


def _unpack(packed: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> Array:
    doubles = zlib.decompress(base64.b64decode(packed[name]))
    array = np.frombuffer(doubles, "<f8").reshape(shape).astype(np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"{name!r} holds values that are not numbers")
    return array


def _plain(value: Any) -> Any:
    """Turn a value into JSON's types. What has no such form becomes its text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {_NOT_FINITE: str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    return value.isoformat() if isinstance(value, datetime) else str(value)


def _restore(value: Any) -> Any:
    if isinstance(value, dict):
        if value.keys() == {_NOT_FINITE}:
            return float(value[_NOT_FINITE])
        return {key: _restore(item) for key, item in value.items()}
    return [_restore(item) for item in value] if isinstance(value, list) else value
