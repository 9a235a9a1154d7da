"""What makes a synthetic fleet harder: unequal sites, shocks, convex impacts and budgets.

Each function takes the keywords of a fleet's `Scenario`, and returns those that it changes.
"""

from typing import Any

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.model import Impact, Scenario

Keywords = dict[str, Any]
_KINDS = "carbon", "water"


def with_challenges(
    fleet: Keywords, source: Scenario, chance: float, rng: np.random.Generator
) -> Keywords:
    """Return a fleet that has each challenge with this chance. A chance of 0 draws nothing."""
    for challenge in (_unequal_sites, _convex_impacts, _budgets, _shocks):
        if chance and rng.random() < chance:
            fleet = fleet | challenge(fleet, source, rng)
    return fleet


def _unequal_sites(fleet: Keywords, source: Scenario, rng: np.random.Generator) -> Keywords:
    """Sizes that differ up to some hundredfold. Mostly, footprints then count per MW."""
    factors = rng.lognormal(0, rng.uniform(0.5, 1.7), len(fleet["capacity"]))
    capacity = fleet["capacity"] * factors
    weights = capacity.mean() / capacity if rng.random() < 0.8 else 1.0
    impacts = {f"{kind}_impact": fleet[f"{kind}_impact"].times(weights) for kind in _KINDS}
    return {"capacity": capacity, "demand": fleet["demand"] * factors, **impacts}


def _convex_impacts(fleet: Keywords, source: Scenario, rng: np.random.Generator) -> Keywords:
    """A kink near the mean site's impact, or now and then a power."""
    impacts = {}
    for kind in rng.permutation(_KINDS)[: 1 + (rng.random() < 0.8)]:
        weight = np.broadcast_to(fleet[f"{kind}_impact"].weight, len(fleet["capacity"]))
        knee = (weight * _at_home(fleet, kind)).mean() * rng.lognormal(0, 0.25) / weight
        if rng.random() < 0.2:
            exponent = rng.uniform(1.2, 3)
            impact = Impact(weight * knee ** (1 - exponent), exponent)
        else:
            impact = Impact(weight, breakpoints=knee[:, None], slopes=[1, rng.uniform(2, 30)])
        impacts[f"{kind}_impact"] = impact
    return impacts


def _budgets(fleet: Keywords, source: Scenario, rng: np.random.Generator) -> Keywords:
    """Budgets near what each site's own demand would cause, mostly in place of the equity cost."""
    changes: Keywords = {"mu_carbon": 0, "mu_water": 0} if rng.random() < 0.65 else {}
    for index in rng.permutation(2)[: 1 + (rng.random() < 0.85)]:
        kind, usual = _KINDS[index], _at_home(fleet, _KINDS[index])
        budgets = usual * rng.lognormal(rng.normal(0.12, 0.17), rng.uniform(0.1, 0.45), len(usual))
        exempt = rng.random(len(usual)) < (0.4 if rng.random() < 0.15 else 0.0)
        price = source.fleet.overrun_prices[index] * rng.lognormal(0, 0.5)
        changes[f"{kind}_budget"] = np.where(exempt, np.inf, budgets)
        changes[f"{kind}_overrun_price"] = price
    return changes


def _shocks(fleet: Keywords, source: Scenario, rng: np.random.Generator) -> Keywords:
    """Outages, and heat waves that raise price and water, at one site each."""
    steps, sites = fleet["price"].shape

    def events(hours_apart: float, shortest: float, longest: float) -> Mask:
        struck, hours = np.zeros((steps, sites), bool), np.arange(steps) * source.step_hours
        for _ in range(rng.poisson(sites * (hours[-1] + longest) / hours_apart)):
            began = rng.uniform(-longest, hours[-1])
            lasts = rng.uniform(shortest, longest)
            struck[(hours >= began) & (hours < began + lasts), rng.integers(sites)] = True
        return struck

    heat = np.where(events(rng.uniform(1500, 4000), 48, 400), rng.uniform(1.5, 4), 1.0)
    return {
        "capacity": fleet["capacity"] * ~events(rng.uniform(1000, 3000), 6, 150),
        "price": fleet["price"] * heat,
        "water": fleet["water"] * heat ** rng.uniform(0.3, 1),
        "unserved_price": np.abs(fleet["price"]).mean() * rng.uniform(50, 300),
    }


def _at_home(fleet: Keywords, kind: str) -> Array:
    """Return each site's hourly footprint if it served its own gateway. It is never quite 0."""
    return (fleet[kind] * fleet["demand"]).mean(axis=0) + 1e-9
