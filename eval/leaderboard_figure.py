"""Draw the README's figure from the leaderboard's sweep: python eval/leaderboard_figure.py"""

from matplotlib.figure import Figure

from glb_gym.evaluation import leaderboard, load_results
from glb_gym.evaluation.plots import style

SCENARIO = "world test, synthetic demand"
SHOWN = {
    "eglb-plus, perfect": "eglb-plus, perfect 24-hour forecast",
    "mpc": "mpc, perfect 24-hour forecast",
    "eglb-plus": "eglb-plus",
    "learned": "learned",
    "ppo-plain": "ppo-plain",
    "mpc, yesterday": "mpc, yesterday as its forecast",
    "eglb": "eglb, own rate",
    "eglb, tuned": "eglb, rate tuned on validation",
    "eglb, published rate": "eglb, the paper's rate",
}

if __name__ == "__main__":
    board = leaderboard(load_results("results/leaderboard"))
    rows = board[board["scenario"] == SCENARIO].set_index("agent").loc[list(SHOWN)]
    rows = rows.sort_values("gap")
    gaps, low, high = (100 * rows[name].to_numpy() for name in ("gap", "gap_low", "gap_high"))
    with style():
        figure = Figure(figsize=(7, 3.4), layout="constrained")
        axes = figure.subplots()
        colours = ["#9aa3ad" if oracle else "#4a7fb5" for oracle in rows["oracle"]]
        axes.barh(rows.index.map(SHOWN), gaps, xerr=[gaps - low, high - gaps], color=colours)
        axes.invert_yaxis()
        axes.set_xlabel("Gap to the optimum (%), with 95% intervals. Grey sees the future.")
        axes.set_title("Ten real grids in 2023, synthetic demand")
        figure.savefig("docs/figures/leaderboard.png", dpi=110)
