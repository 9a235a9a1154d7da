"""Numbers, changes, lists and names as short text, for tables, sentences and plots."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain

from rich.cells import cell_len

from glb_gym.evaluation.totals import NOTICEABLE, ROUNDING, relative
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


def shorten(name: str, width: int) -> str:
    """Make a name printable and no wider than `width` Latin letters.

    The names of an agent's settings go first, which leaves their values, and then the middle.
    """
    text = printable(name)
    bare = re.sub(r"(\(|, )\w+=", r"\1", text)
    cuts = (f"{bare[:half]}…{bare[-half:]}" for half in range(width, 0, -1))
    return next((short for short in chain([text, bare], cuts) if cell_len(short) <= width), "…")


def number(value: float, digits: int = 4) -> str:
    """Return one number with thousands marked."""
    return numbers([value], digits)[0]


def weight(value: float, digits: int = 9) -> str:
    """Return a weight with no trailing zeros, by default exactly enough to be typed back in."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def amount(value: float, unit: str) -> str:
    """Return "$1,200" or "35.00 t"."""
    size = f"${number(abs(value))}" if unit == "$" else f"{number(abs(value))} {unit}"
    return "−" * bool(value < 0) + size


def direction(was: float, now: float) -> int:
    """Return 1 for a rise, -1 for a fall, and 0 for a change too small to print."""
    if abs(now - was) < max(NOTICEABLE * abs(was), ROUNDING):
        return 0
    return 1 if now > was else -1


def signed(was: float, now: float, unit: str) -> str:
    """Return a change as "+13.0%", or as "+35.00 t" if its base vanishes."""
    way = direction(was, now)
    return f"{'+' if way > 0 else '−'}{_size(was, now, unit)}" if way else "0.0%"


def moves(was: float, now: float, unit: str, both: bool = False) -> str:
    """Return a change as "rises by 13.0%". With `both`, the amount follows in brackets."""
    way, size = direction(was, now), _size(was, now, unit)
    if both and size.endswith("%"):
        size += f" ({amount(abs(now - was), unit)})"
    return f"{'rises' if way > 0 else 'falls'} by {size}" if way else "stays the same"


def listed(items: Sequence[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def some_sites(names: Sequence[str], most: int = 3, rest: str = "other sites") -> str:
    """List sites, and count the rest if there are more than `most`."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} {rest}"]
    return listed(names)


def _size(was: float, now: float, unit: str) -> str:
    share = relative(now, was)
    return amount(abs(now - was), unit) if share is None else f"{abs(share):,.1%}"
