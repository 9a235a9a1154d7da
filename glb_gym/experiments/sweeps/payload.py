"""An agent with the files that travel with it, and the record of all else that a run of it used."""

import ast
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager, suppress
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
    listing_fingerprint,
    location,
    module_fingerprint,
    variable_fingerprint,
)
from glb_gym.experiments.sweeps.tracing import FileUse, fresh_imports, recorded_files, user_modules

MAX_FOUND_BYTES = 64 * 2**20
"""How much travels with an agent besides the files that the suite names."""

_IN_MEMORY = "in memory"
_FILE_NAME = re.compile(r"[^\0\n]{1,500}\.\w{1,16}")
_ADVICE = "A worker without the agent's folder runs a copy. List what it reads in files."


@dataclass
class Inputs:
    """What one run of an agent used. Paths start from the agent's folder.

    Attributes:
        modules: The fingerprints of the modules that it imported, by name.
        files: The fingerprints of the files that it read or looked for.
        listings: The fingerprints of the folders that it listed.
        variables: The fingerprints of the environment variables that it read.
        written: The files that it wrote.
        found: `Payload.found` at the time.
        place: The working folder and the agent's, from which it may have built its paths.
    """

    modules: dict[str, str] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    listings: dict[str, str] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)
    written: list[str] = field(default_factory=list)
    found: dict[str, str] = field(default_factory=dict)
    place: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Payload:
    """An agent as a job carries it. All paths are absolute, but for the keys of `found`.

    Attributes:
        name: As `make_agent` takes it.
        settings: Likewise.
        file_settings: The settings that name one of `files`.
        files: The content of the files that the suite names, which count in the job's key.
        extras: The content of the helpers beside the agent, and of the files that its code names.
        found: The fingerprints of the files that its code names, by their path from `root`.
        modules: The fingerprints of the modules that its code imports.
        folders: Where it finds its helpers.
        root: The folder of the agent's file.
        cwd: The sweep's working folder, or nothing for a built-in agent that needs no file.
    """

    name: str
    settings: dict[str, Any]
    file_settings: tuple[str, ...] = ()
    files: dict[str, bytes] = field(default_factory=dict)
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
                        found[self.relative(path)] = now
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
    def opened(self, local: bool = True) -> Iterator[tuple[str, dict[str, Any], Inputs | None]]:
        """Yield the name and settings for `make_agent`, and the inputs, which are known at the end.

        The agent runs where it lies if its files are there as the sweep found them, and otherwise
        in a scratch copy of their folders. `local` says that this is the sweep's own machine.
        """
        if not self.cwd:
            yield self.name, self.settings, None
            return
        with ExitStack() as stack:
            scratch = ""
            if not self._is_in_place(self.files if local else self.extras | self.files):
                scratch = os.path.realpath(stack.enter_context(tempfile.TemporaryDirectory()))
                Path(_inside(scratch, self.cwd)).mkdir(parents=True, exist_ok=True)
                for path, content in (self.extras | self.files).items():
                    copy = Path(_inside(scratch, path))
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    copy.write_bytes(content)
            folders = [_inside(scratch, folder) for folder in self.folders]
            name = _inside(scratch, self.name) if Path(self.name).is_absolute() else self.name
            paths = {key: _inside(scratch, self.settings[key]) for key in self.file_settings}
            stack.enter_context(chdir(_inside(scratch, self.cwd)))
            stack.enter_context(fresh_imports(folders))
            inputs = Inputs(found=dict(self.found), place=[self.cwd, self.root])
            if local and not scratch:  # Compiled code may read these without Python's knowing.
                inputs.found = {
                    p: file_fingerprint(absolute(Path(self.root, p))) for p in self.found
                }
            search_path, preloaded = list(sys.path), set(sys.modules)
            try:
                with recorded_files() as use:
                    yield name, self.settings | paths, inputs
            except Exception as error:
                causes = error, error.__cause__
                if scratch and any(isinstance(one, OSError | ImportError) for one in causes):
                    error.add_note(_ADVICE)
                error.folder = _inside(scratch, self.root)  # type: ignore[attr-defined]
                raise
            loaded = user_modules()
            sys.path[:] = search_path  # What the agent added is not on the sweep's path.
            inputs.modules = self._modules_used(loaded, preloaded, use)
            self._note_files(inputs, use, scratch)

    def _is_in_place(self, files: Mapping[str, bytes]) -> bool:
        return Path(self.cwd).is_dir() and all(
            file_fingerprint(path) == content_fingerprint(path, content)
            for path, content in files.items()
        )

    def _modules_used(
        self, loaded: dict[str, Path], preloaded: set[str], use: FileUse
    ) -> dict[str, str]:
        """Return the fingerprints of the modules used, and take their files out of `use`."""
        names = {name for name in self.modules if "." not in name}
        for path in [path for path in use.read if path.endswith(".py")]:
            with suppress(OSError):
                names |= {n for n in names_in(Path(path).read_bytes())[0] if "." not in n}
        modules = {name: module_fingerprint(name) for name in names if _counts(name, ())}
        for name in modules.keys() & preloaded:
            if modules[name] == ABSENT:
                modules[name] = _IN_MEMORY
        for name, file in loaded.items():
            is_used = name not in preloaded or name.partition(".")[0] in names
            if not is_used or not file.is_file():
                continue
            if location(find_module(name)) == file:
                modules[name] = use.read.pop(str(file), "") or file_fingerprint(file)
            else:
                use.read.setdefault(str(file), file_fingerprint(file))
        return modules

    def _note_files(self, inputs: Inputs, use: FileUse, scratch: str) -> None:
        def original(path: str) -> str:
            if scratch and Path(path).is_relative_to(scratch):
                path = str(Path(Path(self.root).anchor, Path(path).relative_to(scratch)))
            return self.relative(path)

        probed = {path: value for path, value in use.probed.items() if not use.is_output(path)}
        inputs.files = {original(path): value for path, value in (probed | use.read).items()}
        inputs.listings = {original(path): value for path, value in use.listed.items()}
        inputs.written, inputs.variables = sorted(map(original, use.written)), use.variables


class InputChecker:
    """Holds runs' inputs against the sweep's own machine, as the sweep first found it."""

    def __init__(self) -> None:
        self._seen: dict[tuple[Any, ...], str] = {}

    def still_hold(self, payload: Payload, inputs: Inputs) -> bool:
        """Tell whether a stored run used just what a new one would."""
        named = (payload.found.keys() | inputs.found.keys()) - set(inputs.written)
        known = {*payload.found, *map(payload.relative, payload.files)}
        built_paths = inputs.listings or inputs.files.keys() - known
        return (
            all(payload.found.get(path) == inputs.found.get(path) for path in named)
            and (not built_paths or inputs.place == [payload.cwd, payload.root])
            and all(variable_fingerprint(name) == used for name, used in inputs.variables.items())
            and not any(self._differences(payload, inputs))
        )

    def objection(self, payload: Payload, inputs: Inputs) -> str | None:
        """Say why a run that has just finished is not a run of the agent that the suite names."""
        for path in inputs.written:
            self._seen.pop(("file", absolute(Path(payload.root, path))), None)
        for kind, name, used, ours in self._differences(payload, inputs):
            cannot_compare = used == _IN_MEMORY or (kind != "module" and ours == ABSENT)
            if cannot_compare or name in inputs.written:
                continue  # The result stands, and is never reused.
            if used == ABSENT:
                return f"The worker lacks the {kind} {name}. Install it there, or list it in files."
            return (
                f"The {kind} {name} has changed since the sweep began, or differs on the worker. "
                "Run the sweep again. For a cluster, install the same there, or list it in files."
            )
        return None

    def _differences(self, payload: Payload, inputs: Inputs) -> Iterator[tuple[str, str, str, str]]:
        for name, used in inputs.modules.items():
            ours = payload.modules.get(name) or self._once("module", name, payload.folders)
            if ours != used:
                yield "module", name, used, ours
        for kind, record in (("file", inputs.files), ("folder", inputs.listings)):
            for name, used in record.items():
                path = absolute(Path(payload.root, name))
                if path in payload.files:
                    ours = content_fingerprint(path, payload.files[path])
                else:
                    ours = payload.found.get(name) or self._once(kind, path)
                if ours != used:
                    yield kind, name, used, ours

    def _once(self, kind: str, *arguments: Any) -> str:
        if (key := (kind, *arguments)) not in self._seen:
            measures: dict[str, Any] = {
                "module": module_fingerprint,
                "file": file_fingerprint,
                "folder": listing_fingerprint,
            }
            self._seen[key] = measures[kind](*arguments)
        return self._seen[key]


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
    """Leave out the standard library, and the parts of a package that has a version as a whole."""
    if module == "__main__":
        raise InputError("Workers cannot import __main__. Put it in a file: file.py:Class.")
    top = module.partition(".")[0]
    place = location(find_module(top, folders))
    if place is not None and not is_installed(str(place)):
        return module == top or find_module(module, folders) is not None
    return module == top and top not in sys.stdlib_module_names


def _inside(scratch: str, path: str) -> str:
    """Return where a path lies in a scratch copy of the disk, if there is one."""
    return str(Path(scratch, *Path(path).parts[1:])) if scratch else path
