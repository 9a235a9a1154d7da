"""Version 1's domain randomisation: synthetic fleets recombined from training traces."""

import numpy as np

from glb_gym.arrays import Array
from glb_gym.model import Impact, Scenario
from glb_gym.training.diverse_fleets import MOST_SITES, regional_routes


def randomized_fleet(
    source: Scenario, hours: float, rng: np.random.Generator
) -> tuple[Scenario, float]:
    """Return a synthetic fleet made of `source`'s traces, and a horizon near `hours`.

    The number of sites, their sizes, the level and swing of each signal, the demand, the weights,
    the routes and the horizon all vary. Only `source` is drawn on.

    >>> from glb_gym import load_scenario
    >>> source = load_scenario("synthetic", seed=1)
    >>> fleet, hours = randomized_fleet(source, 48, np.random.default_rng(0))
    >>> 3 <= len(fleet.sites) <= 12, hours <= fleet.hours
    (True, True)
    """
    sites = int(rng.integers(3, MOST_SITES + 1) if rng.random() < 0.4 else rng.integers(8, 13))
    hours *= min(np.exp(rng.normal(-0.1, 0.35)), 2)
    hours = int(np.clip(hours / source.step_hours, 1, source.steps)) * source.step_hours
    steps = min(source.steps, source.steps_in(hours) * 6)
    zones = rng.permutation(np.tile(np.arange(len(source.sites)), sites))[:sites]
    if rng.random() < 0.5:
        zones = np.resize(rng.permutation(len(source.sites)), sites)
    first = rng.integers(source.steps - steps + 1, size=sites if rng.random() < 0.6 else 1)
    rows = np.arange(steps)[:, None] + first
    signals = source.signals

    def recombine(trace: Array, spread: float) -> Array:
        """Rescale each site's swing, draw the sites' levels together, and scatter them again."""
        values = trace[rows, zones]
        levels = np.abs(values).mean(axis=0) + 1e-9
        swing = np.exp(rng.normal(0, 0.25, sites)).clip(0.5, 1.4)
        shapes = np.sign(values) * np.abs(values / levels) ** swing
        likeness = rng.uniform(0, 0.8) if rng.random() < 0.5 else 0.0
        levels = levels ** (1 - likeness) * levels.mean() ** likeness
        return shapes * levels * np.exp(rng.normal(0, spread, sites))

    capacity = np.exp(rng.normal(0, 0.4, sites)) if rng.random() < 0.3 else np.ones(sites)
    weights = np.exp(rng.normal(0, 0.6, 2)) * (rng.random(2) > 0.03)
    stress = np.exp(rng.normal(0, 0.4, sites)) if rng.random() < 0.15 else 1.0
    scenario = Scenario(
        price=recombine(signals.price, 0.3) * np.exp(rng.normal(0.1, 0.3)),
        carbon=recombine(signals.carbon, 0.2),
        water=recombine(signals.water, 0.2),
        demand=_usage(source, rows, sites, rng) * capacity,
        capacity=capacity,
        allowed=regional_routes(sites, rng) if rng.random() < 0.15 else None,
        mu_carbon=source.mu_carbon * weights[0],
        mu_water=source.mu_water * weights[1],
        water_impact=Impact(weight=stress),
        step_minutes=source.step_minutes,
        name=f"synthetic fleet from {source.name}",
    )
    return scenario, hours


def _usage(source: Scenario, rows: np.ndarray, sites: int, rng: np.random.Generator) -> Array:
    """Return each gateway's demand over its own site's capacity, which is always feasible."""
    gateways = rng.integers(len(source.gateways), size=sites if rng.random() < 0.7 else 1)
    shapes = source.demand[rows[:, :1], gateways]
    shapes = shapes / np.maximum(shapes.mean(axis=0), 1e-200)
    # A wander that all gateways share, with a memory of hours to days.
    lags = np.arange(min(len(rows), 200))
    memory = np.exp(-lags * source.step_hours / np.exp(rng.uniform(0.5, 3.7)))
    noise = rng.normal(size=len(rows) + len(lags) - 1)
    wander = np.convolve(noise, memory / np.linalg.norm(memory), "valid")
    strength = rng.uniform(0, 0.3) if rng.random() < 0.5 else 0.0
    usage = rng.uniform(0.45, 0.8) * shapes * np.exp(strength * wander[:, None])
    return np.broadcast_to(usage.clip(0, 1), (len(rows), sites))
