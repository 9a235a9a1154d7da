"""Fingerprints of files, modules and glb-gym's own code: text that changes when they do."""

import hashlib
import json
import sys
import sysconfig
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

import glb_gym

ABSENT = "absent"
# The libraries on which a job's numbers, or the form in which it travels, may depend.
LIBRARIES = (
    *("clarabel", "cvxpy", "gymnasium", "highspy", "llvmlite", "numba"),
    *("numpy", "pandas", "pydantic", "scipy"),
)
TRAINING_LIBRARIES = ("stable_baselines3", "torch")

_LARGE_BYTES = 16 * 2**20


def digest(content: Any) -> str:
    """Return the SHA-256 of bytes, or of anything that JSON can hold."""
    if not isinstance(content, bytes):
        content = json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(content).hexdigest()


def content_fingerprint(path: str | Path, content: bytes) -> str:
    """Return the digest of a file's content. Line ends do not count in Python source."""
    return digest(content.replace(b"\r\n", b"\n") if str(path).endswith(".py") else content)


def file_fingerprint(path: str | Path) -> str:
    """Return the digest of a file as it is now, or ABSENT."""
    path = Path(path)
    with suppress(OSError, ValueError):
        if path.is_file():
            status = path.stat()
            if status.st_size < _LARGE_BYTES:
                return content_fingerprint(path, path.read_bytes())
            return _large_file(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return ABSENT


@lru_cache(maxsize=256)
def _large_file(path: Path, *size_and_times: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def code_fingerprint(trains: bool) -> dict[str, str]:
    """Return the fingerprints of Python, of glb-gym with its data files, and of its libraries."""
    files = [path for path in _package().rglob("[!.]*.*") if "__pycache__" not in path.parts]
    libraries = (*LIBRARIES, *TRAINING_LIBRARIES) if trains else LIBRARIES
    return {
        "python": ".".join(map(str, sys.version_info[:2])),
        "glb-gym source": _files_fingerprint(_package(), files),
        **{library: _version(library) or ABSENT for library in libraries},
    }


def module_fingerprint(name: str, folders: Sequence[str] = ()) -> str:
    """Return an installed package's version, or else the digest of the module's source."""
    place = location(find_module(name, folders))
    if place is None:
        return ABSENT
    if not is_installed(str(place)):
        return "namespace" if place.is_dir() else file_fingerprint(place)
    folder = place if place.is_dir() else place.parent
    files = set(folder.rglob("*.py")) if folder.name == name and not _version(name) else {place}
    return _version(name) or _files_fingerprint(folder, files)


def find_module(name: str, folders: Sequence[str] = ()) -> ModuleSpec | None:
    """Find what an import would load with `folders` first on the path, without running it."""
    top, *parts = name.split(".")
    spec = PathFinder.find_spec(top, [*folders, *sys.path])
    for finder in sys.meta_path if spec is None else ():  # Editable installs bring their own.
        with suppress(ImportError, AttributeError, ValueError):
            spec = spec or finder.find_spec(top, None)
    for part in parts:
        spec = spec and PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    return spec


def location(spec: ModuleSpec | None) -> Path | None:
    """Return a module's file, or a namespace package's folder."""
    if not isinstance(spec, ModuleSpec):
        return None
    places = [spec.origin] if spec.has_location else list(spec.submodule_search_locations or ())
    return Path(str(places[0])).absolute() if places else None


@lru_cache(maxsize=2**14)
def is_installed(path: str) -> bool:
    """Tell whether a file belongs to Python, to glb-gym or to an installed package."""
    place, homes = Path(path), (sysconfig.get_path("stdlib"), str(_package()))
    in_package = not {"site-packages", "dist-packages"}.isdisjoint(place.parts)
    return in_package or path == sys.executable or any(map(place.is_relative_to, homes))


def _package() -> Path:
    return Path(glb_gym.__file__).parent


def _files_fingerprint(root: Path, files: Iterable[Path]) -> str:
    return digest({file.relative_to(root).as_posix(): file_fingerprint(file) for file in files})


def _version(module: str) -> str:
    """Return the versions of the distributions that installed a module, if any did."""
    return _installed_version(module, _last_install())


@cache
def _installed_version(module: str, last_install: tuple[int, ...]) -> str:
    found = list(metadata.distributions(name=module))[:1]
    if not found:
        found = [metadata.distribution(name) for name in _owners(last_install).get(module, ())]
    versions = set()
    for distribution in found:
        version = distribution.version
        if distribution.read_text("direct_url.json"):
            # Installed from a folder or a repository, so the code may change under one version.
            listed = (distribution.read_text("RECORD") or "").splitlines()
            own = [line for line in listed if line.startswith(module) and "-info/" not in line]
            version += "+" + digest(sorted(line for line in own if ".pyc," not in line))[:12]
        versions.add(version)
    return " ".join(sorted(versions))


@lru_cache(maxsize=1)
def _owners(last_install: tuple[int, ...]) -> Any:
    return metadata.packages_distributions()


def _last_install() -> tuple[int, ...]:
    """Return times that change when a package is installed, to retire what is cached above."""
    folders = [Path(entry) for entry in sys.path if str(entry).endswith("-packages")]
    return tuple(folder.stat().st_mtime_ns for folder in folders if folder.is_dir())
