"""`read_trace` and `load_trace`: from files or pandas objects to one hourly signal."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from glb_gym.data.traces.formats.files import Source, name_of
from glb_gym.data.traces.joining import join, joined
from glb_gym.data.traces.options import KINDS, TraceOptions
from glb_gym.data.traces.sheets import read_source
from glb_gym.data.traces.trace import Trace
from glb_gym.errors import TraceError, unknown

Input = str | os.PathLike[str] | pd.Series | pd.DataFrame
Select = str | int | Sequence[str | int] | None


class TraceWarning(UserWarning):
    """Something that may be wrong: a default for what a file does not state, or a wild value.

    To stop at such a doubt instead:

    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", TraceWarning)
    ...     hours = pd.date_range("2024-01-01", periods=2, freq="h", tz="UTC")
    ...     prices = read_trace(pd.Series([40, 60], hours), "price", unit="EUR/MWh")
    """


def read_trace(
    path: Input | Iterable[Input], kind: str, select: Select = None, **settings: Any
) -> pd.Series:
    """Read a signal as a Series indexed by the UTC start of each hour, NaN where it has no value.

    Args:
        path: A file, a pandas Series or DataFrame, or a list of them that continue one another.
        kind: "price" (the file's currency per MWh), "carbon" (t/MWh), "water" (m³/MWh),
            "wet_bulb" (°C) or "demand" (MW, or requests or tokens per hour).
        select: The zone, node, station, sheet or column, in any letter case; a list if it takes
            several.
        settings: What the file does not say; see `TraceOptions`.

    Raises:
        TraceError: If the file cannot be read without guessing.

    Warns:
        TraceWarning: For each of the `warnings` that `load_trace` finds.

    Example:
        >>> times = pd.date_range("2024-01-01", periods=4, freq="30min", tz="UTC")
        >>> read_trace(pd.Series([4, 6, 7, 9], times), "price", unit="ct/kWh").tolist()
        [50.0, 80.0]
    """
    trace = load_trace(path, kind, select, **settings)
    for note in trace.warnings:
        warnings.warn(f"{trace.source}: {note}", TraceWarning, stacklevel=2)
    return trace.values


def load_trace(
    path: Input | Iterable[Input], kind: str, select: Select = None, **settings: Any
) -> Trace:
    """Read a signal as `read_trace` does, and return a `Trace` that tells how it was read.

    Example:
        >>> frame = pd.DataFrame({"time": ["2024-01-01T00:00Z"], "Direct carbon (g/kWh)": [250]})
        >>> trace = load_trace(frame, "carbon")
        >>> trace.values.tolist(), trace.unit, trace.carbon_scope
        ([0.25], 't/MWh', 'direct')
    """
    sources = _sources(path)
    name = joined(map(name_of, sources))
    try:
        options = TraceOptions.from_settings(settings)
    except TraceError as error:
        raise TraceError(f"{name}: {error}") from None
    known = next((choice for choice in KINDS if choice == kind), None)
    if known is None:
        raise TraceError(f"{name}: {unknown('kind', kind, KINDS)}")
    wanted = select if isinstance(select, list | tuple) else [] if select is None else [select]
    names = list(map(str, wanted))
    parts = [part for source in sources for part in read_source(source, known, names, options)]
    if not parts:
        raise TraceError(f"{name}: it has no row before {options.before:%Y-%m-%d %H:%M %Z}.")
    return join(parts, kind, name, is_live=options.before is not None)


def _sources(path: Any) -> list[Source]:
    frames = pd.Series | pd.DataFrame
    try:
        sources = [
            item if isinstance(item, frames) else Path(os.path.expanduser(item))  # noqa: PTH111 (it never raises)
            for item in ([path] if isinstance(path, str | os.PathLike | frames) else path)
        ]
    except TypeError:
        sources = []
    if not sources:
        raise TraceError(
            f"A trace needs a path, a Series, a DataFrame or a list of them, not {path!r:.80}."
        )
    return sources
