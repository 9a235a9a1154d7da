"""Frames that show each site's load and footprints."""

from typing import NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from glb_gym.arrays import Array
from glb_gym.envs.state import Episodes
from glb_gym.model import Scenario
from glb_gym.model.text import plot_label, printable


class Snapshot(NamedTuple):
    """One episode's state, in the units in which it is shown."""

    title: str
    sites: tuple[str, ...]
    load: Array
    limit: Array
    carbon: Array
    water: Array


def snapshot(scenario: Scenario, episodes: Episodes, episode: int, steps: int) -> Snapshot:
    """Describe an episode after its last step."""
    taken = episodes.taken[episode]
    last = episodes.first[episode] + max(taken - 1, 0)
    cost = episodes.costs[episode].sum()
    return Snapshot(
        f"{scenario.name}: step {taken} of {steps}, operating cost ${cost:,.0f}",
        scenario.sites,
        episodes.served[episode].sum(axis=1),
        scenario.capacity[last] / scenario.fleet.parameters.resource.min(),
        *episodes.footprints[episode],
    )


def text(state: Snapshot) -> str:
    """Return a table with a row per site."""
    names = [printable(site) for site in state.sites]
    width = max(len("site"), *map(len, names))
    lines = [
        printable(state.title),
        f"{'site':<{width}} {'':10} {'load MW':>10} {'carbon t':>12} {'water m³':>12}",
    ]
    for name, load, limit, carbon, water in zip(names, *state[2:], strict=True):
        bar = "#" * round(10 * load / limit) if limit else ""
        lines.append(f"{name:<{width}} {bar:.<10} {load:10,.2f} {carbon:12,.2f} {water:12,.1f}")
    return "\n".join(lines) + "\n"


def image(state: Snapshot) -> np.ndarray:
    """Return three bar charts as RGB pixels. The largest footprints are in red."""
    rows = np.arange(len(state.sites))
    figure = Figure(figsize=(9.6, 1.6 + 0.16 * max(len(rows), 15)), dpi=100, layout="constrained")
    figure.suptitle(plot_label(state.title))
    load, carbon, water = figure.subplots(1, 3, sharey=True)
    load.barh(rows, state.limit, color="#e4e4e4")
    load.barh(rows, state.load, color="#555555")
    load.set(xlabel="load and capacity (MW)", ylim=(len(rows) - 0.4, -0.6))
    load.set_yticks(rows, map(plot_label, state.sites))
    panels = (carbon, state.carbon, "carbon so far (t)"), (water, state.water, "water so far (m³)")
    for axes, values, label in panels:
        axes.barh(rows, values, color=np.where(values == values.max(), "#c8452c", "#4a7fb5"))
        axes.set(xlabel=label, xlim=(0, 1.05 * values.max() or 1))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
