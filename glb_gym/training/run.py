"""A training run from start to end: validation, checkpoints and logs."""

import os
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from glb_gym.agents.eglb import EGLB
from glb_gym.agents.learned.agent import LearnedAgent
from glb_gym.agents.learned.policy import Policy
from glb_gym.data.provenance import fingerprint
from glb_gym.errors import FormatError, InputError, MissingExtraError
from glb_gym.evaluation.harness import Scorable, evaluate
from glb_gym.model import Scenario
from glb_gym.training.folder import ResumeWarning, RunFolder
from glb_gym.training.recipe import VERSION, Recipe, load_recipe

Progress = Callable[[int, int, float | None], object]


def train(
    recipe: Recipe | str | os.PathLike[str] | None,
    folder: str | os.PathLike[str],
    *,
    resume: bool = False,
    overwrite: bool = False,
    scenarios: tuple[list[Scenario], list[Scenario]] | None = None,
    progress: Progress | None = None,
) -> Path:
    """Train, and return the path of the policy that did best on validation.

    Args:
        recipe: A `Recipe`, its TOML file, or None for the one that `default_recipe` gives.
        folder: Where the policy, the checkpoint, the learning curve and TensorBoard's logs go.
        resume: Whether to go on from the folder's checkpoint, if it has one. The run then ends
            with the same weights as an unbroken one. More `steps` than before extend the run.
        overwrite: Whether to replace a run that is in the folder.
        scenarios: Those for training and those for validation, in place of the recipe's.
        progress: Called now and then with the steps done, the steps in all, and the validation
            gap if it was just measured.

    >>> import tempfile
    >>> from glb_gym.training.recipe import load_recipe
    >>> recipe = load_recipe(steps=16, envs=8, training="synthetic(hours=40, seed=1)")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     train(recipe, folder).name
    'policy.npz'
    """
    if recipe is None:
        recipe = default_recipe(folder, resume)
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    new_learner, isolated = _algorithm(recipe)
    run = RunFolder(Path(folder))
    training, validation = scenarios or recipe.scenarios()
    if not training or not validation:
        raise InputError("Give at least one scenario for training and one for validation.")
    recipe.check_size(training)
    budgets = recipe.check_budgets(training)
    worst_sites = {1} if recipe.algorithm == "backprop" else {s.worst_sites for s in training}
    met = {"budgets": budgets, "worst_sites": sorted(worst_sites)}
    windows = recipe.windows(validation)
    settings = recipe.model_dump()
    identity = {key: settings[key] for key in sorted(settings.keys() - {"training", "validation"})}
    identity["data"] = [[scenario.digest for scenario in part] for part in (training, validation)]
    names = {"training": [s.name for s in training], "validation": [s.name for s in validation]}
    marks = [mark for scenario in (*training, *validation) for mark in fingerprint(scenario)]

    with run.lock(), isolated():
        saved = run.open(resume, overwrite)
        learner = new_learner(recipe, training)
        history: list[list[float]] = []
        if saved is not None:
            history = _restore(learner, run, _upgraded(saved, recipe, identity), identity)
            marks += Policy.load(run.policy).notes.get("data", [])  # The data may have changed.
        data = list({mark["hashes"]: mark for mark in marks}.values())
        size, eglb_gap = recipe.update_steps, _mean_gap(EGLB(), windows)
        stops = np.linspace(0, learner.rollouts, min(recipe.checkpoints, learner.rollouts) + 1)
        if recipe.imitation and not history:
            learner.imitate(lambda: progress and progress(0, learner.rollouts * size, None))
        with run.logging() as log:
            while not history or learner.done < learner.rollouts:
                statistics = learner.learn() if history else {}
                steps, gap = learner.done * size, None
                if learner.done in stops.round():
                    gap = _mean_gap(LearnedAgent(learner.policy(**met)), windows)
                    statistics["validation/gap"] = gap
                    history.append([steps, gap])
                    notes = {"recipe": settings | names, "steps": steps, "validation_gap": gap}
                    notes |= {"data": data, **met}
                    header = {"identity": identity, "history": history, "eglb_gap": eglb_gap}
                    _save(learner, run, header, notes)
                log(steps, statistics)
                if progress:
                    progress(steps, learner.rollouts * size, gap)
    return run.policy


def default_recipe(folder: str | os.PathLike[str], resume: bool, **overrides: Any) -> Recipe:
    """Return the recipe of a run that names none: a small `ppo-plain`, on synthetic data.

    A run that is resumed keeps the defaults of the version with which it was begun.
    """
    run, version = RunFolder(Path(folder)), VERSION
    if resume and run.checkpoint.exists():
        version = run.read()[0].get("identity", {}).get("version", version)
    return load_recipe(None, **{"version": version} | overrides)


def _algorithm(recipe: Recipe) -> tuple[Any, Callable[[], Any]]:
    """Return the class that trains a recipe, and the context that it needs. This loads torch."""
    if not all(map(find_spec, ("torch", "stable_baselines3"))):
        raise MissingExtraError("Training", "train")
    from glb_gym.training.backprop.trainer import BackpropTrainer
    from glb_gym.training.guided.learner import GuidedLearner
    from glb_gym.training.learner import Learner, isolated
    from glb_gym.training.site_learner import SiteLearner

    learners = {"guided": GuidedLearner, "site": SiteLearner, "residual": BackpropTrainer}
    return learners.get(recipe.network, Learner), isolated


def _mean_gap(agent: Scorable, windows: list[Scenario]) -> float:
    return float(np.mean([evaluate(agent, window).gap for window in windows]))


def _save(learner: Any, run: RunFolder, header: dict[str, Any], notes: dict[str, Any]) -> None:
    """Write the policy before the checkpoint: a resumed run then writes the same one again."""
    *earlier, gap = (gap for _, gap in header["history"])
    if not earlier or gap < min(earlier):
        learner.policy(**notes).save(run.policy)
    run.plot(
        header["history"],
        header["eglb_gap"],
        "Validation on " + "; ".join(dict.fromkeys(notes["recipe"]["validation"])),
    )
    values, arrays = learner.state()
    run.save(header | {"learner": values}, arrays)


def _upgraded(
    saved: tuple[dict, dict], recipe: Recipe, identity: dict[str, Any]
) -> tuple[dict, dict]:
    """Restate a checkpoint of an older version in the present one.

    Since version 1, `world`'s prices, fleet files' defaults and the first recipes' variety have
    changed. A run on any of those keeps its networks and its optimiser, and begins new episodes.
    """
    header, arrays = saved
    begun = header.get("identity", {})
    if header["version"] == 1:
        generated = all(one["source"] == "synthetic" for one in recipe.training + recipe.validation)
        corrected = begun.get("data") != identity["data"] and not generated
        if corrected:
            warnings.warn(
                "This run was begun by glb-gym 0.1.0, whose data differed. It goes on with the "
                "recipe's data as it is now.",
                ResumeWarning,
                stacklevel=3,
            )
            begun["data"] = identity["data"]
        if corrected or (begun.get("version") == 1 and recipe.variety):
            header.get("learner", {}).pop("env", None)
    begun.pop("version", None)
    return header, arrays


def _restore(
    learner: Any, run: RunFolder, saved: tuple[dict, dict], identity: dict[str, Any]
) -> list[list[float]]:
    """Put the learner where a checkpoint left it, and return the validation history."""
    header, arrays = saved
    begun = header.get("identity", {})
    changed = [key for key, value in identity.items() if begun.get(key, value) != value]
    if "steps" in changed and identity["steps"] > begun["steps"]:
        changed.remove("steps")  # A run may be extended.
    if changed:
        raise InputError(
            f"The run in {run.path} was begun with other settings: {', '.join(sorted(changed))}. "
            "Put them back, or start afresh with --overwrite or another --output."
        )
    run.mend_policy(arrays)
    try:
        learner.restore(header["learner"], arrays)
        return header["history"]
    except (LookupError, RuntimeError, TypeError, ValueError) as error:
        raise FormatError(
            f"{run.checkpoint} is damaged ({error!r:.80}). Start afresh with --overwrite."
        ) from None
