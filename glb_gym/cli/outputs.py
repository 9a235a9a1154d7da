"""Saving a command's output."""

from pathlib import Path

from glb_gym.cli.terminal import say
from glb_gym.files import write_atomically


def save(path: Path, content: bytes) -> None:
    """Write a file atomically, through any link, and say so."""
    write_atomically(path.resolve(), content)
    say(f"Wrote {path}")
