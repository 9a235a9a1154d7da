"""Seeded random fleets that between them use every option of a Scenario, and one worked by hand."""

import numpy as np

from glb_gym import Impact, Model, Scenario

TRACES = ("price", "carbon", "water", "offsite_water", "demand", "capacity", "pue")


def two_sites(**changes):
    """Two hours in which North is cheap and dirty, and South is dear and thirsty."""
    arguments = {
        "price": [[10.0, 30.0], [20.0, 50.0]],
        "carbon": [[0.8, 0.2], [0.6, 0.1]],
        "water": [[1.0, 4.0], [2.0, 3.0]],
        "demand": [[0.5, 0.7], [0.9, 0.1]],
        "sites": ["North", "South"],
        "mu_carbon": 100,
        "mu_water": 10,
    }
    return Scenario(**arguments | changes)


def random_fleet(seed, *, steps=None, sites=None, scale=None, **changes):
    """Return a small servable scenario. `changes` replace what was drawn."""
    rng = np.random.default_rng(seed)

    def chance(probability):
        return bool(rng.random() < probability)

    drawn_steps = 1 if chance(0.08) else int(rng.integers(2, 11))
    drawn_sites = 1 if chance(0.08) else int(rng.integers(2, 7))
    drawn_sites += 6 * chance(0.15) + 6 * chance(0.1)  # The kernels take sites in batches.
    drawn_scale = rng.choice([1.0, 1e-3, 1e6], p=[0.7, 0.15, 0.15])
    steps, sites = steps or drawn_steps, sites or drawn_sites
    gateways = sites if chance(0.4) else int(rng.integers(1, 7))
    shape = (steps, sites)

    price = rng.uniform(-60 if chance(0.3) else 5, 150, shape)
    carbon, water = rng.uniform(0, 0.9, shape), rng.uniform(0, 9, shape)
    if chance(0.25):  # Ties, and intensities of exactly zero.
        price, carbon, water = np.round(price / 50) * 50, np.round(carbon * 2) / 2, water // 4
    if chance(0.15):
        price = price * np.where(rng.random(shape) < 0.1, 80, 1)
    capacity = np.broadcast_to(rng.uniform(0.3, 2, shape if chance(0.5) else sites), shape).copy()
    if chance(0.3):
        capacity[rng.random(shape) < 0.2] = 0
    if chance(0.15):
        capacity[:, rng.integers(sites)] = 0
    allowed = rng.random((sites, gateways)) < (0.5 if chance(0.6) else 1)
    arguments = {
        "price": price,
        "carbon": carbon,
        "water": water,
        "capacity": capacity,
        "allowed": allowed,
        "offsite_water": rng.uniform(0, 3, shape) if chance(0.4) else 0.0,
        "pue": rng.uniform(1, 1.6, shape if chance(0.5) else sites) if chance(0.5) else 1.0,
        "mu_carbon": 0.0 if chance(0.15) else rng.uniform(20, 2500),
        "mu_water": 0.0 if chance(0.15) else rng.uniform(2, 120),
        "carbon_impact": random_impact(rng, sites, typical=0.3),
        "water_impact": random_impact(rng, sites, typical=3.0),
        "models": _random_models(rng) if chance(0.4) else [Model()],
        "idle_power": rng.uniform(0, 0.5, sites) if chance(0.35) else 0.0,
        "dynamic_power": rng.uniform(0.5, 1.2, sites) if chance(0.3) else 1.0,
        "right_sizing": chance(0.4),
        "unserved_price": rng.choice([0, 80, 600, 10_000]) if chance(0.3) else None,
        "step_minutes": int(rng.choice([5, 15, 30])) if chance(0.3) else 60,
        "name": f"synthetic fleet {seed}",
    } | changes

    # Demand is what some feasible allocation serves; in some steps that fills every usable site.
    routes = rng.random((*shape, gateways)) * arguments["allowed"]
    if chance(0.3):
        routes *= rng.random((steps, 1, gateways)) < 0.7
    usage = np.where(rng.random((steps, 1)) < 0.15, 1, rng.uniform(0, 1, shape)) * (
        not chance(0.03)
    )
    limits = capacity / min(model.resource for model in arguments["models"] or [Model()])
    routes *= (usage * limits / np.maximum(routes.sum(axis=2), 1e-300))[..., None]
    demand = routes.sum(axis=1)
    if arguments["unserved_price"] is not None:
        demand = demand * rng.uniform(0.5, 2.5, demand.shape) + 0.2 * chance(0.5)
    return scaled(Scenario(**{"demand": demand} | arguments), scale or drawn_scale)


def limited_fleet(seed, **changes):
    """Return `random_fleet` with an operator's limits, most of them at once."""
    fleet, rng = random_fleet(seed, **changes), np.random.default_rng([seed, 1])
    sites = len(fleet.sites)
    latency = rng.uniform(1, 150, fleet.allowed.shape).round(rng.choice([-2, 3]))
    by_site = rng.uniform(0, 400, sites) * (rng.random(sites) > 0.2)
    return fleet.replace(
        switching_cost=by_site if seed % 3 else rng.choice([3, 40, 900]),
        carbon_price=rng.choice([0, 50, 400]),
        water_price=rng.choice([0, 2, 30]),
        latency=np.where(fleet.allowed, latency, latency + 300),
        max_latency=250,
        allowed=None,
    )


def budgeted_fleet(seed, **changes):
    """Return one of those with budgets, tight and slack, alone or beside the worst-site cost."""
    fleet = (limited_fleet if seed % 2 else random_fleet)(seed, **changes)
    rng = np.random.default_rng([seed, 2])
    full = (fleet.signals.intensities * fleet.capacity[:, None]).mean(axis=0)
    budgets = full * rng.uniform(-0.1, 0.8, full.shape).clip(0)
    budgets[rng.random(full.shape) < 0.25] = np.inf
    return fleet.replace(
        carbon_budget=budgets[0],
        water_budget=budgets[1] if seed % 5 else None,
        carbon_overrun_price=rng.choice([0, 100, 1500, 20_000]),
        water_overrun_price=rng.choice([5, 60, 900]),
        **({"mu_carbon": 0, "mu_water": 0} if seed % 3 == 0 else {}),
    )


def random_impact(rng, sites, typical):
    """Return the identity, weights, powers, or curves that bend near a `typical` footprint."""
    kind = rng.choice(["identity", "weights", "power", "curve"], p=[0.35, 0.2, 0.2, 0.25])
    weight = rng.uniform(0.3, 3, sites) * (rng.random(sites) > 0.1)
    each = (sites,) if rng.random() < 0.5 else ()
    if kind == "power":
        exponent = rng.choice([1, 1.3, 1.5, 2, 3] if each else [1.5, 2, 3], each)
        return Impact(weight=weight * typical ** (1.0 - exponent), exponent=exponent)
    if kind == "curve":
        bends = rng.integers(1, 4)
        breakpoints = np.cumsum(rng.uniform(0.1, 0.7, (*each, bends)), axis=-1) * typical
        rises = rng.uniform(0.1, 2, (*each, bends + 1))
        rises[..., 0] *= rng.random() < 0.7  # A first stretch that does no harm.
        return Impact(weight=weight, breakpoints=breakpoints, slopes=np.cumsum(rises, axis=-1))
    return Impact(weight=weight) if kind == "weights" else Impact()


def _random_models(rng):
    count = rng.integers(1, 5)
    figures = rng.uniform([0.05, 0.2, 0], [1.5, 1.5, 300], (count, 3))
    if rng.random() < 0.3:  # Models that tie in some figure or in all.
        figures = np.ceil(figures / [0.75, 0.75, 150]) * [0.75, 0.75, 150] - [0, 0, 150]
    return [Model(f"size {k}", *row, quality=k) for k, row in enumerate(figures)]


def scaled(scenario, factor):
    """Return the same problem with `factor` times the MW, and so `factor` times the objective."""

    def stretched(impact):
        weight = np.array(impact.weight) * float(factor) ** (1 - np.array(impact.exponent))
        return Impact(weight, impact.exponent, np.array(impact.breakpoints) * factor, impact.slopes)

    return scenario.replace(
        demand=scenario.demand * factor,
        capacity=scenario.capacity * factor,
        carbon_budget=scenario.carbon_budget * factor,
        water_budget=scenario.water_budget * factor,
        carbon_impact=stretched(scenario.carbon_impact),
        water_impact=stretched(scenario.water_impact),
    )


def with_another_future(scenario, first):
    """Return a scenario whose every trace differs from step `first` on, with larger extremes."""
    rng = np.random.default_rng(first)
    traces = {name: getattr(scenario, name).copy() for name in TRACES}
    for name, trace in traces.items():
        later = trace[first:]
        if name == "demand":
            later *= rng.uniform(0.2, 3, later.shape)
        else:
            later[:] = later * rng.uniform(3, 9, later.shape) + 0.1 * np.abs(trace).max()
    return scenario.replace(**traces)
