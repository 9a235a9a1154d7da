"""`glb-gym collect`: store an agent's episodes as a Minari dataset."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from glb_gym.cli.terminal import progress, say


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def collect(
    agent: Annotated[
        str,
        _option("NAME", "`name`, `name(key=value)`, `file.py:Class`, `policy.npz` or `model.zip`."),
    ],
    episodes: Annotated[int, _option("N", "How many, each at a random window.")] = 10,
    dataset_id: Annotated[
        str | None, _option("ID", "The dataset's name in Minari, `glb/NAME-v0` by default.", "--id")
    ] = None,
    scenario: Annotated[
        str,
        _option(
            "NAME",
            "A dataset or a fleet's TOML file. A dataset means its training data, unless options "
            "follow in brackets: `world(split=validation)`.",
        ),
    ] = "synthetic",
    episode_hours: Annotated[
        float | None, _option("X", "An episode's length, 432 by default.")
    ] = None,
    history_hours: Annotated[
        float | None, _option("X", "The hours before each episode that are known.")
    ] = None,
    action: Annotated[
        str,
        _option("KIND", "allocation holds any agent's decisions; price or dual, some agents'."),
    ] = "allocation",
    price_scale: Annotated[
        float | None, _option("X", "The $/MWh that a price action of 1 adds, 2000 by default.")
    ] = None,
    observation: Annotated[str, _option("KIND", "raw or summary.")] = "raw",
    forecast: Annotated[
        str | None, _option("KIND", "A forecast to put in the observations, such as yesterday.")
    ] = None,
    reward: Annotated[str, _option("KIND", "terminal or shaped.")] = "terminal",
    seed: Annotated[int, _option("N", "Chooses the windows.")] = 0,
    output: Annotated[
        Path | None,
        _option(
            "FOLDER",
            "The folder of Minari's datasets: by default $MINARI_DATASETS_PATH, or else "
            "`~/.minari/datasets`.",
            "--output",
            "-o",
        ),
    ] = None,
) -> None:
    """Store an agent's episodes as a Minari dataset, for offline RL.

    For example: `glb-gym collect --agent offline --episodes 20 --id glb/offline-v0`
    """
    from glb_gym.experiments import offline

    given = {"episode_hours": episode_hours, "history_hours": history_hours, "forecast": forecast}
    options: dict[str, Any] = {"action": action, "observation": observation, "reward": reward}
    options |= {k: v for k, v in (given | {"price_scale": price_scale}).items() if v is not None}
    dataset_id = dataset_id or _default_id(agent)
    with progress(episodes) as advance:
        dataset = offline.collect(
            agent,
            dataset_id,
            episodes,
            scenario=scenario,
            seed=seed,
            output=output,
            progress=lambda done: advance(agent, done),
            **options,
        )
    notes = dataset.storage.metadata
    mean = sum(episode.rewards.sum() for episode in dataset) / dataset.total_episodes
    say(f"{notes['description']} Episodes: {dataset.total_episodes}, steps: {dataset.total_steps}.")
    say(
        f"The mean return is {mean:.2f}, against {notes['ref_min_score']:.2f} for nearest and "
        f"{notes['ref_max_score']:.2f} for offline."
    )
    say(f"Wrote {dataset.storage.data_path.parent}")
    first = f"Set MINARI_DATASETS_PATH={output.resolve()}, and load" if output else "Load"
    say(f'{first} it with minari.load_dataset("{dataset_id}")')


def _default_id(agent: str) -> str:
    name = Path(agent.partition("(")[0].rpartition(":")[2]).stem
    return f"glb/{re.sub(r'[^A-Za-z0-9_-]+', '-', name)}-v0"
