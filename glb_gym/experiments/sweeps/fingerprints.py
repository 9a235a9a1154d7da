"""Fingerprints of the code that a job runs, so that no result outlives a change to it."""

import ast
import hashlib
import json
import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

import glb_gym

_SOLVING = ("numpy", "numba", "scipy", "highspy", "cvxpy")
_CORE = ("model/**/*.py", "routing/**/*.py")
_ACTING = (*_CORE, "envs/**/*.py", "agents/**/*.py")
_SCORING = ("harness", "predictors", "records", "result", "storage", "theorem")

# For each kind of job: the package's files and the libraries that can change its outcome.
_REACH = {
    "optimum": ((*_CORE, "agents/oracles/*.py"), _SOLVING),
    "training": (
        (*_ACTING, "training/**/*.py"),
        (*_SOLVING, "gymnasium", "torch", "stable-baselines3"),
    ),
    "run": (
        (
            *_ACTING,
            "agents/**/*.npz",
            "experiments/sweeps/jobs.py",
            *(f"evaluation/{name}.py" for name in _SCORING),
        ),
        (*_SOLVING, "gymnasium"),
    ),
}


def digest(content: Any) -> str:
    """Return the SHA-256 of bytes, or of anything that JSON can hold."""
    if not isinstance(content, bytes):
        content = json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(content).hexdigest()


@cache
def code_fingerprints() -> dict[str, dict[str, str]]:
    """Return, for each kind of job, the versions and the source that this process runs."""
    root = Path(glb_gym.__file__).parent
    return {
        kind: {
            "python": ".".join(map(str, sys.version_info[:2])),
            "glb-gym source": _source_digest(root, (f for p in patterns for f in root.glob(p))),
            **{library: _version(library) for library in libraries},
        }
        for kind, (patterns, libraries) in _REACH.items()
    }


def imports_of(source: bytes) -> set[str]:
    """Return the top-level modules that Python source names in its import statements."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return set()  # The job that runs this source will say what is wrong with it.
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    return {name.partition(".")[0] for name in names}


def module_fingerprints(modules: Iterable[str]) -> dict[str, str]:
    """Return installed modules' versions, and the source digests of others and their imports."""
    fingerprints: dict[str, str] = {}
    waiting = set(modules)
    while waiting := waiting - fingerprints.keys() - sys.stdlib_module_names - {"glb_gym", "numpy"}:
        name = waiting.pop()
        files = _module_files(name)
        if not files:
            fingerprints[name] = "absent"
        elif {"site-packages", "dist-packages"} & set(files[0].parts) and _owners().get(name):
            fingerprints[name] = " ".join(sorted({_version(owner) for owner in _owners()[name]}))
        else:
            root = files[0].parent
            files = [f for top in files for f in (top.rglob("*.py") if top.is_dir() else [top])]
            fingerprints[name] = _source_digest(root, files)
            waiting = waiting.union(*(imports_of(file.read_bytes()) for file in files))
    return dict(sorted(fingerprints.items()))


def _module_files(name: str) -> list[Path]:
    """Return a module's file or a package's folder, without running it."""
    try:
        spec = util.find_spec(name)
    except (ImportError, ValueError):
        spec = None
    places = list(spec.submodule_search_locations or [spec.origin or ""])[:1] if spec else []
    return [Path(place) for place in places if place and Path(place).exists()]


def _source_digest(root: Path, files: Iterable[Path]) -> str:
    contents = {file.relative_to(root).as_posix(): file.read_bytes() for file in files}
    return digest({name: digest(text.replace(b"\r\n", b"\n")) for name, text in contents.items()})


_owners = cache(metadata.packages_distributions)


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "absent"
