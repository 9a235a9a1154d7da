"""What a stored run must hold. Only reading imports this, since pydantic is slow to load."""

import base64
import zlib
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    AllowInfNan,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationInfo,
    field_validator,
)

from glb_gym.arrays import Array
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.summaries import Reference, ScenarioInfo
from glb_gym.evaluation.totals import SiteTotals, Totals
from glb_gym.json_values import restored


def _shaped(axes: str, values: Any, validation: ValidationInfo) -> Array:
    """Return lists of numbers, or packed doubles, as an array that fits the run's scenario."""
    info: Any = validation.context
    sizes = {"T": info.steps, "N": len(info.sites), "L": len(info.models), "2": 2, "J": -1}
    shape = tuple(sizes[axis] for axis in axes)
    if isinstance(values, str):
        values = np.frombuffer(zlib.decompress(base64.b64decode(values)), "<f8").reshape(shape)
    elif np.shape(values) != shape:
        raise ValueError(f"it is not {'×'.join(map(str, shape))} numbers")
    if not np.isfinite(values).all():
        raise ValueError("it holds values that are not numbers")
    return np.array(values, np.float64)


def _array(axes: str) -> AfterValidator:
    return AfterValidator(partial(_shaped, axes))


def _made(kind: type) -> AfterValidator:
    return AfterValidator(lambda stored: kind(**dict(stored)))


_Unbounded = Annotated[float, AllowInfNan(), BeforeValidator(restored)]
_BySite = Annotated[list[float], _array("N")]
_ByKindAndSite = Annotated[list[list[float]], _array("2N")]


class _Head(BaseModel):
    """The part of a run that gives the rest its sizes."""

    model_config = ConfigDict(allow_inf_nan=False)

    scenario: ScenarioInfo

    @field_validator("scenario")
    @classmethod
    def _is_possible(cls, info: ScenarioInfo) -> ScenarioInfo:
        sites, limits = len(info.sites), info.limits
        by_site = limits.switching_cost, limits.carbon_budget, limits.water_budget
        if (
            min(info.steps, info.step_minutes, sites, len(info.models)) < 1
            or {len(info.qualities), len(info.resources or info.models)} != {len(info.models)}
            or any(len(one) not in (0, sites) for one in by_site)
        ):
            raise ValueError("its sizes are impossible")
        info.impacts(np.zeros((2, sites)))  # This refuses another fleet's impact functions.
        return info


class _Stored(BaseModel):
    """Fields that have the names of a result's. Those with a default may be absent."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class _Reference(_Stored):
    objective: float
    lower_bound: _Unbounded
    shadow_prices: _ByKindAndSite
    footprints: _ByKindAndSite | None = None


class _SiteTotals(_Stored):
    served_mwh: _BySite
    energy_mwh: _BySite | None
    bill: _BySite | None
    carbon: _BySite
    water: _BySite
    offsite_water: _BySite | None
    carbon_impact: _BySite | None
    water_impact: _BySite | None


class _Totals(_Stored):
    energy_mwh: float | None
    bill: float
    direct_cost: float
    carbon: float
    water: float
    by_site: Annotated[_SiteTotals, _made(SiteTotals)] | None = None


class _Trajectories(_Stored):
    served: Annotated[str, _array("TNL")]
    unserved: Annotated[str, _array("T")]
    shadow_prices: Annotated[str, _array("T2N")] | None = None
    allocations: Annotated[str, _array("TNJ")] | None = None
    capacity: Annotated[str, _array("TN")] | None = None


class _Run(_Stored):
    agent: str
    oracle: bool
    seen_in_training: bool | None
    foresight: str | None
    objective: float
    energy_cost: float
    quality_cost: float
    unserved_cost: float
    carbon_cost: float
    water_cost: float
    switching_cost: float
    latency_mean: float | None
    latency_p95: float | None
    carbon: _BySite
    water: _BySite
    offsite_water: _BySite | None = None
    site_energy_mwh: _BySite | None
    site_bills: _BySite | None
    bound: _Unbounded | None
    seconds: float
    tags: Annotated[dict[str, Any], AfterValidator(restored)]
    reference: _Reference
    baselines: dict[str, Annotated[_Totals, _made(Totals)]]
    trajectories: _Trajectories


def read_run(record: Mapping[str, Any]) -> Result:
    """Check a record of the present version, and return its result."""
    scenario = _Head.model_validate(record).scenario
    run = dict(_Run.model_validate(record, context=scenario))
    return Result(
        scenario=scenario,
        hindsight=Reference(**dict(run.pop("reference")), digest=scenario.digest),
        equity_blind=run.pop("baselines"),
        **dict(run.pop("trajectories")),
        **run,
    )
