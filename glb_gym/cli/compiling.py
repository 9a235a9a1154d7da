"""The wait for numba on a command's first run: a line that explains it, and a second core."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import TYPE_CHECKING

from glb_gym.cli.terminal import say
from glb_gym.kernels.compiling import on_first_compilation

if TYPE_CHECKING:
    from glb_gym.model import Scenario

NOTICE = "Waiting for numba to compile the kernels, once per install."
_REHEARSED_HOURS = 26  # Some kernels are first called after a whole day.


def compile_notice() -> AbstractContextManager[None]:
    """Explain the pause, if anything must be compiled."""
    return on_first_compilation(lambda: say(NOTICE, error=True))


def compiling_ahead(agents: Sequence[str], scenario: "Scenario") -> AbstractContextManager[None]:
    """Let a second process fill the cache for the last agents. It plays only built-in ones."""
    from glb_gym.agents.registry import AGENTS

    # The oracles' kernels share most of their code with the first that this process compiles.
    later = [name for name in reversed(agents) if name in AGENTS.keys() - {"mpc", "offline"}]
    return rehearsing(partial(_play, later, scenario)) if later else nullcontext()


@contextmanager
def rehearsing(rehearsal: Callable[[], object]) -> Iterator[None]:
    """If anything must be compiled, call `rehearsal` on a second core. Its failure costs time."""

    def start() -> None:
        from joblib import cpu_count

        if cpu_count() < 2:
            return
        with suppress(Exception), tempfile.TemporaryFile() as work:
            pickle.dump(rehearsal, work)
            work.seek(0)
            command, silent = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            process = subprocess.Popen(command, stdin=work, stdout=silent, stderr=silent)
            cleanup.callback(process.wait)
            cleanup.callback(process.kill)

    with ExitStack() as cleanup, on_first_compilation(start):
        yield


def _play(agents: Sequence[str], scenario: "Scenario") -> None:
    from glb_gym.evaluation.harness import evaluate

    for name in agents:
        evaluate(name, scenario.window(0, min(scenario.hours, _REHEARSED_HOURS)))


def route_with_limits() -> None:
    """Take one step over closed routes with latencies, as only the later tasks do."""
    import numpy as np

    from glb_gym.envs.settings import Settings
    from glb_gym.envs.simulator import Simulator
    from glb_gym.model import Scenario

    allowed, latency = np.tri(2, dtype=bool), np.ones((2, 2))
    fleet = Scenario(
        price=[[1, 1]], carbon=1, water=1, demand=[[0, 0]], allowed=allowed, latency=latency
    )
    simulator = Simulator(Settings(fleet), size=1)
    simulator.restart(0, 0)
    simulator.step(np.zeros((1, 2)), "exact price", np.empty((1, 2, 2)))


if __name__ == "__main__":
    pickle.load(sys.stdin.buffer)()
