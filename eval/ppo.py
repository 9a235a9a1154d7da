"""`train_ppo` with its defaults, over three seeds. It needs the train extra and world.

python eval/ppo.py train    # every run, into results/ppo; finished ones are kept
python eval/ppo.py table    # scores them on their tasks' test windows, or on --split validation
"""

import argparse
import time
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium as gym

from glb_gym import benchmark
from glb_gym.training import train_ppo

SEEDS = (0, 1, 2)
ENVS: dict[str, Any] = {"synthetic": {}, "world": {"scenario": "world", "episode_hours": 432}}


def train(folder: Path) -> None:
    """Train what is missing."""
    for task, seed in product(ENVS, SEEDS):
        file, began = folder / f"{task}-{seed}.zip", time.process_time()
        if not file.exists():
            train_ppo(gym.make("EquityGLB-v0", **ENVS[task]), seed=seed, progress=False).save(file)
            print(f"{file.stem}: {time.process_time() - began:.0f} s of CPU", flush=True)


def print_table(folder: Path, split: str) -> None:
    """Print each task's gap over windows and seeds, beside the baselines', and then each seed's."""
    for task in ENVS:
        scores = benchmark(
            {"train_ppo": str(folder / f"{task}-*.zip")}, [task], split=split, jobs=1
        )
        rows = scores.select(agents=["train_ppo", "eglb", "feedback"]).table
        print(rows.filter(regex="^(task|agent|gap|difference)").round(4).to_string(index=False))
        print("By seed:", scores.gaps(f"{task}-v0", "train_ppo").mean(axis=1).round(4))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("command", choices=["train", "table"])
    parser.add_argument("--folder", type=Path, default=Path("results/ppo"))
    parser.add_argument("--split", choices=["test", "validation"], default="test")
    arguments = parser.parse_args()
    if arguments.command == "train":
        train(arguments.folder)
    else:
        print_table(arguments.folder, arguments.split)
