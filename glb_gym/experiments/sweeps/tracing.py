"""Run a user's agent on the code that is on disk now, and record the files that it uses.

A Python process keeps the modules that it has imported. So that an edited helper takes effect, a
job imports the user's modules afresh, from their source.
"""

import importlib
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, wraps
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any

import glb_gym
from glb_gym.data.cache import cache_folder
from glb_gym.experiments.sweeps.fingerprints import (
    file_fingerprint,
    imported_by,
    is_installed,
    listing_fingerprint,
    location,
    variable_fingerprint,
)

_LISTING = ("os.listdir", "os.scandir")
_LOOKING = ("os.stat", "os.environ")
_EVENTS = {
    "open",
    "sqlite3.connect",
    "ctypes.dlopen",
    *_LOOKING,
    "os.mkdir",
    "os.rename",
    *_LISTING,
}
# These read source for tracebacks, or keep caches and search the module path for themselves.
_BYSTANDERS = ("linecache", "tokenize", "numba", "importlib.metadata", "importlib_metadata")
_IMPORTERS = ("importlib", "_frozen_importlib_external", "pkgutil", "pkg_resources")


@dataclass
class FileUse:
    """The files that some code has used, by absolute path.

    Attributes:
        read: Each file's fingerprint when it was first opened for reading.
        probed: The same for a look without opening, as by `Path.exists`.
        listed: The fingerprints of the folders that were listed.
        written: The files that were written, and the folders that were made.
        variables: The fingerprints of the environment variables that were read, which may be paths.
    """

    read: dict[str, str] = field(default_factory=dict)
    probed: dict[str, str] = field(default_factory=dict)
    listed: dict[str, str] = field(default_factory=dict)
    written: set[str] = field(default_factory=set)
    variables: dict[str, str] = field(default_factory=dict)

    def is_output(self, path: str) -> bool:
        """Tell whether the code itself made a file, or the folder that it is in."""
        return not self.written.isdisjoint([path, *map(str, Path(path).parents)])


_recording: list[FileUse] = []
_hook = threading.local()


@contextmanager
def recorded_files() -> Iterator[FileUse]:
    """Record what is opened, listed and looked for, but for Python's and libraries' own files."""
    _install_hook()
    environment: Any = type(os.environ)
    real_stat, real_lookup = os.stat, environment.__getitem__

    @wraps(real_stat)
    def stat(path: Any, **options: Any) -> os.stat_result:
        _audit("os.stat", (path,))  # Python raises no audit event for this, nor for the next.
        return real_stat(path, **options)

    def lookup(variables: Any, name: Any) -> Any:
        _audit("os.environ", (name,))
        return real_lookup(variables, name)

    _recording.append(use := FileUse())
    os.stat, environment.__getitem__ = stat, lookup
    try:
        yield use
    finally:
        os.stat, environment.__getitem__ = real_stat, real_lookup
        _recording.pop()


@contextmanager
def fresh_imports(folders: Sequence[str]) -> Iterator[None]:
    """Set the user's modules aside, put `folders` first on the path, and undo both afterwards."""
    path, set_aside = list(sys.path), {name: sys.modules.pop(name) for name in _reloadable()}
    sys.path[:0] = folders
    importlib.invalidate_caches()
    try:
        yield
    finally:
        for name in _reloadable():
            del sys.modules[name]
        sys.modules.update(set_aside)
        sys.path[:] = path


def user_modules() -> dict[str, Path]:
    """Return the files of the loaded modules that are neither installed nor the main script."""
    loaded = dict(sys.modules)
    tops = {name: _file_of(module) for name, module in loaded.items() if "." not in name}
    own = {name for name, file in tops.items() if file and not is_installed(str(file))}
    own -= {"__main__", "__mp_main__"}
    files = {name: _file_of(loaded[name]) for name in loaded if name.partition(".")[0] in own}
    return {name: file for name, file in files.items() if file}


def runs_outdated_code() -> bool:
    """Tell whether code that this process cannot import afresh has changed since it began."""
    skipped = {*_reloadable(), "__main__", "__mp_main__"}
    for name, module in dict(sys.modules).items():
        if name not in skipped and (file := _file_of(module)):
            with suppress(OSError):
                status = file.stat()
                if max(status.st_mtime, status.st_ctime) > glb_gym._IMPORTED_AT and file.is_file():
                    return True
    return False


def _reloadable() -> list[str]:
    """Name the user's modules, but for packages with compiled parts and those that glb-gym uses."""
    modules, compiled = user_modules(), tuple(EXTENSION_SUFFIXES)
    kept = {
        name.partition(".")[0] for name, file in modules.items() if file.name.endswith(compiled)
    }
    kept |= _own_libraries()
    tops = {name.partition(".")[0] for name in modules} - kept
    return [name for name in list(sys.modules) if name.partition(".")[0] in tops]


@cache
def _own_libraries() -> set[str]:
    return imported_by(["glb_gym.training.run", "glb_gym.experiments.sweeps.runner"])[1]


def _file_of(module: Any) -> Path | None:
    try:
        return location(vars(module).get("__spec__"))
    except (TypeError, KeyError):  # No module at all, or a namespace whose parent is gone.
        return None


@cache
def _install_hook() -> None:
    sys.addaudithook(_audit)  # Python cannot remove a hook, so it idles between jobs.


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _recording or event not in _EVENTS:
        return
    target = arguments[1] if event == "os.rename" else arguments[0]
    if target is None and event in _LISTING:
        target = "."
    if getattr(_hook, "busy", False) or not isinstance(target, str | bytes | os.PathLike):
        return
    _hook.busy = True  # Taking a fingerprint opens the file too.
    try:
        if event == "os.environ":
            if _is_for_agent(sys._getframe(1), event):
                name = os.fsdecode(target)
                _recording[-1].variables.setdefault(name, variable_fingerprint(name))
            return
        path = os.path.abspath(os.fsdecode(target))  # noqa: PTH100 (links keep their places)
        if path.endswith(".pyc") and event == "open":
            _refuse_bytecode(path)
        elif not _is_system_file(path) and _is_for_agent(sys._getframe(1), event):
            _record(_recording[-1], event, path, arguments)
    finally:
        _hook.busy = False


def _record(use: FileUse, event: str, path: str, arguments: tuple[Any, ...]) -> None:
    flags = arguments[2] if event == "open" else os.O_RDONLY
    if use.is_output(path):
        return
    if event == "os.stat":
        if path not in use.probed and not Path(path).is_dir():
            use.probed[path] = file_fingerprint(path)
    elif event in _LISTING:
        use.listed.setdefault(path, listing_fingerprint(path))
    elif event == "os.rename" or (event == "os.mkdir" and not Path(path).exists()):
        use.written.add(path)
    elif not Path(path).is_dir():
        if not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL) and path not in use.read:
            use.read[path] = file_fingerprint(path)
        if flags & (os.O_WRONLY | os.O_RDWR):
            use.written.add(path)


def _refuse_bytecode(path: str) -> None:
    """Make Python compile the source, since its cache misses an edit within the same second."""
    with suppress(ValueError):
        if not is_installed(source_from_cache(path)):
            raise FileNotFoundError(path)


def _is_system_file(path: str) -> bool:
    device = path.startswith(("/proc/", "/sys/", "/dev/")) and not path.startswith("/dev/shm/")
    datasets = [cache_folder() / file.stem for file in _checksum_files()]  # They never change.
    in_dataset = any(map(Path(path).is_relative_to, datasets))
    return device or in_dataset or "__pycache__" in path or is_installed(path)


@cache
def _checksum_files() -> list[Path]:
    return list(Path(glb_gym.__file__).parent.glob("data/checksums/*"))


def _is_for_agent(frame: FrameType | None, event: str) -> bool:
    """Walk up the calls, to tell the agent's doing from a library's housekeeping."""
    ignored = _BYSTANDERS + (_IMPORTERS if event in _LISTING else ())
    while frame is not None:
        module, file = (str(frame.f_globals.get(key, "")) for key in ("__name__", "__file__"))
        if any(module == name or module.startswith(f"{name}.") for name in ignored):
            return False
        if file and not is_installed(file):
            return True
        if module != __name__ and module.partition(".")[0] not in sys.stdlib_module_names:
            if event in _LOOKING or frame.f_code.co_name == "<module>":
                return False  # A library is looking around, or setting itself up.
            if event in _LISTING and module.startswith("glb_gym."):
                return False
            if module.startswith(__name__.rpartition(".")[0]):
                return True  # The job, which calls the agent.
        frame = frame.f_back
    return True
