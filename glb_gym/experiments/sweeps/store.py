"""A sweep's folder. Each output is one file, whose name holds its key and its checksum."""

import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from glb_gym.errors import FormatError, InputError
from glb_gym.experiments.sweeps.fingerprints import digest
from glb_gym.experiments.sweeps.plan import Task
from glb_gym.files import write_atomically
from glb_gym.version import __version__

VERSION = 1
RECORD, RESULTS, FAILURES = "sweep.json", "results.json", "failures.txt"

_SUBFOLDERS = {
    "run": ("jobs", "json"),
    "optimum": ("optima", "npz"),
    "training": ("policies", "npz"),
}
_RETIRED = "superseded"
_NAME = re.compile(r"[\w-]*\.(?P<key>[0-9a-f]{32})\.(?P<checksum>[0-9a-f]{16})\.(json|npz)")
_DRAFT = re.compile(r"\..*\.[0-9a-f]{32}\.part")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other sweeps out of it where the system has locks."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the sweep's results.")
    folder.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network disks have no locks.
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another sweep is running in {folder}. Wait for it, or choose another folder."
                ) from None
        yield
    finally:
        os.close(handle)


class Store:
    """Keeps the outputs of a suite's tasks in subfolders, and earlier suites' out of the way."""

    def __init__(self, folder: Path, tasks: Iterable[Task], record: dict[str, Any]) -> None:
        self.folder = folder
        self.paths: dict[str, Path] = {}
        """The intact outputs, by key."""
        self._require_own()
        about = {"format": "glb-gym sweep", "version": VERSION, "glb_gym": __version__}
        self.write(RECORD, json.dumps(about | record, indent=1).encode())
        self._sort({task.key: task for task in tasks})

    def save(self, task: Task, content: bytes) -> None:
        """Store a task's output."""
        subfolder, suffix = _SUBFOLDERS[task.job.kind]
        words = re.findall(r"[A-Za-z0-9]+", f"{task.subject:.40} {task.place[-40:]}")
        name = f"{'-'.join(words) or 'job'}.{task.key}.{_checksum(content)}.{suffix}"
        self.paths[task.key] = self.write(f"{subfolder}/{name}", content)

    def read(self, task: Task) -> bytes:
        """Return a finished task's output."""
        return self.paths[task.key].read_bytes()

    def run_folder(self, task: Task) -> Path:
        """Return the folder for a training's checkpoints and logs."""
        return self.folder.resolve() / "training" / task.key

    def write(self, name: str, content: bytes) -> Path:
        """Write a file whole or not at all."""
        path = self.folder / name
        try:
            write_atomically(path, content)
        except OSError as error:
            raise OSError(
                f"Cannot write in {path.parent}: {error.strerror}. The jobs stored so far are "
                "safe. Make room or choose another folder, and run the same command again."
            ) from error
        return path

    def _require_own(self) -> None:
        """Refuse to move or replace files in a folder that no sweep has made."""
        record = self.folder / RECORD
        if not record.exists():
            for name in (RESULTS, FAILURES):
                if (self.folder / name).exists():
                    raise InputError(
                        f"{self.folder} holds a {name} that no sweep wrote. Choose another folder."
                    )
            return
        try:
            newer = json.loads(record.read_bytes())["version"] > VERSION
        except (ValueError, KeyError, TypeError):
            return  # The record is only an account, and is about to be written again.
        if newer:
            raise FormatError(f"{record} is from a newer glb-gym. Upgrade, or use another folder.")

    def _sort(self, tasks: dict[str, Task]) -> None:
        for name in (RESULTS, FAILURES):
            (self.folder / name).unlink(missing_ok=True)
        subfolders = ["", _RETIRED, *(subfolder for subfolder, _ in _SUBFOLDERS.values())]
        for path in [
            path for subfolder in subfolders for path in (self.folder / subfolder).glob("*")
        ]:
            if _DRAFT.fullmatch(path.name):
                path.unlink()
            elif parts := _NAME.fullmatch(path.name):
                task = tasks.get(parts["key"])
                if task is None:
                    _move(path, self.folder / _RETIRED)
                elif task.key in self.paths or _checksum(path.read_bytes()) != parts["checksum"]:
                    if path != self.paths.get(task.key):
                        path.unlink()
                else:
                    self.paths[task.key] = _move(path, self.folder / _SUBFOLDERS[task.job.kind][0])


def _checksum(content: bytes) -> str:
    return digest(content)[:16]


def _move(path: Path, folder: Path) -> Path:
    if path.parent == folder:
        return path
    folder.mkdir(exist_ok=True)
    return path.replace(folder / path.name)
