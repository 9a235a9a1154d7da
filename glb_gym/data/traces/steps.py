"""How long the rows of a table last, judged by the spacing of their times."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glb_gym.data.traces.dates import DAY, HOUR, MINUTE, SECOND
from glb_gym.data.traces.text import Integers

_RUN = 4
"""This many equal steps in a row are a resolution; fewer are gaps."""
_NAMES = (("day", DAY), ("hour", HOUR), ("minute", MINUTE), ("second", SECOND), ("millisecond", 1))


def sorted_distinct(times: Integers) -> Integers:
    """Return the different times in order, quickly if they are nearly in order already."""
    times = np.sort(times, kind="stable")
    return times[np.diff(times, prepend=times[:1] - 1) != 0]


def usual_step(times: Integers) -> int:
    """Return the commonest spacing of sorted, distinct times; an hour for a single time."""
    steps, counts = np.unique(np.diff(times), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else HOUR


def is_coarse(times: Integers) -> bool:
    """Tell whether sorted, distinct times are hardly ever as close as an hour."""
    steps = np.diff(times)
    if len(steps) < _RUN - 1:  # too few to tell a resolution of some hours from a gap
        return bool(len(steps) and steps.min() >= 23 * HOUR)
    return bool((steps <= 90 * MINUTE).mean() < 0.1)


def is_regular(times: Integers) -> bool:
    """Tell whether sorted, distinct times mostly keep a beat, whatever its changes."""
    steps = np.diff(times)
    return len(steps) < 2 or bool((np.abs(np.diff(steps)) <= 0.05 * steps[1:]).mean() >= 0.5)


def durations(times: Integers) -> Integers:
    """Return how long each of some sorted, distinct times lasts, through changes of resolution."""
    if is_coarse(times):  # days and months differ a little in length
        usual = int(np.quantile(np.diff(times), 0.5, method="lower"))
        steps = np.append(np.diff(times), usual)
        return np.where(steps <= 1.11 * usual, steps, usual)
    usual = min(usual_step(times), HOUR)
    steps = np.minimum(np.diff(times), HOUR)
    if (steps == usual).all():
        return np.full(len(times), usual)
    padded = np.pad(np.append(steps, steps[-1]), _RUN - 1, constant_values=usual)
    shortest = sliding_window_view(padded, _RUN).min(axis=1)
    return sliding_window_view(shortest, _RUN).max(axis=1)


def describe(lengths: Integers) -> str:
    """Name the resolutions that a fair part of the time has, such as "1 hour or 15 minutes"."""
    steps, counts = np.unique(lengths, return_counts=True)
    time = steps * counts
    names = []
    for step in steps[time >= min(0.05 * time.sum(), time.max())][::-1]:
        name, size = next((name, size) for name, size in _NAMES if step % size == 0)
        names.append(f"{step // size} {name}{'s' * int(step > size)}")
    return " or ".join(names)
