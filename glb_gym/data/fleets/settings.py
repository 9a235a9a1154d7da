"""The arguments of a fleet's scenario that do not vary with time."""

from typing import Any

import numpy as np

from glb_gym.data.documents import Findings, key_path, located
from glb_gym.data.fleets.quantities import BUDGET_UNITS
from glb_gym.data.fleets.routes import route_settings
from glb_gym.data.fleets.schema import FleetTables
from glb_gym.errors import ScenarioError
from glb_gym.model import Impact, Model, llama2


def fixed_settings(fleet: FleetTables, findings: Findings) -> dict[str, Any]:
    """Return the keywords for `Scenario`. Weighing the sites per MW is left to the caller."""
    plain = {"mu_carbon", "mu_water", "worst_sites", "unserved_price", "right_sizing"}
    plain |= {"carbon_price", "water_price", "max_latency"}
    plain |= {"carbon_overrun_price", "water_overrun_price", "water_budget_scope"}
    settings = fleet.model_dump(include=plain, exclude_none=True)
    for key in ("idle_power", "dynamic_power"):
        settings[key] = [getattr(site, key) for site in fleet.sites.values()]
    for key in ("carbon_impact", "water_impact"):
        with findings.collecting():
            settings[key] = _fleet_impact(fleet, key)
    with findings.collecting():
        if fleet.llama2:
            settings["models"] = llama2(fleet.llama2.penalty_weight)
        elif fleet.models:
            settings["models"] = [Model(**model.model_dump()) for model in fleet.models]

    for key in ("switching_cost", "carbon_budget", "water_budget"):
        with findings.collecting(key):
            settings[key] = _for_each_site(fleet, key)
    both = [settings.get(key, []) for key in BUDGET_UNITS]
    settings["budget_hours"] = [[getattr(limit, "hours", 0) for limit in kind] for kind in both]
    settings |= {"sites": list(fleet.sites), "gateways": list(fleet.gateways)}
    return settings | route_settings(fleet, findings)


def _for_each_site(fleet: FleetTables, key: str) -> list[float]:
    """Return each site's own value, or else the fleet's."""
    count = len(fleet.sites)
    if len(getattr(fleet, key)) not in (1, count):
        raise ScenarioError(f"Give one number, or one for each of the {count} sites.")
    shared = getattr(fleet, key) * (count // len(getattr(fleet, key)))
    given = [getattr(site, key) for site in fleet.sites.values()]
    return [usual if value is None else value for value, usual in zip(given, shared, strict=True)]


def _fleet_impact(fleet: FleetTables, key: str) -> Impact:
    """Return the `carbon_impact` or the `water_impact` of every site."""
    shared = getattr(fleet, key).model_dump(exclude_none=True)
    with located(key):
        common = _impact(**shared)
    impacts = []
    for name, site in fleet.sites.items():
        at_site = getattr(site, key).model_dump(exclude_none=True)
        with located(key_path("sites", name, key)):
            # A site that gives its own shape keeps only the fleet's weight.
            inherited = {"weight": common.weight} if at_site.keys() - {"weight"} else shared
            impacts.append(_impact(**inherited | at_site))
    if len(set(impacts)) == 1:
        return impacts[0]
    pieces = max(len(impact.slopes) for impact in impacts)
    breakpoints, slopes = zip(*(_padded(impact, pieces) for impact in impacts), strict=True)
    if pieces > 1 and any(impact.exponent != 1 for impact in impacts):
        raise ScenarioError(f"{key}: some sites have an exponent and others points. Use one form.")
    return Impact(
        weight=[impact.weight for impact in impacts],
        exponent=[impact.exponent for impact in impacts],
        breakpoints=breakpoints,
        slopes=slopes,
    )


def _impact(
    weight: float = 1.0, exponent: float | None = None, points: list[list[float]] | None = None
) -> Impact:
    if points is None:
        return Impact(weight, 1.0 if exponent is None else exponent)
    if exponent is not None:
        raise ScenarioError("Give an exponent or points, not both.")
    return Impact.through(points, weight)


def _padded(impact: Impact, pieces: int) -> tuple[list[float], list[float]]:
    """Return the same curve in `pieces` pieces, by cutting up its last."""
    extra = pieces - len(impact.slopes)
    cuts = max(impact.breakpoints, default=1.0) * np.arange(2, extra + 2)
    return [*impact.breakpoints, *cuts], [*impact.slopes, *impact.slopes[-1:] * extra]
