"""The rule for what a command may write over: only its own earlier output of the same kind."""

import os
import re
import struct
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from glb_gym.errors import InputError

_SEARCHED_BYTES = 1 << 24
_inputs_read: set[Path] = set()


class OutputKind(NamedTuple):
    """A kind of file that glb-gym writes, and a regular expression for how each such file starts.

    The expression must also match what earlier releases wrote.
    """

    name: str
    start: bytes

    def matches(self, path: Path) -> bool:
        """Say whether a file is of this kind. An empty one is, since it has nothing to lose."""
        with path.open("rb") as file:
            content = file.read(_SEARCHED_BYTES).removeprefix(b"\xef\xbb\xbf")
        return not content or bool(re.match(self.start, content.replace(b"\r\n", b"\n")))


def stored_kind(format_name: str) -> OutputKind:
    """Return the kind of a JSON file or an archive whose header begins with this `format`."""
    header = rb'\{\s*"format": "%b"' % re.escape(format_name).encode()
    return OutputKind(f"a {format_name} file", rb"(?s)(PK\x03\x04.{,400}?)?" + header)


FIGURE_TITLE = "Drawn by glb-gym"
"""The title in a figure's metadata, by which `FIGURE` knows it."""
# The pixels of 0.1.0's learning curve, and the widths of its other figures.
_UNTITLED_PNG_SIZES = [struct.pack(">2I", 768, 456)] + [
    struct.pack(">I", width) for width in (951, 1095, 1210, 1440, 1455, 1815)
]

RESULTS = stored_kind("glb-gym results")
METRICS = OutputKind("a table of metrics from glb-gym", rb"agent,oracle,scenario,digest,")
PLAN = OutputKind("a plan from glb-gym", rb"run,agent,scenario,time_utc,hour,")
REPORT = OutputKind("a glb-gym report", r"(?s)\s*<!doctype html>.*? · glb-gym</title>".encode())
MARKDOWN = OutputKind("a table from glb-gym", rb"\*\*.+\*\*\n\n\|.+\|\n\|---\|(--:\|)+\n")
FIGURE = OutputKind("a figure from glb-gym", b"(?s).*?" + FIGURE_TITLE.encode())
UNTITLED_FIGURE = OutputKind(
    FIGURE.name,
    FIGURE.start
    + rb"|\x89PNG\n\x1a\n.{4}IHDR(%b).*?Matplotlib v"
    % b"|".join(map(re.escape, _UNTITLED_PNG_SIZES))
    + rb"|%PDF.*?/MediaBox \[ 0 0 518\.4 .*?Matplotlib v",
)
"""Also a figure of 0.1.0, known by its size. It is for a file whose name shows that it is ours."""


class Output(NamedTuple):
    """A file that a command will write. `path` is None if its option was not given."""

    option: str
    path: Path | None
    kind: OutputKind


def note_input(path: Path) -> None:
    """Protect a file that is being read, such as a fleet's trace, from later outputs."""
    _inputs_read.add(path.absolute())


def check_outputs(outputs: Iterable[Output], inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that cannot be written, or that would destroy a file.

    An output may not be one of `inputs`, a file given to `note_input`, or another output, under
    any name or link. If it exists, it must be of its kind.
    """
    taken = dict.fromkeys((*inputs, *_inputs_read), "is also an input")
    for option, path, kind in outputs:
        if path is None:
            continue
        try:
            clashes = (problem for other, problem in taken.items() if _same_file(path, other))
            problem = next(clashes, None) or _obstacle(path, kind)
        except (OSError, RuntimeError) as error:
            problem = f"cannot be written ({getattr(error, 'strerror', error)})"
        if problem:
            raise InputError(f"{option} {path} {problem}. Name another, or move that away.")
        taken[path] = f"is also given to {option}"


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:  # One of them does not exist yet.
        return os.path.realpath(first) == os.path.realpath(second)


def _obstacle(path: Path, kind: OutputKind) -> str | None:
    if path.exists():
        if not path.is_file():
            return "is a folder" if path.is_dir() else "is not a regular file"
        if not os.access(path, os.W_OK):
            return "is read-only"
        if not kind.matches(path):
            return f"exists and is not {kind.name}, so it is left as it is"
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    with tempfile.TemporaryFile(dir=folder):
        return None
