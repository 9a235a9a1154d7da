"""Numbers and names as short text, for tables, sentences and plots."""

import math
import re
from collections.abc import Callable, Iterable
from itertools import chain

from glb_gym.model.text import printable

NOTHING = "–"
"""A cell that does not apply."""
UNKNOWN = "unknown"
"""A cell that a stored result did not record."""


def numbers(values: Iterable[float], digits: int = 4) -> list[str]:
    """Format a column alike, with at least `digits` significant digits in its largest value."""
    values = list(values)
    top = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    decimals = max(digits - 1 - math.floor(math.log10(top)), 0) if top else 0
    form = f".{digits - 1}e" if decimals > 8 or top >= 1e15 else f"z,.{decimals}f"
    return [format(value, form) if math.isfinite(value) else NOTHING for value in values]


def percent(fraction: float, points: bool = False) -> str:
    """Format a gap as a percentage, or a difference of gaps as signed points."""
    if not math.isfinite(fraction):
        return NOTHING
    decimals = 2 if abs(fraction) < 10 else 0
    return f"{100 * fraction:+z,.{decimals}f}" if points else f"{fraction:z,.{decimals}%}"


def interval(low: float, high: float, points: bool = False) -> str:
    """Format the two ends of an interval."""
    if math.isnan(low):
        return NOTHING
    return f"{percent(low, points).removesuffix('%')} to {percent(high, points)}"


def counted(count: float, noun: str) -> str:
    """Return "1 site" or "3 sites"."""
    return f"{count:,.10g} {noun}{'s' * (count != 1)}"


def shorten(name: str, width: float, breadth: Callable[[str], float]) -> str:
    """Make a name printable and no wider than `width`, given the `breadth` of each letter.

    The names of an agent's settings go first, which leaves their values, and then the middle.
    """
    text = printable(name)
    bare = re.sub(r"(\(|, )\w+=", r"\1", text)
    cuts = (f"{bare[:half]}…{bare[-half:]}" for half in range(int(width), 0, -1))
    return next((one for one in chain([text, bare], cuts) if sum(map(breadth, one)) <= width), "…")
