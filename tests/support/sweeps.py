"""Small suites, and agents that misbehave on request."""

from glb_gym.evaluation import result_to_dict

SCENARIO = {"source": "synthetic", "settings": {"hours": 48, "sites": 4}, "window_hours": 24}

AGENT = """
import os, signal, sys, time
from pathlib import Path
from glb_gym import Prices

class Mine:
    def __init__(self, weight=0.0, table=None, does="work", marker=""):
        self.weight = float(Path(table).read_text()) if table else weight
        self.does, self.marker = does, Path(marker)

    def act(self, step):
        if self.does == "raise":
            raise ValueError("no idea")
        if self.does == "exit":
            sys.exit(3)
        if self.does == "hang":
            with self.marker.open("a") as pids:
                print(os.getpid(), file=pids, flush=True)
            sum(range(10**15))  # It never lets another thread or a signal handler run.
        if self.does == "kill the host once" and not self.marker.exists():
            self.marker.write_text(str(os.getpid()))
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(100)
        if self.does == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.does in ("die once", "hang once") and not self.marker.exists():
            self.marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL) if self.does == "die once" else time.sleep(100)
        return Prices(step.now.price + self.weight * step.now.carbon)
"""


def suite(*agents, **keys):
    return {"agents": agents, "scenarios": [SCENARIO]} | keys


def mine(folder, label="mine", **settings):
    """Return the entry of an agent in a file."""
    path = folder / "mine.py"
    if not path.exists():
        path.write_text(AGENT)
    return {"agent": f"{path}:Mine", "label": label, "settings": settings}


def contents(results):
    """Return all of each result but its running time."""
    return [result_to_dict(result) | {"seconds": 0} for result in results]


def recipe_entry(folder, label="tiny", **settings):
    """Return the entry of a recipe that trains in a moment."""
    (folder / "tiny.toml").write_text(
        'version = 1\ntraining = {source = "synthetic", hours = 96, sites = 3}\n'
        "steps = 64\nepisode_hours = 12\nenvs = 2\nrollout = 16\nminibatch = 32\ncheckpoints = 1\n"
    )
    return {"recipe": folder / "tiny.toml", "label": label, "settings": settings}
