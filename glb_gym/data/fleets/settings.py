"""The arguments of a fleet's scenario that do not vary with time."""

from typing import Any

import numpy as np

from glb_gym.data.documents import Findings, key_path, located
from glb_gym.data.fleets.document import Keys
from glb_gym.data.fleets.schema import Fleet, Gateway
from glb_gym.errors import ScenarioError, unknown
from glb_gym.model import Impact, Model, llama2


def fixed_settings(fleet: Fleet, faulty: set[Keys], findings: Findings) -> dict[str, Any]:
    """Return the keywords for `Scenario`. `faulty` are the places that were set aside."""
    plain = {"mu_carbon", "mu_water", "unserved_price", "right_sizing"}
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

    sites, allowed, nearest = list(fleet.sites), [], []
    for name, gateway in fleet.gateways.items():
        routes = set(gateway.routes or sites)
        named = dict.fromkeys([*(gateway.routes or ()), gateway.nearest])
        strangers = [site for site in named if site is not None and site not in fleet.sites]
        for site in strangers:
            with findings.collecting(key_path("gateways", name)):
                raise ScenarioError(unknown("site", site, sites))
        # Routes in doubt are taken as open, so that they cause no false report of overload.
        allowed.append([site in routes or bool(strangers) for site in sites])
        if (
            not strangers
            and not {("gateways", name, "routes"), ("gateways", name, "nearest")} & faulty
        ):
            with findings.collecting(key_path("gateways", name)):
                nearest.append(sites.index(_nearest(name, gateway, sites)))
    return settings | {
        "sites": sites,
        "gateways": list(fleet.gateways),
        "allowed": np.transpose(allowed),
        "nearest": nearest,
    }


def _nearest(name: str, gateway: Gateway, sites: list[str]) -> str:
    """Return the site that is named, or has the gateway's name, or is the first of its routes."""
    routes = gateway.routes or sites
    if gateway.nearest is not None:
        if gateway.nearest not in routes:
            raise ScenarioError(f"Its nearest site, {gateway.nearest!r}, is not in routes. Add it.")
        return gateway.nearest
    if name in routes:
        return name
    if gateway.routes is None and len(sites) > 1:
        raise ScenarioError(f"Name its nearest site, as in nearest = {sites[0]!r}.")
    return routes[0]


def _fleet_impact(fleet: Fleet, key: str) -> Impact:
    """Return the `carbon_impact` or the `water_impact` of every site."""
    shared = getattr(fleet, key).model_dump(exclude_none=True)
    with located(key):
        common = _impact(**shared)
    impacts = []
    for name, site in fleet.sites.items():
        own = getattr(site, key).model_dump(exclude_none=True)
        with located(key_path("sites", name, key)):
            # A site that gives its own shape keeps only the fleet's weight.
            inherited = {"weight": common.weight} if own.keys() - {"weight"} else shared
            impacts.append(_impact(**inherited | own))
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
