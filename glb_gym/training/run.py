"""A training run from start to end: validation, checkpoints and logs."""

import os
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from glb_gym.agents.learned.agent import LearnedAgent
from glb_gym.agents.learned.policy import Policy
from glb_gym.errors import FormatError, InputError, MissingExtraError
from glb_gym.evaluation.harness import evaluate
from glb_gym.model import Scenario
from glb_gym.training.folder import RunFolder
from glb_gym.training.recipe import Recipe, load_recipe

Progress = Callable[[int, int, float | None], object]
"""Takes the steps done, the steps in all, and the validation gap if it was just measured."""


def train(
    recipe: Recipe | str | os.PathLike[str] | None,
    folder: str | os.PathLike[str],
    *,
    resume: bool = False,
    overwrite: bool = False,
    scenarios: tuple[list[Scenario], list[Scenario]] | None = None,
    progress: Progress | None = None,
) -> Path:
    """Train with PPO, and return the path of the policy that did best on validation.

    Args:
        recipe: A `Recipe`, its TOML file, or None for the default one.
        folder: Where the policy, the checkpoint, the learning curve and TensorBoard's logs go.
        resume: Whether to go on from the folder's checkpoint, if it has one. The run then ends
            with the same weights as an unbroken one.
        overwrite: Whether to replace a run that is in the folder.
        scenarios: Those for training and those for validation, in place of the recipe's.
        progress: Called now and then.
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    if not all(map(find_spec, ("torch", "stable_baselines3", "tensorboard"))):
        raise MissingExtraError("Training", "train")
    from stable_baselines3.common.logger import configure

    from glb_gym.training.learner import Learner, isolated

    training, validation = scenarios or recipe.scenarios()
    if not training or not validation:
        raise InputError("Give at least one scenario for training and one for validation.")
    windows = [window for s in validation for window in s.windows(recipe.hours_in(s))]
    settings = recipe.model_dump()
    identity = {key: settings[key] for key in settings.keys() - {"training", "validation"}}
    identity["data"] = [[scenario.digest for scenario in part] for part in (training, validation)]
    names = {"training": [s.name for s in training], "validation": [s.name for s in validation]}
    run = RunFolder(Path(folder))
    saved = run.open(resume, overwrite)

    with isolated():
        learner = Learner(recipe, training)
        history = [] if saved is None else _restore(learner, run, saved, identity)
        logger = configure(str(run.logs), ["tensorboard"])
        learner.model.set_logger(logger)
        size = recipe.envs * recipe.rollout
        stops = np.linspace(0, learner.rollouts, min(recipe.checkpoints, learner.rollouts) + 1)
        try:
            while not history or learner.done < learner.rollouts:
                if history:
                    learner.learn()
                else:
                    learner.warm_up(lambda: progress and progress(0, learner.rollouts * size, None))
                steps, gap = learner.done * size, None
                if learner.done in stops.round():
                    gap = _mean_gap(learner.policy(), windows)
                    logger.record("validation/gap", gap)
                    history.append([steps, gap])
                    notes = {"recipe": settings | names, "steps": steps, "validation_gap": gap}
                    _save(learner, run, {"identity": identity, "history": history}, notes)
                logger.dump(steps)
                if progress:
                    progress(steps, learner.rollouts * size, gap)
        finally:
            logger.close()
    return run.policy


def _mean_gap(policy: Policy, windows: list[Scenario]) -> float:
    return float(np.mean([evaluate(LearnedAgent(policy), window).gap for window in windows]))


def _save(learner: Any, run: RunFolder, header: dict[str, Any], notes: dict[str, Any]) -> None:
    """Write the policy before the checkpoint: a resumed run then writes the same one again."""
    *earlier, gap = (gap for _, gap in header["history"])
    if not earlier or gap < min(earlier):
        learner.policy(**notes).save(run.policy)
    run.plot(
        header["history"],
        "Validation on " + "; ".join(dict.fromkeys(notes["recipe"]["validation"])),
    )
    values, arrays = learner.state()
    run.save(header | {"learner": values}, arrays)


def _restore(
    learner: Any, run: RunFolder, saved: tuple[dict, dict], identity: dict[str, Any]
) -> list[list[float]]:
    """Put the learner where a checkpoint left it, and return the validation history."""
    header, arrays = saved
    changed = [k for k, v in identity.items() if header.get("identity", {}).get(k, v) != v]
    if changed:
        raise InputError(
            f"The run in {run.path} was begun with other settings: {', '.join(sorted(changed))}. "
            "Put them back, or start afresh with --overwrite or another --out."
        )
    if not run.policy.exists():
        raise InputError(f"{run.policy} is gone. Put it back, or start afresh with --overwrite.")
    try:
        learner.restore(header["learner"], arrays)
        return header["history"]
    except (LookupError, RuntimeError, TypeError, ValueError) as error:
        raise FormatError(
            f"{run.checkpoint} is damaged ({error!r:.80}). Start afresh with --overwrite."
        ) from None
