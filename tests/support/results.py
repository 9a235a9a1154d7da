"""Results with chosen numbers, so that tests of statistics, tables and pages need no solver."""

from datetime import UTC, datetime, timedelta

import numpy as np

from glb_gym.evaluation.result import Reference, Result, ScenarioInfo

OPTIMUM = 1000.0
ODD_NAMES = (
    "<script>document.title='run'</script>",
    "[red]x[/red]",
    "$x^2$",
    "_hidden",
    "=1+1",
    "\x1b[31mred\nline",
    "東京第一",
    "W" * 300,
    r"$\frac{$",
    '"><img src=x>',
)


def made(agent="a", gap=0.1, window=0, *, name="demo", sites="ABC", mu=(1500.0, 60.0), **fields):
    """Return a run of four hours with this gap. Site k serves k + 1 MW, and emits as many t."""
    count, sizes = len(sites), np.arange(1.0, len(sites) + 1)
    start = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=4 * window)
    digest = f"{name} {count} {mu} {window}"
    prices = np.zeros((2, count))
    prices[0, -1], prices[1, 0] = mu
    defaults = {
        "oracle": False,
        "scenario": ScenarioInfo(
            name, digest, tuple(sites), ("model",), (None,), start, 4, 60, *mu
        ),
        "objective": OPTIMUM * (1 + gap),
        "energy_cost": 600.0,
        "quality_cost": 0.0,
        "unserved_cost": 0.0,
        "carbon": sizes,
        "water": 10 * sizes[::-1],
        "served": np.tile(sizes[:, None], (4, 1, 1)),
        "unserved": np.zeros(4),
        "hindsight": Reference(OPTIMUM, OPTIMUM, prices),
    }
    return Result(agent, **defaults | fields)


def series(agent, gaps, **fields):
    """Return one run per gap, on windows 0, 1, 2 and so on."""
    return [made(agent, gap, window, **fields) for window, gap in enumerate(gaps)]


def oddly_named():
    """Return runs whose agents, sites and scenario have names that some program would obey."""
    fields = {"sites": ODD_NAMES, "name": "<b>$n$</b>"}
    runs = [made(agent, 0.01 * k, **fields) for k, agent in enumerate(ODD_NAMES)]
    runs[0].shadow_prices = np.ones((4, 2, len(ODD_NAMES)))
    return runs
