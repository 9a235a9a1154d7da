import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


def missing(reason):
    """Skip a test that needs something absent, unless .ci/ has promised everything."""
    (pytest.fail if os.environ.get("GLB_GYM_SKIP_NOTHING") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def require():
    """require(found, reason) skips when something is absent, and fails under .ci/run."""
    return lambda found, reason: found or missing(reason)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        missing("the publishers' sample files are not in ../shared/data")
    return folder


def fetched(name, **options):
    from glb_gym import load_scenario
    from glb_gym.errors import DataError

    try:
        return load_scenario(name, **options)
    except DataError as error:
        return missing(str(error))


@pytest.fixture(scope="session")
def paper():
    return fetched("paper")


@pytest.fixture(scope="session")
def world():
    return fetched("world", split="validation")


@pytest.fixture(scope="session")
def cloud():
    return fetched("cloud", split="validation")


@pytest.fixture
def cli(capsys):
    """cli("evaluate", ...) runs the command in this process: (exit status, stdout, stderr)."""
    from glb_gym.cli.compiling import NOTICE
    from glb_gym.cli.main import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return stop.value.code, out, err.replace(f"{NOTICE}\n", "")  # It depends on the cache.

    return run
