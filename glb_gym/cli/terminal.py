"""What the commands share: plain output and progress."""

import errno
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import glb_gym
from glb_gym.experiments.progress import progress as progress
from glb_gym.model.text import printable

_PACKAGE = tuple(glb_gym.__path__)


def say(text: str = "", *, error: bool = False) -> None:
    """Print one line as it is, with escapes for whatever the stream's encoding lacks."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream)


class _Pipe(io.FileIO):
    """An output that drops whatever is written after its reader has gone."""

    def write(self, content: Any, /) -> int:
        try:
            return super().write(content)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second.
                raise
            return len(content)


def prepare_streams() -> None:
    """Let neither a closed pipe, as after `| head`, nor an ASCII one stop a command's work."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if stream is getattr(sys, f"__{name}__") and not stream.isatty():
            stream.flush()
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            stream = io.TextIOWrapper(pipe, stream.encoding)
            setattr(sys, name, stream)
        stream.reconfigure(errors="backslashreplace", line_buffering=True)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each of this package's warnings once, as a line with no source code."""
    shown: set[str] = set()
    original = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **rest: Any) -> None:
        if not (category.__module__.startswith("glb_gym.") or place[0].startswith(_PACKAGE)):
            original(message, category, *place, **rest)
        elif str(message) not in shown:
            shown.add(str(message))
            say(f"Warning: {message}", error=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
