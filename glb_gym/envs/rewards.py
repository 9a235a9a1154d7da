"""The two terms that make the shaped reward.

Each step pays the rise in a potential, which is zero at the start and the equity cost at the end,
and earns back a baseline that no action affects. So the return changes only by a constant.
"""

import math

from glb_gym.kernels import Array, hot_kernel
from glb_gym.kernels.simd import sum_of
from glb_gym.model.fleet import CAPACITY, CARBON, DEMAND, PRICE, Specs
from glb_gym.model.impact import impact
from glb_gym.model.objective import worst_impact

# The soft maximum's width at the start, as a share of the whole episode's worst impact. It narrows
# with the square root of the time left, as the spread of a random walk does.
_SOFTNESS = 0.1


@hot_kernel
def soft_equity_cost(specs: Specs, footprints: Array, hours: float, hours_left: float) -> float:
    """Return the equity cost so far under a soft maximum, which sharpens as the end nears."""
    sites = footprints.shape[1]
    cost = 0.0
    for kind in range(2):
        worst = worst_impact(specs.curves[kind], footprints[kind], hours)
        width = _SOFTNESS * worst * math.sqrt(hours_left * (hours + hours_left)) / hours
        if width > 0.0:
            total = 0.0
            for site in range(sites):
                harm = impact(specs.curves[kind, site], footprints[kind, site] / hours)
                total += math.exp((harm - worst) / width)
            worst += width * math.log(total / sites)
        cost += hours * specs.mu[kind] * worst
    return cost


@hot_kernel
def baseline_cost(specs: Specs, row: Array) -> float:
    """Return a step's bill and mean weighted impacts if load were spread in step with capacity."""
    sites = len(specs.idle)
    capacity = row[CAPACITY * sites : DEMAND * sites]
    total = sum_of(capacity)
    usage = min(sum_of(row[DEMAND * sites :]) / total, 1 / specs.resource[0]) if total else 0.0
    cost = 0.0
    for site in range(sites):
        power = capacity[site] * (specs.idle[site] + usage * specs.energy[site, 0])
        cost += power * row[PRICE * sites + site]
        for kind in range(2):
            harm = impact(specs.curves[kind, site], power * row[(CARBON + kind) * sites + site])
            cost += specs.mu[kind] * harm / sites
    return cost * specs.step_hours
