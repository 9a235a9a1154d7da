"""Checks of a scenario's arguments, each returning the form in which the scenario keeps it."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np

from glb_gym.arrays import Array, Indices, Mask
from glb_gym.errors import ScenarioError, unknown
from glb_gym.model import checks
from glb_gym.model.fleet import Fleet
from glb_gym.model.flow import bottleneck, shortfalls
from glb_gym.model.impact import Impact
from glb_gym.model.parameters import Parameters
from glb_gym.model.signals import Signals
from glb_gym.model.sizes import Model

_ROUNDING = 1e-10  # The share of a step's demand that may go missing in floating-point sums.


def trace(name: str, value: Any, column: str, low: float = 0.0, steps: int | None = None) -> Array:
    """Check a table with a row per step."""
    array = checks.floats(name, value, low)
    if array.ndim != 2 or not array.size or steps not in (None, len(array)):
        rows = "one row per step" if steps is None else f"one row per step ({steps}, as price has)"
        raise ScenarioError(
            f"{name} has shape {array.shape}. Give a table with {rows} and one column per {column}."
        )
    return checks.frozen(array)


def optional_number(name: str, value: Any) -> float | None:
    """Check a number of at least 0 that may be left out."""
    return None if value is None else checks.number(name, value, error=ScenarioError)


def flag(name: str, value: Any) -> bool:
    """Check a yes-or-no setting."""
    if not isinstance(value, bool | np.bool_):
        raise ScenarioError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def impact(name: str, value: Any) -> Impact:
    """Check an impact function."""
    if value is not None and not isinstance(value, Impact):
        raise ScenarioError(f"{name} must be an Impact, such as Impact(weight=2), not {value!r}.")
    return value or Impact()


def budget(name: str, value: Any, sites: int) -> Array:
    """Check each site's budget. None and infinity are no budget."""
    given = np.asarray(value, dtype=object)
    unlimited = (given == np.inf) | np.equal(given, np.array(None))
    limits = checks.spread(name, np.where(unlimited, 0.0, given).tolist(), (sites,))
    return checks.frozen(np.where(unlimited, np.inf, limits))


def models(value: Any) -> tuple[Model, ...]:
    """Check a list of model sizes."""
    if value is None:
        return (Model(),)
    listed = tuple(value) if isinstance(value, Iterable) else ()
    if not listed or not all(isinstance(model, Model) for model in listed):
        raise ScenarioError(f"models must be a list of at least one Model, not {value!r}.")
    checks.names("model", [model.name for model in listed], len(listed))
    return listed


def routes(value: Any, sites: tuple[str, ...], gateways: tuple[str, ...]) -> Mask:
    """Check the table of allowed routes."""
    shape = (len(sites), len(gateways))
    table = np.ones(shape) if value is None else checks.floats("allowed", value)
    if table.shape != shape or ((table != 0) & (table != 1)).any():
        raise ScenarioError(
            f"allowed must hold True or False, with a row per site and a column per gateway: "
            f"shape {shape}. It has shape {table.shape}."
        )
    return checks.frozen(table == 1)


def latency(value: Any, sites: tuple[str, ...], gateways: tuple[str, ...]) -> Array | None:
    """Check the table of round trips."""
    if value is None:
        return None
    table = checks.floats("latency", value, 0.0)
    if table.shape != (len(sites), len(gateways)):
        raise ScenarioError(
            f"latency has shape {table.shape}. Give ms with a row per site and a column per "
            f"gateway: shape {(len(sites), len(gateways))}."
        )
    return checks.frozen(table)


def quick_routes(listed: Mask, latency: Array | None, max_latency: Any) -> Mask:
    """Return the listed routes that are no slower than the limit."""
    if max_latency is None:
        return listed
    if latency is None:
        raise ScenarioError("max_latency needs latency, the round trip of each route. Give both.")
    limit = checks.number("max_latency", max_latency, error=ScenarioError)
    return checks.frozen(listed & (latency <= limit))


def default_nearest(allowed: Mask, latency: Array | None) -> tuple[int, ...]:
    """Return each gateway's quickest allowed site. In a tie that is its own, or else the first."""
    distance = np.where(allowed, 0.0 if latency is None else latency, np.inf)
    nearest = distance.argmin(axis=0)
    if len(allowed) == len(nearest):
        beside = allowed.diagonal() & (distance.diagonal() == distance.min(axis=0))
        nearest = np.where(beside, np.arange(len(nearest)), nearest)
    return tuple(nearest.tolist())


def nearest(
    value: Any, allowed: Mask, sites: tuple[str, ...], gateways: tuple[str, ...]
) -> tuple[int, ...]:
    """Check each gateway's nearest site."""
    listed = list(value) if isinstance(value, Iterable) else []
    if len(listed) != len(gateways):
        raise ScenarioError(f"nearest must name one site for each of {len(gateways)} gateways.")
    indices = []
    for gateway, site in enumerate(listed):
        if isinstance(site, str) and site in sites:
            index = sites.index(site)
        elif isinstance(site, Integral) and 0 <= int(site) < len(sites):
            index = int(site)
        else:
            raise ScenarioError(unknown("nearest site", site, sites))
        if allowed[:, gateway].any() and not allowed[index, gateway]:
            raise ScenarioError(
                f"Gateway {gateways[gateway]} may not use its nearest site, {sites[index]}. "
                "Allow that route, or name another site."
            )
        indices.append(index)
    return tuple(indices)


def start(value: Any) -> datetime | None:
    """Check a start time, and put it in UTC."""
    if value is None:
        return None
    try:
        time = datetime.fromisoformat(str(value))
    except ValueError:
        raise ScenarioError(
            f"start must be a time such as 2023-07-04 18:00, not {value!r}."
        ) from None
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def sources(value: Any) -> dict[str, tuple[str, ...]]:
    """Check the notes on where the traces came from."""
    try:
        return {
            str(file): (notes,) if isinstance(notes, str) else tuple(map(str, notes))
            for file, notes in dict(value or {}).items()
        }
    except (TypeError, ValueError):
        raise ScenarioError(f"sources must map each file to its notes, not {value!r}.") from None


def step_minutes(value: Any) -> int:
    """Check the length of a step."""
    lengths = [minutes for minutes in range(5, 61) if 60 % minutes == 0]
    if not np.isscalar(value) or value not in lengths:
        raise ScenarioError(f"step_minutes must be one of {lengths}, not {value!r}.")
    return lengths[lengths.index(value)]  # type: ignore[arg-type]


def overloaded_steps(parameters: Parameters, demand: Array, capacity: Array) -> Indices:
    """Return the steps whose demand (T×J) no allocation can serve with their capacity (T×N)."""
    demand, limits = np.array(demand, order="C"), capacity / parameters.resource.min()
    if parameters.allowed.all():
        left = demand.sum(axis=1) - limits.sum(axis=1)
    else:
        left = shortfalls(parameters.reach, parameters.group, demand, limits)[0].sum(axis=1)
    return np.flatnonzero(left > _ROUNDING * demand.sum(axis=1))


def require_servable(fleet: Fleet, signals: Signals, describe_step: Callable[[int], str]) -> None:
    """Refuse demand that no allocation can serve, naming the first such step and its gateways."""
    parameters = fleet.parameters
    short = overloaded_steps(parameters, signals.demand, signals.capacity)
    if not short.size:
        return
    demand, limits = signals.demand.copy(), signals.capacity / parameters.resource.min()
    step = int(short[0])
    rows = slice(step, step + 1)
    _, network = shortfalls(parameters.reach, parameters.group, demand[rows], limits[rows])
    groups, sites = bottleneck(network)
    gateways = groups[parameters.group] & (demand[step] > 0)
    need, hold = demand[step, gateways].sum(), limits[step, sites].sum()
    digits = next((n for n in range(4, 17) if f"{need:.{n}g}" != f"{hold:.{n}g}"), 17)
    who = ", ".join(compress(fleet.gateways, gateways))
    subject, they = (
        (f"gateways {who} need", "they") if gateways.sum() > 1 else (f"gateway {who} needs", "it")
    )
    others = f" {short.size - 1} later steps fall short too." if short.size > 1 else ""
    route = "allow another route" if fleet.latency is None else "allow another or a slower route"
    raise ScenarioError(
        f"{describe_step(step)}, {subject} {need:.{digits}g} MW, but the sites {they} may use "
        f"({', '.join(compress(fleet.sites, sites)) or 'none'}) hold {hold:.{digits}g} MW.{others} "
        f"Raise a capacity, {route}, scale demand, or set unserved_price."
    )
