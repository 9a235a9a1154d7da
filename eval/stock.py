"""Reference runs of Stable-Baselines3's PPO and SAC. They need the train extra, world and cloud.

    python eval/stock.py train    # every run, into results/stock; finished ones are kept
    python eval/stock.py store    # scores the last models, into the stored baselines
    python eval/stock.py figure   # draws docs/figures/stock.png

`train` takes --methods and --seeds.
"""

import argparse
import json
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from baselines import store
from matplotlib.figure import Figure
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback

from glb_gym import benchmark, load_task
from glb_gym.evaluation.plots.style import MUTED, PALETTE, style
from glb_gym.experiments.benchmark.stored import TRAINED, load_stored
from glb_gym.training.vec_env import EquityGLBVecEnv

ROOT = Path(__file__).parent.parent
TASKS, SEEDS, POINTS = ("world-v0", "cloud-v0"), (0, 1, 2), 5


def ppo(env_id: str, seed: int) -> PPO:
    """Return PPO with its defaults, but for batches that take an eighth of the time."""
    envs = EquityGLBVecEnv(32, **gym.spec(env_id).kwargs)
    return PPO("MlpPolicy", envs, n_steps=128, batch_size=1024, seed=seed, device="cpu")


def sac(env_id: str, seed: int) -> SAC:
    """Return a small SAC that updates once for each step of its 16 envs."""
    return SAC(
        "MlpPolicy",
        EquityGLBVecEnv(16, **gym.spec(env_id).kwargs),
        gamma=0.9,
        learning_rate=1e-3,
        learning_starts=8000,
        ent_coef="auto_0.01",
        policy_kwargs={"net_arch": [64, 64]},
        seed=seed,
        device="cpu",
    )


def flat_on_terminal_reward(env_id: str, seed: int) -> PPO:
    """Return `ppo` on `EquityGLB-v0` as it comes, which plays the synthetic task's train split."""
    return ppo("EquityGLB-v0", seed)


METHODS: dict[str, tuple[Callable[[str, int], Any], int]] = {
    "sb3-ppo": (ppo, 1_000_000),
    "sb3-sac": (sac, 120_000),
    "mlp-terminal": (flat_on_terminal_reward, 1_000_000),
}
STORED = dict.fromkeys(TRAINED, TASKS) | {"mlp-terminal": ("synthetic-v0",)}


class Curve(BaseCallback):
    """Records the mean gap on a task's validation windows, `POINTS` times in a run."""

    def __init__(self, task: str, steps: int) -> None:
        super().__init__()
        self.points: list[tuple[int, float]] = []
        self._task, self._steps = task, steps

    def _on_step(self) -> bool:
        if self.num_timesteps * POINTS >= (len(self.points) + 1) * self._steps:
            self._record()
        return True

    def _record(self) -> None:
        scores = benchmark(
            {"run": self.model}, [self._task], split="validation", jobs=1, progress=False
        )
        self.points.append((self.num_timesteps, float(scores.gaps(self._task, "run").mean())))


def train(folder: Path, method: str, task: str, seed: int) -> None:
    """Keep a run's last model and its curve, unless they are there."""
    file, (build, steps) = folder / f"{method}.{task}.{seed}.json", METHODS[method]
    if file.exists():
        return
    start, curve = time.process_time(), Curve(task, steps)
    model = build(f"EquityGLB/{task}", seed).learn(steps, curve)
    model.save(file.with_suffix(".zip"))
    file.write_text(json.dumps(curve.points))
    gaps = " ".join(f"{100 * gap:.2f}" for _, gap in curve.points)
    print(f"{file.stem}: {gaps} ({time.process_time() - start:.0f} s of CPU)", flush=True)


def store_gaps(folder: Path) -> None:
    """Score the last models on both splits."""
    for method, tasks in STORED.items():
        for task, split in product(map(load_task, tasks), ("validation", "test")):
            files = [f"{folder / method}.{task.id}.{seed}.zip" for seed in SEEDS]
            store(task, split, load_stored(task, split), {method: files}, jobs=1)


def draw(folder: Path) -> None:
    """Draw each seed's curve, over the gaps of eGLB and of the rule."""
    with style():
        figure = Figure((9, 3.6), layout="constrained")
        for axes, task in zip(figure.subplots(1, len(TASKS)), TASKS, strict=True):
            for method, colour in zip(METHODS, PALETTE, strict=False):
                for index, file in enumerate(sorted(folder.glob(f"{method}.{task}.*.json"))):
                    steps, gaps = np.transpose(json.loads(file.read_text()))
                    axes.plot(steps, 100 * gaps, color=colour, label=None if index else method)
            stored = benchmark(tasks=[task], split="validation")
            for agent, dashes in (("eglb", "--"), ("feedback", ":")):
                gap = 100 * stored.gaps(task, agent).mean()
                axes.axhline(gap, color=MUTED, linestyle=dashes, label=agent)
            axes.set(title=task, xlabel="Steps", ylabel="Validation gap (%)")
            axes.set(xscale="log", ylim=(0, 16))
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5
        )
        figure.savefig(ROOT / "docs/figures/stock.png", dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["train", "store", "figure"])
    parser.add_argument("--folder", type=Path, default=ROOT / "results/stock")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(STORED))
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    options = parser.parse_args()
    torch.set_num_threads(1)  # More threads only slow networks this small.
    torch.distributions.Distribution.set_default_validate_args(False)  # Likewise.
    if options.command == "train":
        options.folder.mkdir(parents=True, exist_ok=True)
        for method in options.methods:
            for task, seed in product(STORED.get(method, TASKS), options.seeds):
                train(options.folder, method, task, seed)
    else:
        (store_gaps if options.command == "store" else draw)(options.folder)
