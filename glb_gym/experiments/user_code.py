"""Telling the user's modules from libraries, and importing them afresh."""

import importlib
import sys
import sysconfig
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.abc import MetaPathFinder
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

import glb_gym

# The libraries on which a job's numbers, or the form in which it travels, may depend.
LIBRARIES = (
    *("clarabel", "cvxpy", "gymnasium", "highspy", "llvmlite", "numba"),
    *("numpy", "pandas", "pydantic", "scipy"),
)
TRAINING_LIBRARIES = ("stable_baselines3", "torch")

_LIBRARY_PACKAGES = {"glb_gym", *LIBRARIES, *TRAINING_LIBRARIES}


@cache
def is_installed(path: str) -> bool:
    """Tell whether a file belongs to Python, to glb-gym or to an installed package."""
    place, homes = Path(path), (sysconfig.get_path("stdlib"), *glb_gym.__path__)
    in_package = not {"site-packages", "dist-packages"}.isdisjoint(place.parts)
    return in_package or any(map(place.is_relative_to, homes))


def is_users(module: str | None, package: str = "") -> bool:
    """Tell whether a module is the user's. One in the installed `package` counts as theirs."""
    top = (module or "").partition(".")[0]
    if top in _LIBRARY_PACKAGES or top in sys.builtin_module_names:
        return False
    place = _place_of(top)
    return top in (package, "__main__") or not (place and is_installed(place))


@contextmanager
def fresh_imports(folders: Sequence[str] = (), package: str = "") -> Iterator[None]:
    """Set the user's modules aside, put `folders` first on the path, and undo both afterwards."""
    path = list(sys.path)
    set_aside = {name: sys.modules.pop(name) for name in _users_modules(package)}
    sys.path[:0] = folders
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder := _SourceFinder())
    importlib.invalidate_caches()
    try:
        with temporary_imports(package):
            yield
    finally:
        sys.meta_path.remove(finder)
        sys.modules.update(set_aside)
        sys.path[:] = path


@contextmanager
def temporary_imports(package: str = "") -> Iterator[None]:
    """Forget afterwards whichever of the user's modules are first imported meanwhile."""
    before = set(sys.modules)
    try:
        yield
    finally:
        new = sys.modules.keys() - before
        for name in new and new.intersection(_users_modules(package)):
            del sys.modules[name]


def edited_since(began: float) -> list[str]:
    """Return the files of the user's imported modules that were saved after a moment."""
    files = [file for file in map(Path, map(_place_of, _users_modules())) if file.is_file()]
    return [str(file) for file in files if began < file.stat().st_mtime <= time.time()]


def libraries_changed() -> bool:
    """Tell whether code that cannot be imported afresh has changed since this process began."""
    names = sys.modules.keys() - {*_users_modules(), "__main__", "__mp_main__"}
    files = [Path(place) for name in names if (place := _place_of(name))]
    statuses = [file.stat() for file in files if file.is_file()]
    return any(max(s.st_mtime, s.st_ctime) > glb_gym._IMPORTED_AT for s in statuses)


def _users_modules(package: str = "") -> list[str]:
    """Name the user's imported modules, but for packages that have compiled parts."""
    names = list(sys.modules)
    packages = {name for name in names if "." not in name and is_users(name, package)}
    packages = {name for name in packages - {"__main__", "__mp_main__"} if _place_of(name)}
    members = [name for name in names if name.partition(".")[0] in packages]
    compiled = [name for name in members if _place_of(name).endswith(tuple(EXTENSION_SUFFIXES))]
    packages -= {name.partition(".")[0] for name in compiled}
    return [name for name in members if name.partition(".")[0] in packages]


def _place_of(name: str) -> str:
    """Return an imported module's file, or a namespace package's folder, or nothing."""
    try:
        attributes = vars(sys.modules[name])
        return str(attributes.get("__file__") or next(iter(attributes["__path__"]), ""))
    except (TypeError, KeyError):  # It is no module, is built in, or has lost its parent.
        return ""


class _SourceLoader(SourceFileLoader):
    """Ignores cached bytecode, which misses an edit within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _SourceFinder(MetaPathFinder):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path)
        if not spec or type(spec.loader) is not SourceFileLoader or is_installed(spec.loader.path):
            return None
        spec.loader = _SourceLoader(name, spec.loader.path)
        return spec
