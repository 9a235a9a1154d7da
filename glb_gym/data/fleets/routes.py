"""Each gateway's routes, their latency, and its nearest site."""

from typing import Any

import numpy as np

from glb_gym.data.documents import Findings, key_path
from glb_gym.data.fleets.review import listed
from glb_gym.data.fleets.schema import FleetTables, GatewayTable
from glb_gym.errors import ScenarioError, unknown

UNKNOWN_LATENCY = 1e6
"""The ms of a closed route for which the file gives none."""


def route_settings(fleet: FleetTables, findings: Findings) -> dict[str, Any]:
    """Return `allowed`, `nearest` and, if the file gives it, `latency`."""
    sites, gateways = list(fleet.sites), _with_latency_rows(fleet)
    has_latency = any(gateway.latency is not None for gateway in gateways.values())

    allowed, nearest, latency = [], [], []
    for name, gateway in gateways.items():
        place = key_path("gateways", name)
        named = dict.fromkeys([*(gateway.routes or ()), *(gateway.latency or ()), gateway.nearest])
        strangers = [site for site in named if site is not None and site not in fleet.sites]
        for site in strangers:
            findings.add(place, ScenarioError(unknown("site", site, sites)))
        # Routes in doubt are taken as open, so that they cause no false report of overload.
        routes = set(sites if strangers else gateway.routes or sites)
        allowed.append([site in routes for site in sites])
        if strangers:
            continue
        with findings.collecting(place):
            if has_latency:
                latency.append(_latencies(gateway, sites))
            nearest.append(sites.index(_nearest(name, gateway, sites)))

    settings = {"allowed": np.transpose(allowed), "nearest": nearest}
    if len(latency) == len(gateways):
        settings["latency"] = np.transpose(latency)
    elif has_latency:
        settings["max_latency"] = None  # The problem is the latency, and not its limit.
    return settings


def _with_latency_rows(fleet: FleetTables) -> dict[str, GatewayTable]:
    """Return the gateways, each with its column of the fleet's table of latencies, if any."""
    if fleet.latency is None:
        return fleet.gateways
    by_gateway = zip(*fleet.latency, strict=True)
    columns = (dict(zip(fleet.sites, column, strict=True)) for column in by_gateway)
    return {
        name: gateway.model_copy(update={"latency": column})
        for (name, gateway), column in zip(fleet.gateways.items(), columns, strict=True)
    }


def _latencies(gateway: GatewayTable, sites: list[str]) -> list[float]:
    given = gateway.latency or {}
    if missing := [site for site in gateway.routes or sites if site not in given]:
        raise ScenarioError(
            f"The latency to {listed(missing)} is missing. Give it for every route, as in "
            f"latency = {{ {key_path(missing[0])} = 40 }}, or list fewer sites under routes."
        )
    return [given.get(site, UNKNOWN_LATENCY) for site in sites]


def _nearest(name: str, gateway: GatewayTable, sites: list[str]) -> str:
    """Return the site that is named, or the quickest, or the gateway's namesake, or its first."""
    routes, latency = gateway.routes or sites, gateway.latency
    if gateway.nearest is not None:
        if gateway.nearest not in routes:
            raise ScenarioError(f"Its nearest site, {gateway.nearest!r}, is not in routes. Add it.")
        return gateway.nearest
    if latency is not None:
        return min(routes, key=lambda site: (latency[site], site != name))
    if name in routes:
        return name
    if gateway.routes is None and len(sites) > 1:
        raise ScenarioError(f"Name its nearest site, as in nearest = {sites[0]!r}.")
    return routes[0]
