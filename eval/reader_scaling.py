"""Check that ten times the rows cost the trace reader at most twelve times the time and memory.

    python eval/reader_scaling.py [LAYOUT ...]

Each layout is written as synthetic five-minute data, for one year and for ten, and each file is
read in a fresh process. Time is the least processor time of three reads. Memory is how far the
first read raises the peak of resident memory, which is measured on Linux only.
"""

import argparse
import json
import multiprocessing
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glb_gym.data.traces import load_trace
from glb_gym.errors import TraceError

ROWS = 105_178
MOST = 12


def plain(times: pd.DatetimeIndex, values: Any) -> pd.DataFrame:
    """ISO stamps in UTC."""
    return pd.DataFrame({"Time (UTC)": times.tz_localize(None), "Price (EUR/MWh)": values})


def local(times: pd.DatetimeIndex, values: Any) -> pd.DataFrame:
    """German local time through every clock change, with decimal commas."""
    stamps = times.tz_convert("Europe/Berlin").tz_localize(None).strftime("%d.%m.%Y %H:%M")
    prices = pd.Series(values).astype(str).str.replace(".", ",")
    return pd.DataFrame({"Zeit (MEZ/MESZ)": stamps, "Preis [€/MWh]": prices})


def weather(times: pd.DatetimeIndex, values: Any) -> pd.DataFrame:
    """Dry bulb and humidity, rounded as weather services round them."""
    humidity = np.random.default_rng(1).integers(20, 101, len(times))
    columns = {"Temperature (°C)": (values / 4).round(1), "Humidity (%)": humidity}
    return pd.DataFrame({"Time (UTC)": times.tz_localize(None), **columns})


def log(times: pd.DatetimeIndex, values: Any) -> pd.DataFrame:
    """One row for each request."""
    arrivals = times.tz_localize(None) + pd.to_timedelta(values, "s")
    return pd.DataFrame({"Time (UTC)": arrivals, "tokens": values.astype(int)})


def mistyped(times: pd.DatetimeIndex, values: Any) -> pd.DataFrame:
    """One year mistyped, which must be refused."""
    frame = plain(times, values)
    frame.loc[len(frame) // 2, "Time (UTC)"] = pd.Timestamp("2190-06-01")
    return frame


def counter(times: pd.DatetimeIndex, values: Any) -> str:
    """A running total, as Prometheus returns it."""
    pairs = list(zip(times.as_unit("s").astype(int), values.cumsum().astype(str), strict=True))
    series = {"metric": {"__name__": "requests_total"}, "values": pairs}
    return json.dumps({"data": {"resultType": "matrix", "result": [series]}})


def market(times: pd.DatetimeIndex, values: Any) -> str:
    """ENTSO-E's XML."""
    points = (
        f"<Point><position>{n}</position><price.amount>{value}</price.amount></Point>"
        for n, value in enumerate(values, 1)
    )
    return (
        "<Publication_MarketDocument><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period><timeInterval>"
        f"<start>{times[0]}</start><end>{times[-1] + (times[1] - times[0])}</end></timeInterval>"
        f"<resolution>PT5M</resolution>{''.join(points)}</Period></TimeSeries>"
        "</Publication_MarketDocument>"
    )


def across(times: pd.DatetimeIndex, values: Any) -> pd.DataFrame:
    """A row for each day, and a column for each of its intervals."""
    days = pd.DataFrame(np.resize(values, (len(times) // 288 + 1, 288)))
    days.columns = pd.date_range("2014-01-01", periods=288, freq="5min").strftime("%H:%M")
    days["Date (UTC)"] = pd.date_range("2014-01-01", periods=len(days))
    return days.assign(unit="EUR/MWh")


def mix(times: pd.DatetimeIndex, values: Any) -> pd.DataFrame:
    """A fuel mix with a row for each of two fuels."""
    stamps = times.tz_localize(None).repeat(2)[: len(times)]
    fuels = np.resize(["Gas", "Wind"], len(times))
    return pd.DataFrame({"Time (UTC)": stamps, "Fuel": fuels, "MW": values + 1})


class Layout(NamedTuple):
    """A kind of file to measure."""

    build: Callable[[pd.DatetimeIndex, Any], pd.DataFrame | str]
    kind: str = "price"
    suffix: str = "csv"


LAYOUTS = {
    "csv": Layout(plain),
    "local": Layout(local),
    "parquet": Layout(plain, suffix="parquet"),
    "xlsx": Layout(plain, suffix="xlsx"),
    "weather": Layout(weather, "water"),
    "log": Layout(log, "demand"),
    "mix": Layout(mix, "carbon"),
    "across": Layout(across),
    "json": Layout(counter, "demand", "json"),
    "xml": Layout(market, suffix="xml"),
    "mistyped": Layout(mistyped),
}


def write(layout: Layout, rows: int, folder: Path) -> Path:
    """Write a synthetic file."""
    times = pd.date_range("2014-01-01", periods=rows, freq="5min", tz="UTC")
    frame = layout.build(times, np.random.default_rng(0).uniform(0, 150, rows).round(2))
    path = folder / f"{rows}.{layout.suffix}"
    if isinstance(frame, str):
        path.write_text(frame)
    else:
        getattr(frame, f"to_{layout.suffix.replace('xlsx', 'excel')}")(path, index=False)
    return path


def resident_megabytes(field: str) -> float:
    """Return this process's present ("VmRSS") or peak ("VmHWM") resident memory."""
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1000 if found else np.nan


def measure(name: str, tiny: Path, path: Path) -> tuple[float, float]:
    """Return the seconds and megabytes of a read, after a tiny file has loaded the libraries."""

    def read(file: Path) -> float:
        began = time.process_time()
        try:
            refused = bool(load_trace(file, LAYOUTS[name].kind).values.isna().any())
        except TraceError:
            refused = True
        if refused != (name == "mistyped"):
            raise RuntimeError(f"the {name} file was not read as it should be")
        return time.process_time() - began

    read(tiny)
    before = resident_megabytes("VmRSS")
    first = read(path)
    megabytes = resident_megabytes("VmHWM") - before
    return min(first, read(path), read(path)), megabytes


def main() -> int:
    """Print a table, and fail if a ratio is over the target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("layouts", nargs="*", help=f"any of: {', '.join(LAYOUTS)}")
    names = parser.parse_args().layouts or list(LAYOUTS)
    if unknown := set(names) - set(LAYOUTS):
        parser.error(f"unknown layouts: {', '.join(sorted(unknown))}")
    print("| Layout | Rows | Seconds | Time ratio | MB | Memory ratio |\n|---|---|---|---|---|---|")
    met = True
    for name in names:
        # A sheet holds 1,048,576 rows, and writing that many takes minutes.
        rows = ROWS // 5 if name == "xlsx" else ROWS
        with (
            tempfile.TemporaryDirectory() as folder,
            multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
        ):
            tiny, *paths = (write(LAYOUTS[name], n, Path(folder)) for n in (99, rows, 10 * rows))
            small, large = (np.array(pool.apply(measure, (name, tiny, each))) for each in paths)
        ratios = large / small
        met &= not (ratios > MOST).any()
        print(
            f"| {name} | {10 * rows:,} | {large[0]:.1f} | {ratios[0]:.1f} | {large[1]:.0f} "
            f"| {ratios[1]:.1f} |",
            flush=True,
        )
    print(f"Target, every ratio at most {MOST}: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
