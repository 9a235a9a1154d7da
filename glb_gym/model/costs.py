"""The operating costs: what a step costs at once, as against the terminal cost at the end.

Each term is stated twice, side by side. `charge_…` is what the simulator charges for a step.
`…_rates` is the same cost as a linear program sees it, and all that routing, the solvers and the
agents know of it. To add a term, write both, and give it a line in `TERMS` and in `charge`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.kernels import inline
from glb_gym.model.parameters import Parameters, site_load
from glb_gym.model.signals import CARBON, PRICE, WATER, Signals, weighted_sum


class Usage(NamedTuple):
    """What one step used.

    Attributes:
        row: The step's signals.
        energy: N, MWh of server energy.
        served: N×L, MW of demand.
        unserved: MW of demand.
        previous: N, the MW that each site served in the step before. It is empty where that costs
            nothing: in an episode's first step, and with no switching cost.
    """

    row: Array
    energy: Array
    served: Array
    unserved: float
    previous: Array


class Rates(NamedTuple):
    """A cost that is linear in what a step uses, as $ per unit of each.

    Attributes:
        bill: Per $ of energy at the sites' prices.
        carbon: Per tonne.
        water: Per m³.
        served: L, per MWh of demand that each model serves.
        unserved: Per MWh of demand left unserved. It is infinite where none may be.
        rise: N, per MW by which a site's load exceeds that of the step before. It may be empty.
    """

    bill: float = 0.0
    carbon: float = 0.0
    water: float = 0.0
    served: Any = 0.0
    unserved: float = 0.0
    rise: Any = 0.0

    def of_energy(self, signals: Signals) -> Array:
        """Return the $ per MWh of server energy, in the shape of `signals.price`."""
        return energy_rate(self, signals.price, signals.carbon, signals.water)


@inline
def energy_rate(rates: Rates, price: Any, carbon: Any, water: Any) -> Any:
    """Return the $ per MWh of server energy at these signals: numbers, vectors or arrays."""
    return rates.bill * price + rates.carbon * carbon + rates.water * water


# The energy bill.


@inline
def charge_energy(usage: Usage) -> float:
    return weighted_sum(usage.energy, usage.row, PRICE)


def energy_rates(parameters: Parameters) -> Rates:
    return Rates(bill=1.0)


# The quality that smaller models lose.


@inline
def charge_quality(parameters: Parameters, usage: Usage) -> float:
    cost = 0.0
    for model in range(len(parameters.penalty)):
        if parameters.penalty[model] > 0.0:
            for site in range(len(usage.served)):
                cost += (
                    parameters.penalty[model] * usage.served[site, model] * parameters.step_hours
                )
    return cost


def quality_rates(parameters: Parameters) -> Rates:
    return Rates(served=parameters.penalty)


# Demand left unserved.


@inline
def charge_unserved(parameters: Parameters, usage: Usage) -> float:
    if parameters.unserved_price == np.inf:
        return 0.0
    return parameters.unserved_price * usage.unserved * parameters.step_hours


def unserved_rates(parameters: Parameters) -> Rates:
    return Rates(unserved=parameters.unserved_price)


# Prices on the fleet's total carbon and water.


@inline
def charge_carbon(parameters: Parameters, usage: Usage) -> float:
    price = parameters.carbon_price
    return price * weighted_sum(usage.energy, usage.row, CARBON) if price else 0.0


def carbon_rates(parameters: Parameters) -> Rates:
    return Rates(carbon=parameters.carbon_price)


@inline
def charge_water(parameters: Parameters, usage: Usage) -> float:
    price = parameters.water_price
    return price * weighted_sum(usage.energy, usage.row, WATER) if price else 0.0


def water_rates(parameters: Parameters) -> Rates:
    return Rates(water=parameters.water_price)


# Switching servers on, as in Lin, Liu, Wierman and Andrew (2012).


@inline
def charge_switching(parameters: Parameters, usage: Usage) -> float:
    cost = 0.0
    for site in range(len(usage.previous)):
        rise = site_load(usage.served, site) - usage.previous[site]
        cost += parameters.switching_cost[site] * max(rise, 0.0)
    return cost


def switching_rates(parameters: Parameters) -> Rates:
    return Rates(rise=parameters.switching_cost)


TERMS: dict[str, Callable[[Parameters], Rates]] = {
    "energy_cost": energy_rates,
    "quality_cost": quality_rates,
    "unserved_cost": unserved_rates,
    "carbon_cost": carbon_rates,
    "water_cost": water_rates,
    "switching_cost": switching_rates,
}
"""Each term's name in a result, and its rates, in the order in which arrays of costs hold them."""


@inline
def charge(parameters: Parameters, usage: Usage, costs: Array) -> float:
    """Add a step's terms to the running `costs`, and return their sum, in $."""
    charged = (
        charge_energy(usage),
        charge_quality(parameters, usage),
        charge_unserved(parameters, usage),
        charge_carbon(parameters, usage),
        charge_water(parameters, usage),
        charge_switching(parameters, usage),
    )
    cost = 0.0
    for term in range(len(charged)):
        costs[term] += charged[term]
        cost += charged[term]
    return cost


def operating_rates(parameters: Parameters) -> Rates:
    """Return the rates of all the terms together."""
    each = (rates(parameters) for rates in TERMS.values())
    return Rates(*(sum(field) for field in zip(*each, strict=True)))
