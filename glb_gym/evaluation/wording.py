"""Amounts, changes and lists, as the report's sentences and labels say them."""

from collections.abc import Sequence

from glb_gym.evaluation.formatting import numbers
from glb_gym.evaluation.totals import relative

_NOTICEABLE = 5e-4  # The least change that shows as 0.1%.
_ROUNDING = 1e-9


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
    if abs(now - was) < max(_NOTICEABLE * abs(was), _ROUNDING):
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
