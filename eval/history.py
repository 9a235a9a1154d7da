"""What history and long periods do to the online agents on `world`: python eval/history.py

It prints mean gaps on the test split, for docs/evidence/results.md.
"""

from collections.abc import Iterable

from glb_gym import Scenario, evaluate, load_scenario
from glb_gym.evaluation import leaderboard


def show(title: str, agents: Iterable[str], windows: list[Scenario]) -> None:
    """Print each agent's mean gap, with its interval if there are several windows."""
    board = leaderboard([evaluate(agent, window) for window in windows for agent in agents])
    for row in board.to_dict("records"):
        interval = f" ({row['gap_low']:.2%} to {row['gap_high']:.2%})" if len(windows) > 1 else ""
        print(f"{title:44}{row['agent']:36}{row['gap']:.2%}{interval}", flush=True)


if __name__ == "__main__":
    test = load_scenario("world", split="test")
    informed = test.windows(432, history=168)
    online = ("eglb-plus", "learned", "mpc(forecast=yesterday)", "eglb-plus(forecast=perfect)")
    show("432 hours, no history", online, [window.replace(history=None) for window in informed])
    show("432 hours, a week of history", online, informed)
    show("2023, no history", ("eglb", "eglb-plus", "learned"), [test])
