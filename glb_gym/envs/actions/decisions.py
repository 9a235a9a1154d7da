"""The exact decisions that agents may give in place of an action."""

from typing import Any, NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.errors import InputError
from glb_gym.model import Fleet, checks


class Prices(NamedTuple):
    """A decision to route at least cost, as if energy had these prices.

    Attributes:
        values: N, $/MWh of server energy.
        switching_weight: The share of the scenario's switching cost that the routing counts.

    Example:
        >>> from glb_gym import evaluate
        >>> class Greenest:
        ...     def act(self, step):
        ...         return Prices(step.now.price + 400 * step.now.carbon)
        >>> evaluate(Greenest(), "synthetic(hours=24)").gap > 0
        True
    """

    values: Any
    switching_weight: float = 1.0


class Allocation(NamedTuple):
    """A decision on every route. An infeasible one is repaired, like an allocation action.

    Attributes:
        routes: N×J, MW, or any weights in proportion to them.
        models: N×L, the same for each site's models. Equal shares by default.
        unserved: J, the share of each gateway's demand to shed, if the scenario prices that.

    Example:
        >>> from glb_gym import Scenario, evaluate
        >>> class ThreeToOne:
        ...     def act(self, step):
        ...         return Allocation([[3], [1]])
        >>> evaluate(ThreeToOne(), Scenario(price=[[9, 9]], carbon=0, water=0, demand=[[1]])).load
        array([[0.75, 0.25]])
    """

    routes: Any
    models: Any = None
    unserved: Any = None


class Loads(NamedTuple):
    """A decision on what each site serves, which leaves the routes to the env.

    Its cost does not grow with the number of routes. Infeasible loads are repaired.

    Attributes:
        served: N×L, the MW of demand that each site's models serve.

    Example:
        >>> from glb_gym import Scenario, evaluate
        >>> class Even:
        ...     def act(self, step):
        ...         return Loads(np.full((2, 1), step.now.demand.sum() / 2))
        >>> evaluate(Even(), Scenario(price=[[9, 9]], carbon=0, water=0, demand=[[1]])).load
        array([[0.5, 0.5]])
    """

    served: Any


class Action(NamedTuple):
    """An ordinary action that names its own mode."""

    values: Any
    mode: str


Decision = Prices | Allocation | Loads | Action


def flatten(fleet: Fleet, decision: Allocation) -> Array:
    """Check an allocation, and lay it out like an allocation action."""
    sites, gateways, models = len(fleet.sites), len(fleet.gateways), len(fleet.models)
    parts = [_part("routes", decision.routes, (sites, gateways))]
    if models > 1:
        parts.append(_part("models", decision.models, (sites, models)))
    if fleet.may_shed:
        parts.append(_part("unserved", decision.unserved, (gateways,)))
    return np.concatenate(parts)


def flatten_loads(fleet: Fleet, decision: Loads) -> Array:
    """Check loads, and return them as one row."""
    if decision.served is None:
        raise InputError("Loads needs the MW that each site's models serve, not None.")
    return _part("served", decision.served, fleet.parameters.energy.shape, "A decision's")


def _part(name: str, value: Any, shape: tuple[int, ...], owner: str = "An allocation's") -> Array:
    if value is None:
        return np.zeros(shape).ravel()
    label = f"{owner} {name}"
    array = checks.floats(label, value, -1e-6, InputError)  # Solvers return tiny negatives.
    if array.shape != shape:
        raise InputError(f"{label} must have shape {shape}, not {array.shape}.")
    return np.maximum(array, 0.0).ravel()
