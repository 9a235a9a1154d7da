"""What an operator must be told about the present hour."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from glb_gym.control.capacity import fair_fit
from glb_gym.control.clock import spell
from glb_gym.control.ledger import Ledger
from glb_gym.control.plan import Alert
from glb_gym.control.readings import SIGNALS, Readings, owners
from glb_gym.kernels import Array, Mask
from glb_gym.model import Fleet

_STAND_INS = {
    "capacity": "The site is taken to have no capacity.",
    "demand": "It is taken to be 0.",
    "load": "The books take the load that the weights sent there.",
}
_HIGHEST = "The highest of the other sites' stands in, if they have any."


def signal_alerts(
    fleet: Fleet, ledger: Ledger, readings: Readings, hour: int, max_age: float
) -> Iterator[Alert]:
    """Yield an alert for each signal that could not be read, has no value, or is too old."""
    for signal in SIGNALS:
        ages, names = ledger.ages(signal), owners(fleet, signal)
        limits = readings.max_ages.get(signal, np.full(len(names), max_age))
        late = ages > limits
        if signal == "load":  # It is optional, and can be known only once its hour is over.
            late = np.isfinite(ages) & (ages - 1 > limits)
        for column, age in enumerate(ages.tolist()):
            problem = readings.problems.get((signal, column))
            if problem is None and not late[column]:
                continue
            if problem is None:
                problem = "It has no value."
                if age < np.inf:
                    problem = f"It is too old: {age:.0f} hours, and max_age is {limits[column]:g}."
            remedy = _STAND_INS.get(signal, _HIGHEST)
            if age < np.inf and signal != "load":
                remedy = f"Its values up to {spell(hour - int(age))} are used."
            yield Alert("signal", f"The {signal} of {names[column]}: {problem} {remedy}")


def capacity_alerts(
    fleet: Fleet, demand: Array, capacity: Array, headroom: float, unserved: float
) -> Iterator[Alert]:
    """Yield alerts for sites that are down, and for demand that does not fit."""
    if (down := capacity == 0).any():
        yield Alert("outage", f"There is no capacity at {_listed(fleet.sites, down)}.")
    if (cut_off := ~(~down @ fleet.allowed)).any():
        yield Alert(
            "outage",
            f"No site is up for {_listed(fleet.gateways, cut_off)}, so the weights there are "
            "equal over all open routes.",
        )
    fitting = fair_fit(fleet.parameters, demand, capacity).gateways
    if (short := fitting < 1).any():
        yield Alert(
            "overload",
            f"Demand is above capacity: {demand[short].sum():.4g} MW at "
            f"{_listed(fleet.gateways, short)}, with room for {(demand * fitting)[short].sum():.4g}"
            " MW. The weights send all of it.",
        )
    elif unserved:
        yield Alert(
            "overload",
            f"The agent leaves {unserved:.4g} MW unserved, at unserved_price. Weights cannot shed "
            "demand, so they send all of it.",
        )
    elif headroom:
        crowded = fair_fit(fleet.parameters, demand, capacity * (1 - headroom)).sites < 1
        if crowded.any():
            where = _listed(fleet.sites, crowded)
            yield Alert("overload", f"Demand takes capacity that is headroom at {where}.")


def _listed(names: tuple[str, ...], chosen: Mask) -> str:
    return ", ".join(compress(names, chosen))
