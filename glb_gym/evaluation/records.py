"""One result as JSON's types, and back again from any version of the format."""

import base64
import math
import re
import zlib
from collections.abc import Mapping
from dataclasses import fields
from itertools import chain
from typing import Any

import numpy as np

from glb_gym.arrays import Array
from glb_gym.errors import FormatError
from glb_gym.evaluation.result import TRAJECTORIES, Result
from glb_gym.json_values import plain

VERSION = 4

_STORED_APART = (*TRAJECTORIES, "hindsight", "equity_blind")
_DERIVED = ("impacts", "baselines", "raised_totals", "reference")
_WORLD = re.compile(
    r"^(world|cloud|(world|cloud|year|unequal|steep|shocks|budgets)-v0)"
    r"( (train|validation|test)(, synthetic demand)?|(\(.*\))?$)"
)
_MISTAKE = re.compile(r"Warning: (Likely mistake: |Demand is tiny|.*, which is implausibly )")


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
    arrays = {name: getattr(result, name) for name in TRAJECTORIES}
    names = [field.name for field in fields(Result) if field.name not in _STORED_APART]
    record = {name: getattr(result, name) for name in (*names, *_DERIVED)} | metrics
    packed = {name: _pack(array) for name, array in arrays.items() if array is not None}
    return plain({"version": VERSION, **record, "trajectories": packed})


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
    except (AttributeError, TypeError, ValueError, OverflowError, zlib.error) as error:
        problem = str(error)
    raise FormatError(
        f"{where} is damaged: {problem.rstrip('.')}. Run it again, or restore a copy."
    )


def _migrated(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a record in the present version. One that names no version is of version 1."""
    version = stored.get("version", 1)
    if version == VERSION:
        return stored
    if version not in range(1, VERSION):
        raise ValueError(f"its version is {version!r}, and ours {VERSION}")
    scenario = dict(stored["scenario"])
    record = {**stored, "scenario": scenario}
    if "revision 1" not in scenario["name"]:  # Its prices were others, so it must not be pooled.
        revision = "revision 1" if version == 1 else "as in 0.1.0"
        scenario["name"] = _WORLD.sub(rf"\g<0>, {revision}", scenario["name"])
    if version == 1:  # No scenario had limits yet, so their costs are known.
        record |= {"baselines": {}, "foresight": None if record["oracle"] else ""}
        record |= {"carbon_cost": 0.0, "water_cost": 0.0, "switching_cost": 0.0}
    sources, caveats = scenario.get("sources"), []
    if sources is None:
        caveats.append(
            "Some runs were stored without their sources, their sites' bills, today's routing and "
            "the hours that their agents trained on. Evaluate again to get them."
        )
    if scenario.get("carbon_impact") is None:
        caveats.append(
            "Some runs were stored without their impact functions, and without today's routing "
            "site by site. “Worst” then means the largest footprint. Evaluate again to get them."
        )
    if settings := scenario.get("settings"):  # The overrun prices are among the limits alone.
        scenario["settings"] = {key: text for key, text in settings.items() if "overrun" not in key}
    scenario["sources"] = sources or {}
    # A fleet file with a likely mistake used to be scored.
    caveats += filter(_MISTAKE.match, chain(*scenario["sources"].values()))
    return record | {"caveats": caveats, "unlike_training": False}


def _pack(array: Array) -> str:
    doubles = np.asarray(array, dtype="<f8").tobytes()
    return base64.b64encode(zlib.compress(doubles, 1)).decode()
