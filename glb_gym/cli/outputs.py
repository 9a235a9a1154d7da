"""The files that a command writes, checked before its long work."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from glb_gym.cli.terminal import say
from glb_gym.errors import InputError


def check_outputs(outputs: Mapping[str, Path], inputs: Iterable[Path] = ()) -> None:
    """Refuse files, given by option, that cannot be written or that would replace one another."""
    taken = {path.resolve(): "is also an input" for path in inputs}
    for option, path in outputs.items():
        try:
            problem = taken.get(path.resolve()) or _obstacle(path)
        except (OSError, RuntimeError) as error:
            problem = f"cannot be written ({getattr(error, 'strerror', error)})"
        if problem:
            raise InputError(f"{option} {path} {problem}. Name another file.")
        taken[path.resolve()] = f"is also given to {option}"


def save(path: Path, content: bytes) -> None:
    """Write a file atomically, through any link, and say so."""
    from glb_gym.files import write_atomically

    write_atomically(path.resolve(), content)
    say(f"Wrote {path}")


def _obstacle(path: Path) -> str | None:
    if path.exists() and not path.is_file():
        return "is a folder" if path.is_dir() else "is not a regular file"
    if path.exists() and not os.access(path, os.W_OK):
        return "is read-only"
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    with tempfile.TemporaryFile(dir=folder):
        return None
