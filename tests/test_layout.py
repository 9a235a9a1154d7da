"""The package's shape: the direction of imports, what is declared, and what a wheel holds."""

import ast
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

LAYERS = [
    "kernels",
    "model",
    "routing",
    "solvers",
    "data",
    "envs",
    "agents",
    "evaluation",
    "control",
    "training",
    "experiments",
    "cli",
]
WITH_TORCH = (
    "agents/sb3.py",
    "evaluation/policies/sb3.py",
    "evaluation/policies/torch_modules.py",
    "training/",
)
ROOT = Path(__file__).parent.parent


def imports(layer):
    """Yield (file, module) for every import in a layer, in functions or by a string too."""
    for file in (ROOT / "glb_gym" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                yield from ((file, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
                named = re.findall(r"glb_gym\.[\w.{]+", ast.unparse(node))
                yield from ((file, module) for module in named)


def test_every_package_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("glb_gym/*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    allowed = {"", "archive", "arrays", "errors", "files", "json_values", "outputs", "version"}
    allowed |= set(LAYERS[: LAYERS.index(layer) + 1])
    for file, module in imports(layer):
        top, _, rest = module.partition(".")
        assert top != "glb_gym" or rest.split(".")[0] in allowed, f"{file} imports {module}"
        if top in ("torch", "stable_baselines3"):
            assert file.relative_to(ROOT / "glb_gym").as_posix().startswith(WITH_TORCH), file


def test_the_core_needs_no_optional_part_but_to_load_a_fleet_file():
    optional = ("data.fleets", "data.traces", "evaluation.report", "control", "cli")
    optional += ("experiments.sweeps", "experiments.paper")
    prefixes = tuple(f"glb_gym.{part}." for part in optional)
    needed = {
        (file.name, module)
        for layer in LAYERS
        for file, module in imports(layer)
        if module.startswith(prefixes)
        and not ".".join(file.relative_to(ROOT).parts).startswith(prefixes)
    }
    assert needed == {("datasets.py", "glb_gym.data.fleets.loader.FleetFile")}


@pytest.mark.slow
def test_torch_loads_only_for_a_policy_that_needs_it():
    code = (
        "import sys, glb_gym; day = glb_gym.load_scenario(hours=2); glb_gym.evaluate('ppo', day); "
        "glb_gym.evaluate(lambda observation: [0] * 10, day, action='price', "
        "wrap=lambda env: env); print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"torch", "stable_baselines3", "glb_gym.training"} & set(run.stdout.split())


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    required = project["dependencies"] + [
        requirement for extra in extras.keys() - {"dev", "docs"} for requirement in extras[extra]
    ]
    declared = {re.split(r"[\[>=]", requirement)[0] for requirement in required}
    owners = packages_distributions()
    tops = {module.partition(".")[0] for layer in LAYERS for _, module in imports(layer)}
    for top in tops - sys.stdlib_module_names - {"glb_gym"}:
        assert {owner.lower().replace("_", "-") for owner in owners[top]} & declared, top


@pytest.mark.slow
def test_a_wheel_holds_the_whole_package_and_nothing_else(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = [f for f in ROOT.glob("glb_gym/**/*") if f.is_file() and "__pycache__" not in f.parts]
    assert packed == {file.relative_to(ROOT).as_posix() for file in files}
