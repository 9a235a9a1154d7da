"""The optima and baselines of a user's own task, which are solved on first use and then kept."""

import json
from pathlib import Path

from glb_gym.data.cache import cache_folder
from glb_gym.data.tasks import Task
from glb_gym.errors import InputError
from glb_gym.evaluation.harness import reference_of
from glb_gym.evaluation.scoring_warnings import warn
from glb_gym.experiments.benchmark.methods import read_methods
from glb_gym.experiments.benchmark.runs import Advance, play_methods
from glb_gym.experiments.benchmark.stored import BASELINES, Stored, read_stored
from glb_gym.experiments.fingerprints import code_fingerprint, digest
from glb_gym.experiments.user_code import libraries_changed
from glb_gym.files import write_atomically
from glb_gym.json_values import plain


def solve_baselines(task: Task, split: str, jobs: int | None, advance: Advance) -> Stored:
    """Return a split's baselines. They are kept for these exact windows and this exact code."""
    windows = task.windows(split)
    key = digest([code_fingerprint(), [window.digest for window in windows]])
    path = cache_folder() / "baselines" / f"{key[:32]}.json"
    try:
        stored = read_stored(path)
    except (OSError, LookupError, TypeError, ValueError):  # It is absent or damaged.
        stored = Stored([], [{} for _ in windows], {})
        for number, window in enumerate(windows):
            advance(f"the optima of {task.id}", number / len(windows))
            stored.references.append(reference_of(window))
            if not stored.references[-1].objective:
                raise InputError(
                    f"Window {number} of {task.id} has an optimum of $0, so no gap is defined on "
                    "it. Leave those hours out, or choose longer windows."
                ) from None
    if missing := {name: seeds for name, seeds in BASELINES.items() if name not in stored.records}:
        methods = read_methods(missing, [task], {})
        results, failures = play_methods(methods, {task: stored}, split, jobs, advance)
        for (name, _), failure in failures.items():
            warn(f"{name} has no gap on {task.id}, where it failed. {failure}")
        if results and not libraries_changed():  # Otherwise other code ran than the key says.
            _keep(stored, path)
    return stored


def _keep(stored: Stored, path: Path) -> None:
    pairs = zip(stored.references, stored.totals, strict=True)
    document = {
        "windows": [{"optimum": optimum, "totals": totals} for optimum, totals in pairs],
        "agents": {name: record._asdict() for name, record in stored.records.items()},
    }
    try:
        write_atomically(path, json.dumps(plain(document)).encode())
    except OSError as error:
        warn(
            f"Cannot write {path} ({error.strerror}), so the baselines will be solved again next "
            "time. Set GLB_GYM_DATA to a writable folder."
        )
