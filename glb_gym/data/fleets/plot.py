"""A picture of a fleet's signals, to check them by eye."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from glb_gym.data.fleets.loader import FleetFile
from glb_gym.data.fleets.quantities import QUANTITIES
from glb_gym.errors import InputError
from glb_gym.model.text import plot_label
from glb_gym.outputs import FIGURE_TITLE

_TITLES = {"offsite_water": "Off-site water", "pue": "PUE"}
_COLOURS = colormaps["tab10"]
_LABEL_LETTERS = 30
# How each format carries the mark by which a later run knows that it may replace the picture.
_MARKS: dict[str, dict[str, Any]] = {
    **{end: {"metadata": {"Title": FIGURE_TITLE}} for end in (".png", ".pdf", ".svg")},
    **{end: {"pil_kwargs": {"comment": FIGURE_TITLE}} for end in (".jpg", ".jpeg")},
}


def plot_signals(fleet: FleetFile) -> Figure:
    """Draw a panel for each signal, then all demand against all capacity."""
    # Signals that are optional get a panel only where they have something to show.
    varying = {source.key for source, (values, _) in fleet.filled.items() if np.ptp(values)}
    given = {key for site in fleet.tables.sites.values() for key in site.model_fields_set}
    keys = [
        key for key in QUANTITIES if key in varying | ({"demand"} | given) - {"pue", "capacity"}
    ]

    figure = Figure(figsize=(11, 1.9 * (len(keys) + 1) + 0.6), layout="constrained")
    figure.suptitle(plot_label(fleet.settings["name"]), wrap=True)
    *panels, total = figure.subplots(len(keys) + 1, sharex=True)
    for panel, key in zip(panels, keys, strict=True):
        _draw_signal(panel, fleet, key)
    lines = []
    for key, style in (("capacity", "k--"), ("demand", "k-")):
        values = sum(hourly.values for source, hourly in fleet.filled.items() if source.key == key)
        lines += total.plot(_times(fleet), values, style, linewidth=1, drawstyle="steps-post")
    _finish(total, "Whole fleet\n(MW)", lines, ["capacity", "demand"])
    total.set_ylim(bottom=0)
    total.set_xlabel("UTC")
    total.xaxis.set_major_formatter(dates.ConciseDateFormatter(total.xaxis.get_major_locator()))
    return figure


def save_plot(fleet: FleetFile, path: Path) -> None:
    """Write the picture in the format that the path's ending names."""
    if path.suffix.lower() not in _MARKS:
        raise InputError(f"Cannot write {path}: end its name in {', '.join(_MARKS)}.")
    figure = plot_signals(fleet)
    try:
        with warnings.catch_warnings():  # A letter that the font lacks shows as a box.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            path.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path, dpi=110, **_MARKS[path.suffix.lower()])
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot write {path}: {reason}. Name another with --plot.") from None


def _draw_signal(panel: Axes, fleet: FleetFile, key: str) -> None:
    times = _times(fleet)
    signals = {source.owner: hourly for source, hourly in fleet.filled.items() if source.key == key}
    lines: list[Line2D] = []
    marks: list[Line2D] = []
    for index, (values, gaps) in enumerate(signals.values()):
        colour = _COLOURS(index % _COLOURS.N)
        lines += panel.plot(times, values, color=colour, linewidth=0.9, drawstyle="steps-post")
        filled = np.zeros(len(times), bool)
        for gap in gaps:
            first = fleet.hours.searchsorted(gap.start)
            filled[first : first + gap.hours] = True
        if gaps:
            marks = panel.plot(times[filled], values[filled], "kx", markersize=4, zorder=3)
    labels = [plot_label(name[:_LABEL_LETTERS]) for name in signals]
    if len(lines) > _COLOURS.N:  # Colours repeat, so names would mislead.
        lines, labels = lines[:1], [f"one of {len(lines)} {QUANTITIES[key].table}"]
    title = f"{_TITLES.get(key, key.title())}\n({plot_label(QUANTITIES[key].unit)})"
    _finish(panel, title, lines + marks, labels + ["filled gap"] * len(marks))


def _finish(panel: Axes, title: str, lines: list[Line2D], labels: list[str]) -> None:
    panel.set_ylabel(title)
    panel.grid(alpha=0.25)
    panel.margins(x=0)
    panel.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=7)


def _times(fleet: FleetFile) -> np.ndarray:
    return fleet.hours.tz_localize(None).to_numpy()
