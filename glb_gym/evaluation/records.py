"""One result as JSON's types, and back again from any version of the format."""

import base64
import math
import re
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from glb_gym.arrays import Array
from glb_gym.errors import FormatError
from glb_gym.evaluation.result import Result
from glb_gym.json_values import plain

VERSION = 3

_BY_SITE = ("carbon", "water", "offsite_water", "site_energy_mwh", "site_bills", "impacts")
_TRAJECTORIES = ("served", "unserved", "shadow_prices", "allocations", "capacity")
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
    record = {
        "version": VERSION,
        "agent": result.agent,
        "oracle": bool(result.oracle),
        "seen_in_training": result.seen_in_training,
        "foresight": result.foresight,
        **metrics,
        **{name: getattr(result, name) for name in _BY_SITE},
        "baselines": result.baselines,
        "raised_totals": result.raised_totals,
        "bound": result.bound,
        "seconds": result.seconds,
        "tags": result.tags,
        "scenario": result.scenario,
        "reference": result.reference,
        "trajectories": {name: _pack(one) for name, one in arrays.items() if one is not None},
    }
    return plain(record)


def result_from_dict(record: Mapping[str, Any], where: str = "The result") -> Result:
    """Rebuild a result exactly. `where` names the record in the error, if it is damaged.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> result_from_dict(result_to_dict(result)).gap == result.gap
    True
    """
    from pydantic import ValidationError

    from glb_gym.evaluation.schema import read_run

    try:
        return read_run(_migrated(record))
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except KeyError as error:
        problem = f"it has no {error}"
    except (TypeError, ValueError, OverflowError, zlib.error) as error:
        problem = str(error)
    problem = problem.replace("Value error, ", "").rstrip(".")
    raise FormatError(f"{where} is damaged: {problem}. Run it again, or restore a copy.")


def _migrated(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return a record in the present version. One that names no version is of version 1.

    All that version 3 added may be absent, and is then None.
    """
    if "version" in record:
        if record["version"] not in (2, VERSION):
            raise ValueError(f"its version is {record['version']!r}, and ours {VERSION}")
        return dict(record)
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
        "scenario": {**scenario, "name": name, "sources": None},
    }


def _pack(array: Array) -> str:
    doubles = np.asarray(array, dtype="<f8").tobytes()
    return base64.b64encode(zlib.compress(doubles, 1)).decode()
