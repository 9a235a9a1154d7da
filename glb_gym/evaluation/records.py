"""One result as JSON's types, and back again from any version of the format."""

import base64
import math
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np

from glb_gym.errors import FormatError
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.summaries import Limits, Reference, ScenarioInfo
from glb_gym.evaluation.totals import Totals
from glb_gym.kernels import Array
from glb_gym.model.costs import TERMS

VERSION = 2

_COSTS = ("objective", *TERMS)
_TRAJECTORIES = ("served", "unserved", "shadow_prices", "allocations")
_NOT_FINITE = "$float"
_WORLD = re.compile(r"^world( (train|validation|test), synthetic demand|(\(.*\))?$)")


def result_to_dict(result: Result) -> dict[str, Any]:
    """Return all of a result. Its metrics are plain numbers, or None where undefined.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> result_to_dict(result)["scenario"]["steps"]
    6
    """
    metrics = {
        name: float(value) if value is not None and math.isfinite(value) else None
        for name, value in result.metrics().items()
    }
    arrays = {name: getattr(result, name) for name in _TRAJECTORIES}
    return {
        "version": VERSION,
        "agent": result.agent,
        "oracle": bool(result.oracle),
        "seen_in_training": _plain(result.seen_in_training),
        "foresight": result.foresight,
        **metrics,
        "carbon": result.carbon.tolist(),
        "water": result.water.tolist(),
        "site_energy_mwh": _plain(result.site_energy_mwh),
        "site_bills": _plain(result.site_bills),
        "baselines": {name: _plain(asdict(one)) for name, one in result.baselines.items()},
        "raised_totals": result.raised_totals,
        "bound": _plain(result.bound),
        "seconds": result.seconds,
        "tags": _plain(result.tags),
        "scenario": _plain(asdict(result.scenario)),
        "reference": _plain(asdict(result.reference)),
        "trajectories": {name: _pack(one) for name, one in arrays.items() if one is not None},
    }


def result_from_dict(record: Mapping[str, Any], where: str = "The result") -> Result:
    """Rebuild a result exactly. `where` names the record in the error, if it is damaged.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> result_from_dict(result_to_dict(result)).gap == result.gap
    True
    """
    try:
        return _result(_migrated(record))
    except KeyError as error:
        problem = f"it has no {error}"
    except (TypeError, ValueError, AttributeError, OverflowError, zlib.error) as error:
        problem = str(error).rstrip(".")
    raise FormatError(f"{where} is damaged: {problem}. Run it again, or restore a copy.")


def _migrated(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a record in the present version. One that names no version is of version 1."""
    if "version" in record:
        if record["version"] != VERSION:
            raise ValueError(f"its version is {record['version']!r}, and ours {VERSION}")
        return record
    scenario = record["scenario"]
    # Version 1 knew only the first revision of world, which must not be pooled with the second.
    name = _WORLD.sub(r"\g<0>, revision 1", scenario["name"])
    return {
        **record,
        "seen_in_training": None,
        "site_energy_mwh": None,
        "site_bills": None,
        "baselines": {},
        "foresight": None if record["oracle"] else "",
        # No scenario had limits or history yet, so these are known, and not unknown.
        "carbon_cost": 0.0,
        "water_cost": 0.0,
        "switching_cost": 0.0,
        "latency_mean": None,
        "latency_p95": None,
        "scenario": {**scenario, "name": name, "sources": None, "limits": _plain(asdict(Limits()))},
    }


def _result(record: Mapping[str, Any]) -> Result:
    scenario = _scenario(record["scenario"])
    steps, sites = scenario.steps, len(scenario.sites)
    reference, packed = record["reference"], record["trajectories"]
    optional = {"shadow_prices": (steps, 2, sites), "allocations": (steps, sites, -1)}
    arrays = {name: _unpack(packed, name, one) for name, one in optional.items() if name in packed}
    costs: dict[str, Any] = {name: _number(record, name) for name in _COSTS}
    return Result(
        agent=_typed(record, "agent", str),
        oracle=_typed(record, "oracle", bool),
        scenario=scenario,
        carbon=_numbers(record, "carbon", sites),
        water=_numbers(record, "water", sites),
        served=_unpack(packed, "served", (steps, sites, len(scenario.models))),
        unserved=_unpack(packed, "unserved", (steps,)),
        hindsight=Reference(
            _number(reference, "objective"),
            float(_restore(reference["lower_bound"])),
            _numbers(reference, "shadow_prices", 2, sites),
        ),
        shadow_prices=arrays.get("shadow_prices"),
        allocations=arrays.get("allocations"),
        bound=None if record["bound"] is None else float(_restore(record["bound"])),
        seconds=_number(record, "seconds"),
        tags=_restore(_typed(record, "tags", dict)),
        seen_in_training=_unless_none(_typed, record, "seen_in_training", bool),
        site_energy_mwh=_unless_none(_numbers, record, "site_energy_mwh", sites),
        site_bills=_unless_none(_numbers, record, "site_bills", sites),
        equity_blind={name: _totals(one) for name, one in record["baselines"].items()},
        foresight=_unless_none(_typed, record, "foresight", str),
        latency_mean=_unless_none(_number, record, "latency_mean"),
        latency_p95=_unless_none(_number, record, "latency_p95"),
        **costs,
    )


def _totals(stored: Mapping[str, Any]) -> Totals:
    return Totals(
        energy_mwh=_unless_none(_number, stored, "energy_mwh"),
        bill=_number(stored, "bill"),
        direct_cost=_number(stored, "direct_cost"),
        carbon=_number(stored, "carbon"),
        water=_number(stored, "water"),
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
        mu_carbon=_number(stored, "mu_carbon"),
        mu_water=_number(stored, "mu_water"),
        sources=_unless_none(_sources, stored, "sources"),
        limits=_limits(stored["limits"]),
    )
    sizes = (info.steps, info.step_minutes, len(info.sites), len(info.models))
    if min(sizes) < 1 or len(info.qualities) != len(info.models):
        raise ValueError("its scenario's sizes are impossible")
    return info


def _limits(stored: Mapping[str, Any]) -> Limits:
    sites = len(_typed(stored, "switching_cost", list))
    return Limits(
        switching_cost=tuple(_numbers(stored, "switching_cost", sites).tolist()),
        carbon_price=_number(stored, "carbon_price"),
        water_price=_number(stored, "water_price"),
        max_latency=_unless_none(_number, stored, "max_latency"),
        latency_digest=_unless_none(_typed, stored, "latency_digest", str),
        history_hours=_number(stored, "history_hours"),
    )


def _sources(stored: Mapping[str, Any], name: str) -> dict[str, tuple[str, ...]]:
    files = _typed(stored, name, dict)
    return {file: tuple(map(str, _typed(files, file, list))) for file in files}


def _unless_none(read: Callable[..., Any], stored: Mapping[str, Any], name: str, *how: Any) -> Any:
    return None if stored[name] is None else read(stored, name, *how)


def _number(stored: Mapping[str, Any], name: str) -> float:
    return _numbers(stored, name).item()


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
