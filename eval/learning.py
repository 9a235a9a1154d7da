"""The figures of docs/evidence/model-cards.md. It needs the train extra and all three datasets.

    python eval/learning.py train     # every run, into results/learning; it goes on if stopped
    python eval/learning.py table     # scores them, and the shipped policies
    python eval/learning.py figure    # draws docs/figures/learning.png

`--folder` names another place for the runs, and `--only` some rows.
"""

import argparse
import dataclasses
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from glb_gym import Step, evaluate, load_scenario, make_agent
from glb_gym.agents.learned.agent import SHIPPED_POLICIES, LearnedAgent
from glb_gym.agents.learned.policy import Policy
from glb_gym.data.provenance import fingerprint
from glb_gym.evaluation import leaderboard
from glb_gym.evaluation.plots import style
from glb_gym.training.folder import RunFolder
from glb_gym.training.recipe import load_recipe
from glb_gym.training.run import train

ROOT = Path(__file__).parent.parent
SEEDS = (0, 1, 2)
RECIPES = ("ppo-plain", "learned")
STOCK = "stock-dual"  # Stable-Baselines3's PPO as it comes, on EquityGLBDual-v0.


def train_stock(seed: int, file: Path) -> None:
    """Train for a million steps, with default settings but for batch sizes. Keep the last model."""
    from stable_baselines3 import PPO

    from glb_gym.training.learner import isolated
    from glb_gym.training.networks import actor_layers
    from glb_gym.training.vec_env import EquityGLBVecEnv

    scenario, options = load_scenario("world", split="train"), gym.spec("EquityGLBDual-v0").kwargs
    with isolated():
        envs = EquityGLBVecEnv(256, scenario=scenario, episode_hours=432, **options)
        model = PPO("MlpPolicy", envs, n_steps=64, batch_size=4096, seed=seed, device="cpu")
        model.learn(1_000_000)
    file.parent.mkdir(parents=True, exist_ok=True)
    Policy(
        "flat",
        actor_layers(model.policy),
        action=options["action"],
        observation=options["observation"],
        shape=scenario.allowed.shape,
        notes={"data": fingerprint(scenario)},
    ).save(file)


def train_all(folder: Path, rows: list[str]) -> None:
    """Train what is missing."""
    for name in rows:
        for seed in SEEDS:
            run, began = folder / f"{name}-{seed}", time.process_time()
            if name in RECIPES:
                train(load_recipe(ROOT / "train" / f"{name}.toml", seed=seed), run, resume=True)
            elif not (run / "policy.npz").exists():
                train_stock(seed, run / "policy.npz")
            print(f"{run.name}: {time.process_time() - began:.0f} s", flush=True)


def untrained(name: str) -> LearnedAgent:
    """Return a shipped policy as its training began: its last layer starts at zero."""
    policy = Policy.load(SHIPPED_POLICIES[name])
    last = np.zeros_like(policy.layers[-1][0]), np.zeros_like(policy.layers[-1][1])
    return LearnedAgent(dataclasses.replace(policy, layers=[*policy.layers[:-1], last]))


class Timed:
    """An agent whose decisions are timed, in CPU seconds."""

    def __init__(self, agent: Any) -> None:
        self.agent = agent
        self.seconds: list[float] = []
        self.reset, self.env_options = agent.reset, getattr(agent, "env_options", {})

    def act(self, step: Step) -> Any:
        """Decide as the agent does."""
        began = time.thread_time()
        decision = self.agent.act(step)
        self.seconds.append(time.thread_time() - began)
        return decision


def print_table(folder: Path, rows: list[str]) -> None:
    """Print each row's gap over windows and seeds, and its paired difference from eglb-plus."""
    agents = [(name, 0, make_agent(name)) for name in ("eglb", "eglb-plus")]
    agents += [(f"{name}, untrained", 0, untrained(name)) for name in RECIPES if name in rows]
    for name in rows:
        for seed in SEEDS:
            if (file := folder / f"{name}-{seed}" / "policy.npz").exists():
                agents.append((name, seed, LearnedAgent(file)))
    datasets = {
        "world test": load_scenario("world", split="test").windows(432),
        "paper": [load_scenario("paper")],
        "cloud test": load_scenario("cloud", split="test").windows(336, history=168),
        "synthetic": load_scenario("synthetic", hours=4320, seed=100).windows(432),
    }
    for title, windows in datasets.items():
        runs = []
        for name, seed, agent in agents:
            if name == STOCK and title == "cloud test":  # Its switching cost adds inputs.
                continue
            own = [evaluate(agent, window, name=name) for window in windows]
            runs += [dataclasses.replace(run, tags={"seed": seed}) for run in own]
        print(f"\n| {title} | Gap, % | Less eglb-plus | By seed |\n|---|--:|--:|--:|")
        for row in leaderboard(runs, baseline="eglb-plus").to_dict("records"):
            own = [run for run in runs if run.agent == row["agent"]]
            by_seed = 100 * np.reshape([run.gap for run in own], (-1, len(windows))).mean(axis=1)
            gap, difference = _interval(row, "gap", ""), _interval(row, "difference", "+")
            print(f"| {row['agent']} | {gap} | {difference} | {by_seed.round(3)} |", flush=True)

    print()
    for name in ("eglb", "eglb-plus", "ppo", *RECIPES):
        timed = Timed(make_agent(name))
        evaluate(timed, datasets["world test"][0])
        print(f"{name}: {1e6 * np.median(timed.seconds):.0f} µs a decision")


def _interval(row: dict, column: str, sign: str) -> str:
    mean, low, high = (100 * (row[column + end] or 0.0) for end in ("", "_low", "_high"))
    bounds = f" ({low:{sign}.2f} to {high:{sign}.2f})" if low < high else ""
    return f"{mean:{sign}.2f}{bounds}" if np.isfinite(mean) else ""


def draw_curves(folder: Path) -> None:
    """Draw each seed's validation gap against eGLB's on the same windows."""
    data = {"ppo-plain": "world", "learned": "world and cloud"}
    units = {"ppo-plain": "decisions", "learned": "simulated hours"}
    with style():
        figure = Figure(figsize=(8, 3.3), layout="constrained")
        for name, axes in zip(RECIPES, figure.subplots(1, 2), strict=True):
            for seed in SEEDS:
                header = RunFolder(folder / f"{name}-{seed}").read()[0]
                steps, gaps = np.transpose(header["history"])
                axes.plot(steps / 1e6, 100 * gaps, marker=".", label=f"seed {seed}")
            axes.axhline(100 * header["eglb_gap"], color="#666666", linestyle="--", label="eGLB")
            axes.set(title=f"{name}, on {data[name]} validation", yscale="log")
            axes.set(xlabel=f"Millions of {units[name]}", ylabel="Mean gap (%)")
            low, high = axes.get_ylim()
            ticks = [tick for tick in (1, 1.5, 2, 3, 4, 5, 10, 20, 40) if low <= tick <= high]
            axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.minorticks_off()
            axes.legend(loc="center right" if name == "learned" else "upper right")
        figure.savefig(ROOT / "docs" / "figures" / "learning.png", dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("command", choices=["train", "table", "figure"])
    parser.add_argument("--folder", type=Path, default=Path("results/learning"))
    parser.add_argument("--only", nargs="+", choices=[*RECIPES, STOCK], default=[*RECIPES, STOCK])
    arguments = parser.parse_args()
    if arguments.command == "figure":
        draw_curves(arguments.folder)
    else:
        run = train_all if arguments.command == "train" else print_table
        run(arguments.folder, arguments.only)
