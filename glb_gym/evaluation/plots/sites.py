"""A panel of what a change does to each site."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from glb_gym.arrays import Array
from glb_gym.evaluation.burdens import Burden
from glb_gym.evaluation.formatting import direction, signed
from glb_gym.evaluation.plots.style import (
    FOOTPRINT_COLOURS,
    INK,
    MOST_LABELS,
    labels,
    name_rows,
    number_ticks,
)

_BEFORE, _LOSS = "#b4bcc6", "#b3261e"


def draw_before_and_after(
    axes: Axes, sites: Sequence[str], before: Array, after: Array, burden: Burden
) -> None:
    """Draw each site's burden under `nearest` and under a plan, labelled with the change.

    Of a large fleet, the sites that gain most and those that lose most are drawn.
    """
    order, half = np.argsort(after - before, kind="stable"), MOST_LABELS // 2
    shown = np.union1d(order[:half], order[-half:])
    rows, names = np.arange(len(shown)), labels(sites, 15)
    axes.barh(rows - 0.2, before[shown], 0.38, color=_BEFORE, label="nearest site")
    axes.barh(rows + 0.2, after[shown], 0.38, color=FOOTPRINT_COLOURS[burden.kind], label="plan")
    for row, (was, now) in enumerate(zip(before[shown], after[shown], strict=True)):
        colour = _LOSS if direction(was, now) > 0 else INK
        text, place = signed(was, now, "").strip(), axes.get_yaxis_transform()
        axes.text(1.02, row, text, transform=place, va="center", color=colour, size=8.5)
    name_rows(axes, [names[site] for site in shown])
    number_ticks(axes.xaxis, 4)
    axes.set_xlim(0, 1.03 * max(before.max(), after.max()) or 1)
    axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, handlelength=1)
    axes.set_title(f"{burden.title} by site ({burden.unit})")
    if len(shown) < len(sites):
        axes.set_xlabel(f"The {len(shown)} of {len(sites)} that gain or lose most")
    axes.grid(axis="x")
