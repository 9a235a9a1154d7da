"""From each site's impact table to one impact function for the fleet."""

import numpy as np

from glb_gym.data.documents import key_path, located
from glb_gym.data.fleets.schema import Fleet
from glb_gym.errors import ScenarioError
from glb_gym.model import Impact


def fleet_impact(fleet: Fleet, key: str) -> Impact:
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
