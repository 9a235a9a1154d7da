"""Ticks and labels that the panels share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

MOST_LABELS = 16


def number_ticks(axis: Axis, bins: int = 5, prefix: str = "", suffix: str = "") -> None:
    """Label an axis with a few short numbers, such as 2.5k."""

    def text(value: float, _: int | None) -> str:
        top = np.abs(axis.get_view_interval()).max()
        scales = ((1e9, "G"), (1e6, "M"), (1e4, "k"))
        floor, letter = next((one for one in scales if top >= one[0] and not suffix), (1, ""))
        scaled = value / (1e3 if letter == "k" else floor)
        if abs(value) < 1e-9 * top:
            return f"{prefix}0{suffix}"
        return f"{'−' * bool(value < 0)}{prefix}{abs(scaled):,.6g}{letter}{suffix}"

    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(text))


def name_rows(axes: Axes, names: Sequence[str], most: int | None = None) -> None:
    """Put row 0 on top and name the rows: all of them, or `most` that are evenly spaced."""
    every = 1 if most is None else -(-len(names) // most)
    axes.set_yticks(range(0, len(names), every), names[::every])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0 if every == 1 else 2)
    if every > 1:
        axes.set_ylabel(f"{len(names)} sites, 1 in {every} named")


def say(axes: Axes, sentence: str) -> None:
    """Fill a panel that has nothing to draw with the reason."""
    axes.text(0.5, 0.5, sentence, transform=axes.transAxes, ha="center", va="center")
    axes.set_axis_off()
