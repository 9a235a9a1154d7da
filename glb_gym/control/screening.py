"""Which readings not to believe: those that cannot be true, and those that leap from the rest."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.model import Fleet

POSSIBLE = {
    "price": (-10_000.0, 50_000.0),
    "carbon": (0.0, 2.0),
    "water": (0.0, 100.0),
    "offsite_water": (0.0, 100.0),
    "pue": (1.0, 5.0),
} | dict.fromkeys(("capacity", "demand", "load"), (0.0, 1e15))
"""Each signal's least and greatest value, in the scenario's units."""
SETTLED = 24
"""This many readings in a row at a new level are believed."""

_LEAP = 3.0  # A reading may be this many times the one before, or as many times smaller,
_USUAL_STEPS = 10.0  # or this many of its feed's mean steps away, on a logarithmic scale.
_ALIKE = 1.5  # Within this factor of a reading a day or a week away, it is no leap.
_JUMPY = 0.25  # The share of readings that leap, above which leaps are the feed's habit.
_FEWEST = 5  # Fewer readings tell no mean step.
# Added to both readings before they are compared, since small values vary by large factors. A
# demand or a capacity takes a twentieth of its own median. Prices leap in earnest, and are absent.
_OFFSETS = {"carbon": 0.05, "water": 1.5, "offsite_water": 0.5, "pue": 0.0}
_OVERLOAD = 1.5  # The most that a site can serve, over its highest capacity.
_FROZEN = 5  # Equal readings in a row. Filled gaps make up to four in `cloud`'s demand.
_WEEK = 168


def impossible(signal: str, table: Array) -> Mask:
    """Return which values are out of a signal's range."""
    least, greatest = POSSIBLE[signal]
    return (table < least) | (table > greatest)


def doubts(
    fleet: Fleet, signals: Mapping[str, Array], vouched: Mapping[str, Mask]
) -> dict[str, Mask]:
    """Return the readings to set aside. One that the operator has `vouched` for may leap."""
    doubted = {signal: impossible(signal, table) for signal, table in signals.items()}

    def believed(signal: str) -> Array:
        return np.where(doubted[signal], np.nan, signals[signal])

    for signal in (*_OFFSETS, "demand"):
        doubted[signal] |= _leaps(signal, np.where(vouched[signal], np.nan, believed(signal)))

    # Capacity may fall at any time, and come back. Only a leap above all the rest is wrong.
    capacity = believed("capacity")
    leaps = _leaps("capacity", np.where(capacity > 0, capacity, np.nan)) & ~vouched["capacity"]
    doubted["capacity"] |= leaps & (capacity > _LEAP * _highest(np.where(leaps, np.nan, capacity)))

    room = _OVERLOAD * _highest(believed("capacity")) / fleet.parameters.resource.min()
    all_demand = _LEAP * _highest(believed("demand")).sum()
    doubted["load"] |= signals["load"] > np.minimum(room, all_demand)
    return doubted


def frozen(demand: Array) -> Mask:
    """Return which columns end in a repeated value, though they hardly ever repeated before.

    A demand that rests at 0 or at its peak is not frozen.
    """
    found, week = np.zeros(demand.shape[1], bool), demand[-_WEEK:]
    for column, readings in enumerate(week.T):
        values = readings[~np.isnan(readings)]
        if len(values) > _FROZEN and 0 < values[-1] < values.max():
            moves = np.abs(np.diff(values)) > 1e-9 * values[1:]  # A mean of equals may round.
            repeats = moves[::-1].argmax()
            earlier = moves[: len(moves) - repeats]
            found[column] = min(repeats, len(earlier)) + 1 >= _FROZEN and earlier.mean() > 0.9
    return found


def _highest(table: Array) -> Array:
    """Return each column's highest value, or infinity if it has none above 0."""
    highest = np.fmax.reduce(table, axis=0)
    return np.where(highest > 0, highest, np.inf)


def _leaps(signal: str, table: Array) -> Mask:
    """Return the readings that are far from those before them, unless they settle or recur."""
    found, feeds = np.zeros(table.shape, bool), {}
    for column, readings in enumerate(table.T):
        values = readings[~np.isnan(readings)]
        if len(values) >= _FEWEST and values.max() > values.min():
            offset = _OFFSETS[signal] if signal in _OFFSETS else np.median(values[values > 0]) / 20
            feeds[column] = np.log(readings + offset)
    # A grid's carbon does not leap to exactly 0 and stay there, but a broken feed does.
    blank = (table == 0) & (signal == "carbon")
    judges, steps = {}, {}
    for column, levels in feeds.items():
        rows, suspect = ~np.isnan(levels), blank[:, column] | ~_recurring(levels)
        judges[column] = partial(_strays, levels[rows], suspect[rows], blank[rows, column])
        found[rows, column] = strays = judges[column](np.log(_LEAP))
        # Glitches must not widen the limit, but a feed that jumps this often is not glitching.
        kept = levels[rows] if strays.mean() > _JUMPY else levels[rows][~strays]
        steps[column] = np.abs(np.diff(kept))
    for column in np.flatnonzero(found.any(axis=0)).tolist():
        rows, step = ~np.isnan(feeds[column]), _mean_size(steps[column])
        if rows.sum() < SETTLED:  # A few readings may be calm by chance, so hear the other feeds.
            step = max(step, _mean_size(np.concatenate([*steps.values()])))
        found[rows, column] = judges[column](max(np.log(_LEAP), _USUAL_STEPS * step))
    return found


def _mean_size(steps: Array) -> float:
    """Return the steps' mean size, without the two largest: a leap and its return."""
    return float(np.partition(steps, -2)[:-2].mean())


def _recurring(levels: Array) -> Mask:
    """Return the hours that are like the same hour a day or a week away, as closing time is."""
    alike = np.zeros(len(levels), bool)
    for lag in (24, _WEEK):
        near = np.abs(levels[lag:] - levels[:-lag]) < np.log(_ALIKE)
        alike[lag:] |= near
        alike[:-lag] |= near
    return alike


def _strays(levels: Array, suspect: Mask, blank: Mask, limit: float) -> Mask:
    """Return which of one feed's logarithms leap from those before. A `blank` never settles."""
    strays, resume = np.zeros(len(levels), bool), 0
    for start in (np.flatnonzero(np.abs(np.diff(levels)) > limit) + 1).tolist():
        before = levels[:start][~strays[:start]]
        if start <= resume or not (suspect[start] or len(before) < _FEWEST):
            continue
        away = (np.abs(levels[start:, None] - before[-2:]) > limit).all(axis=1)
        away &= blank[start:] | ~blank[start]
        count = len(away) if away.all() else int(away.argmin())
        if blank[start] or count <= min(len(before), SETTLED - 1):
            strays[start : start + count], resume = True, start + count
        elif len(before) < SETTLED:  # The feed's first readings are outvoted.
            strays[:start] = suspect[:start]
    return strays
