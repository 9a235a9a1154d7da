"""Draw what a latency limit and a switching cost do on `cloud`: python eval/limits_figures.py

Each point is the optimum's mean over every fifth window of the test split.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from glb_gym import Scenario, evaluate, load_scenario
from glb_gym.evaluation.plots import style

SERIES = {
    "The fleet's energy bill": "#1d2733",
    "The worst site's carbon": "#a4562a",
    "The worst site's water, weighted by scarcity": "#1f72b5",
}


def measure(agent: str, window: Scenario) -> list[float]:
    """Return the bill, the worst carbon and water impacts, the mean latency and the MW switched."""
    run = evaluate(agent, window)
    water = run.water * np.array(window.water_impact.weight)
    extras = run.latency_mean or 0.0, (run.switched_mw or 0.0) * 24 / window.hours
    return [run.energy_cost, run.carbon.max(), water.max(), *extras]


def draw(keyword: str, values: list[Any], label: str, windows: list[Scenario]) -> None:
    """Plot the optimum at each value of a keyword, as a share of what `nearest` has."""
    nearest = np.mean([measure("nearest", window) for window in windows], axis=0)
    means = np.array(
        [
            np.mean(
                [measure("offline", one.replace(**{keyword: value})) for one in windows], axis=0
            )
            for value in values
        ]
    )
    shares = 100 * means[:, :3] / nearest[:3]
    print(keyword, "bill %, carbon %, water %, mean ms, MW switched a day", sep=": ")
    for value, share, extras in zip(values, shares, means[:, 3:], strict=True):
        print(f"{value!s:>6}", *(f"{number:7.1f}" for number in (*share, *extras)))
    with style():
        figure = Figure(figsize=(7, 3.2), layout="constrained")
        axes = figure.subplots()
        ticks = ["none" if value is None else f"{value:,}" for value in values]
        for (name, colour), series in zip(SERIES.items(), shares.T, strict=True):
            axes.plot(ticks, series, marker="o", color=colour, label=name)
        axes.set(xlabel=label, ylabel="% of routing to the nearest site", ylim=(0, 110))
        axes.set_title("The optimum on cloud, 2023")
        axes.grid(axis="y")
        figure.legend(loc="outside lower center", ncols=3)
        figure.savefig(f"docs/figures/{keyword.replace('_', '-')}.png", dpi=110)


if __name__ == "__main__":
    sample = load_scenario("cloud", split="test").windows(336, history=168)[::5]
    draw(
        "max_latency", [10, 40, 70, 100, 150, 200, None], "Slowest round trip allowed (ms)", sample
    )
    draw("switching_cost", [0, 30, 100, 300, 1000, 3000], "Switching cost ($/MW)", sample)
