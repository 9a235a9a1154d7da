"""The experiments that vary one setting: eGLB's rate, the weights, and MPC's forecast."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from glb_gym.agents.baselines import WEIGHTS
from glb_gym.evaluation.formatting import percent
from glb_gym.evaluation.tables import Column, Table
from glb_gym.experiments.paper import figures
from glb_gym.experiments.paper.context import (
    NAMES,
    PAPER_RATE,
    Context,
    ExperimentResult,
    TitledTable,
    eglb_at,
    tidy,
)

RATES = (1e-7, 3e-7, 1e-6, 2e-6, 3e-6, 5e-6, 1e-5, 2e-5, 3e-5, 5e-5, 1e-4, PAPER_RATE, 3e-4, 1e-3)
SCALES = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0)
HORIZONS = (1, 2, 4, 8, 12, 24, 48, 96)
ERRORS = (0.05, 0.1, 0.2, 0.4, 0.8)
NOISE_SEEDS = 5

_COMPARED = ("offline", "energy", "carbon", "water")
"""The agents that the paper's figures show for comparison."""


def learning_rate(context: Context) -> ExperimentResult:
    """The two learning-rate figures: eGLB's costs and footprints against η."""
    frame = _rate_runs(context)
    eglb = dict(list(frame[frame["agent"] == "eglb"].groupby("flexibility", sort=False)))
    groups = [
        [
            _column(str(key).title(), "gap", runs["gap"], percent),
            _column("Energy", "avg $", runs["energy_avg"], "{:,.0f}".format),
            _column("Water", "max m³", runs["water_max"], "{:,.1f}".format),
            _column("Carbon", "max t", runs["carbon_max"], "{:.2f}".format),
        ]
        for key, runs in eglb.items()
    ]
    best = {key: runs.set_index("learning_rate")["gap"].idxmin() for key, runs in eglb.items()}
    listed = " and ".join(f"{rate:g} ({key!s})" for key, rate in best.items())
    note = f"The objective is least at η = {listed}. The paper reports about 3e-05."
    table = TitledTable("eGLB against its learning rate", _by_rate(groups), (note,))
    pictures = {
        f"learning-rate-{key!s}": figures.learning_rate(runs, str(key))
        for key, runs in frame.groupby("flexibility")
    }
    return ExperimentResult([table], {"learning-rate": frame}, pictures)


def theorem(context: Context) -> ExperimentResult:
    """Theorem 1's bound beside eGLB's real gap."""
    frame = _rate_runs(context).query("agent == 'eglb'")
    frame = frame[["flexibility", "learning_rate", "gap", "gap_bound"]]
    groups = [
        [
            _column(str(key).title(), "gap", runs["gap"], percent),
            _column("Theorem 1", "bound", runs["gap_bound"], "{:,.0%}".format),
        ]
        for key, runs in frame.groupby("flexibility", sort=False)
    ]
    slack = frame["gap_bound"] / frame["gap"]
    note = (
        f"The bound holds in {(slack >= 1).sum()} of {len(slack)} runs, and is "
        f"{slack.min():,.0f} to {slack.max():,.0f} times the real gap."
    )
    table = TitledTable("Theorem 1's bound on eGLB's gap", _by_rate(groups), (note,))
    return ExperimentResult([table], {"theorem": frame}, {"theorem": figures.theorem(frame)})


def weights(context: Context) -> ExperimentResult:
    """The weights figure: costs and worst-site footprints as both weights are scaled."""
    paper, frames = context.paper["full"], []
    for scale in SCALES:
        mu = {"mu_carbon": scale * paper.mu_carbon, "mu_water": scale * paper.mu_water}
        blind = [_scaled(agent, scale) for agent in ("c2", "all")]
        agents = [*_COMPARED, *blind, eglb_at(PAPER_RATE)]
        runs = context.run(f"weights-{scale:g}", agents, {scale: paper.replace(**mu)})
        frames.append(tidy(runs, "scale").assign(**mu))
    frame = pd.concat(frames, ignore_index=True)
    groups = [
        [
            _column(NAMES[agent], "energy $", runs["energy_avg"], "{:,.0f}".format),
            _column("Water", "max m³", runs["water_max"], "{:,.0f}".format),
            _column("Carbon", "max t", runs["carbon_max"], "{:.1f}".format),
        ]
        for agent in ("eglb", "offline", "c2", "all")
        for runs in [frame[frame["agent"] == agent]]
    ]
    names = [f"{scale * paper.mu_water:g}, {scale * paper.mu_carbon:g}" for scale in SCALES]
    note = (
        f"Full flexibility, with eGLB at η = {PAPER_RATE:g}. The weights of GLB-C2 and GLB-All "
        "scale with the objective's. The paper's text does not list the pairs in its figure."
    )
    table = TitledTable("Against the weights", Table("μ water, carbon", names, groups), (note,))
    return ExperimentResult([table], {"weights": frame}, {"weights": figures.weights(frame)})


def mpc(context: Context) -> ExperimentResult:
    """MPC's gap against its horizon and its forecast's error."""
    agents = [
        {"agent": "mpc", "grid": {"forecast": ["perfect", "yesterday"], "horizon": HORIZONS}},
        {"agent": "mpc", "grid": {"forecast": ["noisy"], "horizon": [24], "error": ERRORS}},
        "eglb",
    ]
    runs = context.run("mpc", agents, {"full": context.paper["full"]}, NOISE_SEEDS)
    tags = "agent.forecast", "agent.horizon", "agent.error", "seed"
    frame = tidy(runs, "flexibility", *tags)
    gaps = frame.pivot_table("gap", "horizon", "forecast")
    by_horizon = [
        _column("Perfect*", "forecast", gaps["perfect"], percent),
        _column("Same hour", "yesterday", gaps["yesterday"], percent),
    ]
    noisy = frame.groupby("error")["gap"]
    spread = {"Mean": noisy.mean(), "Lowest": noisy.min(), "Highest": noisy.max()}
    by_error = [_column(name, "gap", values, percent) for name, values in spread.items()]
    sheets = [
        TitledTable(
            "MPC's gap against its horizon, full flexibility",
            Table("Horizon", [f"{hours} h" for hours in HORIZONS], [by_horizon]),
            ("* An oracle. With the same hour of yesterday as its forecast, MPC is online.",),
        ),
        TitledTable(
            "MPC's gap against the error of its 24-hour forecast",
            Table("Error", [f"{error:.0%}" for error in ERRORS], [by_error]),
            (f"Over {NOISE_SEEDS} seeds of log-normal noise on prices, intensities and demand.",),
        ),
    ]
    return ExperimentResult(sheets, {"mpc": frame}, {"mpc": figures.mpc(frame)})


def _rate_runs(context: Context) -> pd.DataFrame:
    agents = [{"agent": "eglb", "grid": {"learning_rate": RATES}}, *_COMPARED]
    return tidy(
        context.run("learning-rate", agents, context.paper), "flexibility", "agent.learning_rate"
    )


def _scaled(agent: str, scale: float) -> dict[str, Any]:
    _, carbon, water = WEIGHTS[agent]
    settings = {"carbon": scale * carbon, "water": scale * water}
    return {"agent": agent, "label": agent, "settings": settings}


def _column(heading: str, unit: str, values: Iterable[float], form: Callable[..., str]) -> Column:
    return Column(heading, unit, [form(value) for value in values])


def _by_rate(groups: list[list[Column]]) -> Table:
    return Table("η", [f"{rate:.1e}" for rate in RATES], groups)
