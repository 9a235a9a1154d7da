"""Synthetic rows for the reader's tests, timed by the standard library and not by the reader."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from glb_gym.data.traces import load_trace
from glb_gym.errors import TraceError

HOUR = timedelta(hours=1)


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def intervals(start, hours, minutes=60, zone="UTC"):
    """Yield (local start, local end, value). The values of UTC hour n average 10 + n."""
    step, parts = timedelta(minutes=minutes), 60 // minutes
    for number in range(hours * parts):
        begin = utc(start) + number * step
        value = 10 + number // parts + (number % parts - (parts - 1) / 2) / 2
        yield begin.astimezone(ZoneInfo(zone)), (begin + step).astimezone(ZoneInfo(zone)), value


def assert_hours(series, start, values):
    """Check that a series is exactly these values, for the UTC hours from `start`."""
    assert list(series.index) == [utc(start) + n * HOUR for n in range(len(values))]
    assert str(series.index.tz) == "UTC"
    np.testing.assert_allclose(series.to_numpy(), values, rtol=1e-9)


def assert_ramp(series, start, hours, scale=1):
    """Check a series against what `intervals` generated."""
    assert_hours(series, start, (10 + np.arange(hours)) * scale)


def values(path, kind="price", select=None, **settings):
    return load_trace(path, kind, select, **settings).values


def refusal(path, kind="price", select=None, **settings):
    """Return the message of the refusal, which must name the file."""
    with pytest.raises(TraceError) as caught:
        load_trace(path, kind, select, **settings)
    assert (path[-1] if isinstance(path, list) else path).name in str(caught.value)
    return str(caught.value)


def hourly_table(header, cells, separator=","):
    """Return the lines of a table with one row an hour from 2024-01-15 00:00 UTC."""
    rows = zip(intervals("2024-01-15", len(cells)), cells, strict=True)
    lines = [f"{start:%Y-%m-%dT%H:%MZ}{separator}{cell}" for (start, _, _), cell in rows]
    return [f"time{separator}{header}", *lines]


def warnings_of(trace):
    """Return the notes that `read_trace` warns of."""
    return list(trace.warnings)
