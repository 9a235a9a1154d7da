"""Write the stored baselines into the manual: python eval/leaderboard.py"""

import re
from pathlib import Path

from glb_gym import benchmark
from glb_gym.experiments.benchmark import Scores

ROOT = Path(__file__).parent.parent
HEADLINE_TASKS = ("paper-v0", "world-v0", "cloud-v0", "shocks-v0", "steep-v0", "budgets-v0")
HEADLINE_AGENTS = {
    "mpc": "an oracle with a perfect 24-hour forecast",
    "eglb-plus": "with no forecast and no training",
    "learned": "a network with no solver inside",
    "ppo-plain": "trained by PPO alone",
    "feedback": "a one-line rule",
    "eglb": "the paper's algorithm, choosing its own rate",
    "all": "which lowers the totals and ignores equity",
    "nearest": "with no routing",
}


def headline(scores: Scores) -> str:
    """Return the README's table: a few agents' scores and mean gaps."""
    gaps = {(row["agent"], row["task"]): row["gap"] for row in scores.rows}
    overall = {row["agent"]: row["score"] for row in scores.rows}
    lines = ["| Agent | Score | " + " | ".join(f"`{task}`" for task in HEADLINE_TASKS) + " |"]
    lines.append("|---|--:|" + "--:|" * len(HEADLINE_TASKS))
    for agent in sorted(HEADLINE_AGENTS, key=overall.__getitem__):
        values = [overall[agent], *(gaps[agent, task] for task in HEADLINE_TASKS)]
        cells = " | ".join(f"{100 * value:.{2 if value < 0.1 else 1}f}" for value in values)
        lines.append(f"| `{agent}`, {HEADLINE_AGENTS[agent]} | {cells} |")
    return "\n".join(lines) + "\n"


def pages() -> dict[Path, str]:
    """Return each page with its table renewed, between its two marks."""
    scores, marked = benchmark(), r"(?s)(?<=<!-- make leaderboard -->\n).*(?=<!-- end -->)"
    tables = {
        ROOT / "README.md": headline(scores),
        ROOT / "docs/evidence/results.md": scores.to_markdown(),
    }
    renewed = {}
    for page, table in tables.items():
        before, after = re.split(marked, page.read_text("utf-8"), maxsplit=1)
        renewed[page] = f"{before}\n{table}\n{after}"
    return renewed


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8", newline="\n")
    benchmark().plot().savefig(ROOT / "docs/figures/leaderboard.png", dpi=100)
