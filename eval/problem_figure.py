"""Draw the README's picture of the problem: python eval/problem_figure.py

It needs the `paper` dataset: glb-gym data fetch paper
"""

import numpy as np
from matplotlib.figure import Figure

from glb_gym import evaluate, load_scenario
from glb_gym.evaluation.plots import style

CHEAPEST, EQUITABLE = "#9aa3ad", "#d55e00"

if __name__ == "__main__":
    scenario = load_scenario("paper")
    cheapest, equitable = evaluate("energy", scenario), evaluate("eglb", scenario)
    rise = equitable.energy_cost / cheapest.energy_cost - 1
    runs = [
        (cheapest, CHEAPEST, -0.2, "Routed to the cheapest energy"),
        (equitable, EQUITABLE, 0.2, f"Routed for equity by eGLB, for {rise:.0%} more on the bill"),
    ]
    rows = np.arange(len(scenario.sites))
    with style():
        figure = Figure(figsize=(8, 3.3), layout="constrained")
        panels = figure.subplots(1, 2, sharey=True)
        for axes, kind, unit in zip(panels, ("carbon", "water"), ("Tonnes", "m³"), strict=True):
            for result, colour, offset, label in runs:
                footprints = getattr(result, kind)
                axes.barh(rows + offset, footprints, 0.38, color=colour, label=label)
                axes.axvline(footprints.max(), color=colour, linestyle="--", linewidth=1)
            fall = 1 - getattr(equitable, kind).max() / getattr(cheapest, kind).max()
            axes.set_title(f"The worst site's {kind} falls by {fall:.0%}")
            axes.set_xlabel(f"{unit} in the {scenario.hours / 24:.0f} days of the paper dataset")
        panels[0].set_yticks(rows, scenario.sites)
        panels[0].invert_yaxis()
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
        figure.savefig("docs/figures/problem.png", dpi=110)
