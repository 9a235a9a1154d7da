"""An agent with the files that travel with it."""

import ast
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from glb_gym.errors import InputError
from glb_gym.experiments.sweeps.fingerprints import (
    ABSENT,
    content_fingerprint,
    file_fingerprint,
    find_module,
    is_installed,
    location,
    module_fingerprint,
)
from glb_gym.experiments.sweeps.imports import fresh_imports

MAX_FOUND_BYTES = 64 * 2**20
"""How much travels with an agent besides the files that the suite names."""

_FILE_NAME = re.compile(r"[^\0\n]{1,500}\.\w{1,16}")
_ADVICE = "A worker without the agent's folder runs a copy. List what it reads in files."


@dataclass(frozen=True)
class Payload:
    """An agent as a job carries it. All paths are absolute.

    Attributes:
        name: As `make_agent` takes it.
        settings: Likewise.
        file_settings: The settings that name one of `files`.
        files: The content of the files that the suite names.
        watched: The fingerprints of the files that must not change while the sweep runs.
        extras: The content of the helpers beside the agent, and of the files that its code names.
        found: The fingerprints of the files that its code names.
        modules: The fingerprints of the modules that its code imports.
        folders: Where it finds its helpers.
        root: The folder of the agent's file.
        cwd: The sweep's working folder, or nothing for a built-in agent that needs no file.
    """

    name: str
    settings: dict[str, Any]
    file_settings: tuple[str, ...] = ()
    files: dict[str, bytes] = field(default_factory=dict)
    watched: dict[str, str] = field(default_factory=dict)
    extras: dict[str, bytes] = field(default_factory=dict)
    found: dict[str, str] = field(default_factory=dict)
    modules: dict[str, str] = field(default_factory=dict)
    folders: tuple[str, ...] = ()
    root: str = ""
    cwd: str = ""

    def relative(self, path: str) -> str:
        """Return a path from the agent's folder, which stays the same when a project moves."""
        try:
            return Path(os.path.relpath(path, self.root)).as_posix()
        except ValueError:  # It is on another drive.
            return path

    def with_imports(self, *modules: str) -> "Payload":
        """Add what the agent's source and its helpers' source name: more modules, and files."""
        extras: dict[str, bytes] = {}
        waiting, fingerprints, found = set(modules), {}, {}

        def scan(file: Path, source: bytes, package: str = "") -> None:
            imports, texts = names_in(source, package)
            waiting.update(imports)
            folders = (self.cwd, self.root, file.parent)
            for text in filter(_FILE_NAME.fullmatch, texts):
                for path in {absolute(Path(base, os.path.expanduser(text))) for base in folders}:  # noqa: PTH111
                    if path not in self.files and (now := file_fingerprint(path)) != ABSENT:
                        found[path] = now
                        carry(Path(path))

        def carry(file: Path) -> None:
            if sum(map(len, extras.values())) + file.stat().st_size <= MAX_FOUND_BYTES:
                extras[str(file)] = file.read_bytes()

        for path, content in self.files.items():
            if path.endswith(".py"):
                scan(Path(path), content)
        while waiting:
            name = min(waiting)
            waiting.remove(name)
            if name in fingerprints or not _counts(name, self.folders):
                continue
            fingerprints[name] = module_fingerprint(name, self.folders)
            file = location(find_module(name, self.folders))
            if file and file.suffix == ".py" and not is_installed(str(file)):
                is_package = file.name == "__init__.py"
                scan(file, file.read_bytes(), name if is_package else name.rpartition(".")[0])
                if any(map(file.is_relative_to, self.folders)):
                    carry(file)
        return replace(self, extras=extras, found=found, modules=fingerprints)

    @contextmanager
    def opened(self, local: bool = True) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield the name and settings for `make_agent`, if the agent is still the sweep's.

        On the sweep's own machine, which is `local`, it runs where it lies. So it does on another
        that has the same files there. Otherwise it runs in a scratch copy of their folders.
        """
        if not self.cwd:
            yield self.name, self.settings
            return
        with ExitStack() as stack:
            scratch = ""
            if not local and not self._is_in_place():
                scratch = os.path.realpath(stack.enter_context(tempfile.TemporaryDirectory()))
                self._copy_to(scratch)
            folders = [_inside(scratch, folder) for folder in self.folders]
            name = _inside(scratch, self.name) if Path(self.name).is_absolute() else self.name
            paths = {key: _inside(scratch, self.settings[key]) for key in self.file_settings}
            stack.enter_context(chdir(_inside(scratch, self.cwd)))
            self._require_unchanged(scratch, folders)
            try:
                with fresh_imports(folders):
                    yield name, self.settings | paths
            except Exception as error:
                causes = error, error.__cause__
                if scratch and any(isinstance(one, OSError | ImportError) for one in causes):
                    error.add_note(_ADVICE)
                error.folder = _inside(scratch, self.root)  # type: ignore[attr-defined]
                raise
            self._require_unchanged(scratch, folders)

    def _is_in_place(self) -> bool:
        return Path(self.cwd).is_dir() and all(
            file_fingerprint(path) == content_fingerprint(path, content)
            for path, content in (self.extras | self.files).items()
        )

    def _copy_to(self, scratch: str) -> None:
        Path(_inside(scratch, self.cwd)).mkdir(parents=True, exist_ok=True)
        for path, content in (self.extras | self.files).items():
            copy = Path(_inside(scratch, path))
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)

    def _require_unchanged(self, scratch: str, folders: list[str]) -> None:
        """Keep two versions of an agent out of one table."""
        changed = [
            f"file {self.relative(path)}"
            for path, fingerprint in self.watched.items()
            if file_fingerprint(_inside(scratch, path)) != fingerprint
        ]
        changed += [
            f"module {name}"
            for name, fingerprint in self.modules.items()
            if module_fingerprint(name, folders) != fingerprint
        ]
        if changed:
            raise InputError(
                f"The {changed[0]} has changed since the sweep began, or is missing or different "
                "on the worker. Run the sweep again. For a cluster, install the same there."
            )


def absolute(path: Path) -> str:
    """Return a full path in which links keep their places."""
    return os.path.abspath(path)  # noqa: PTH100


def names_in(source: bytes, package: str = "") -> tuple[set[str], set[str]]:
    """Return the modules that Python source may import, with their packages, and its texts."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return set(), set()  # The job that runs this source will say what is wrong with it.
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (package or not node.level):
            start = package.rsplit(".", node.level - 1)[0] if node.level else ""
            names += [".".join(filter(None, [start, node.module, n.name])) for n in node.names]
    texts = {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}
    return set().union(*map(with_packages, names)), texts


def with_packages(module: str) -> set[str]:
    """Return a module's name and those of the packages above it."""
    parts = module.split(".")
    return {".".join(parts[:count]) for count in range(1, len(parts) + 1)}


def _counts(module: str, folders: tuple[str, ...]) -> bool:
    """Leave out Python and glb-gym, which every key has, and an installed package's parts."""
    if module == "__main__":
        raise InputError("Workers cannot import __main__. Put it in a file: file.py:Class.")
    top = module.partition(".")[0]
    place = location(find_module(top, folders))
    if place is not None and not is_installed(str(place)):
        return module == top or find_module(module, folders) is not None
    return module == top and top != "glb_gym" and top not in sys.stdlib_module_names


def _inside(scratch: str, path: str) -> str:
    """Return where a path lies in a scratch copy of the disk, if there is one."""
    return str(Path(scratch, *Path(path).parts[1:])) if scratch else path
