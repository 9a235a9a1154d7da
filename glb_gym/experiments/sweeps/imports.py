"""Run a job on the code that is on disk now.

A Python process keeps the modules that it has imported. So that an edited helper takes effect, a
job imports the user's modules afresh, from their source.
"""

import importlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.abc import MetaPathFinder
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

import glb_gym
from glb_gym.experiments.sweeps.fingerprints import (
    LIBRARIES,
    TRAINING_LIBRARIES,
    is_installed,
    location,
)


class _FromSource(SourceFileLoader):
    """Ignores cached bytecode, which misses an edit within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _UsersModules(MetaPathFinder):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path)
        if not spec or type(spec.loader) is not SourceFileLoader or is_installed(spec.loader.path):
            return None
        spec.loader = _FromSource(name, spec.loader.path)
        return spec


@contextmanager
def fresh_imports(folders: Sequence[str]) -> Iterator[None]:
    """Set the user's modules aside, put `folders` first on the path, and undo both afterwards."""
    path, set_aside = list(sys.path), {name: sys.modules.pop(name) for name in _reloadable()}
    sys.path[:0] = folders
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder := _UsersModules())
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        for name in _reloadable():
            del sys.modules[name]
        sys.modules.update(set_aside)
        sys.path[:] = path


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
    files = {name: _file_of(module) for name, module in dict(sys.modules).items()}
    own = {n for n, file in files.items() if "." not in n and file and not is_installed(str(file))}
    own -= {"__main__", "__mp_main__", *LIBRARIES, *TRAINING_LIBRARIES}
    for name, file in files.items():
        if file and file.name.endswith(tuple(EXTENSION_SUFFIXES)):
            own.discard(name.partition(".")[0])
    return [name for name in files if name.partition(".")[0] in own]


def _file_of(module: Any) -> Path | None:
    try:
        return location(vars(module).get("__spec__"))
    except (TypeError, KeyError):  # No module at all, or a namespace whose parent is gone.
        return None
