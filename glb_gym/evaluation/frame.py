"""Results as a tidy table, with a row for each run."""

import math
import os
from typing import TYPE_CHECKING, Any

from glb_gym.evaluation.result import Result, Results, as_list
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.evaluation.variants import distinct_names
from glb_gym.model.text import spreadsheet_cell

if TYPE_CHECKING:
    import pandas as pd

_RUN_COLUMNS = ("agent", "oracle", "scenario", "digest", "start", "hours", "sites")


def to_frame(results: Results) -> "pd.DataFrame":
    """Return a row per run. A tag that has the name of another column becomes `tag_NAME`.

    The columns describe the run, and then hold `Result.metrics()`, `seconds`,
    `seen_in_training`, `foresight`, `raised_totals`, the budgets missed, each site's figures such
    as `site_bill_NAME`, and the tags. What is unknown is missing, never zero.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> to_frame(result)[["agent", "hours", "sites"]].values.tolist()
    [['nearest', 6.0, 2]]
    """
    import pandas as pd

    results = as_list(results)
    rows = list(map(_row, results, distinct_names([result.scenario for result in results])))
    frame = pd.DataFrame(rows, columns=None if rows else list(_RUN_COLUMNS))
    frame = frame.astype(dict.fromkeys(frame.columns[len(_RUN_COLUMNS) :], float))
    seen = [result.seen_in_training for result in results]
    frame["seen_in_training"] = pd.array(seen, dtype="boolean")
    for name in ("foresight", "raised_totals"):
        frame[name] = pd.Series([getattr(result, name) for result in results], dtype=object)
    frame = frame.join(pd.DataFrame(map(_misses, results), index=frame.index, dtype=object))
    frame = frame.join(pd.DataFrame(map(_by_site, results), index=frame.index, dtype=float))
    tags = pd.DataFrame([result.tags for result in results], index=frame.index)
    return frame.join(tags.rename(columns=lambda name: f"tag_{name}" if name in frame else name))


def csv_bytes(results: Results) -> bytes:
    """Return the tidy table as CSV in which a spreadsheet finds no formula.

    >>> from glb_gym import evaluate, load_scenario
    >>> result = evaluate("nearest", load_scenario("synthetic", hours=6, sites=2))
    >>> csv_bytes(result).startswith(b"agent,oracle,scenario,")
    True
    """
    frame = to_frame(results).astype(object).map(_cell).rename(columns=_cell)
    text = frame.to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark.


def _row(result: Result, scenario: str) -> dict[str, Any]:
    info = result.scenario
    return {
        "agent": result.agent,
        "oracle": result.oracle,
        "scenario": scenario,
        "digest": info.digest,
        "start": info.start,
        "hours": info.hours,
        "sites": len(info.sites),
        "mu_carbon": info.mu_carbon,
        "mu_water": info.mu_water,
        **info.limits.columns(),
        **result.metrics(),
        "seconds": result.seconds,
    }


def _misses(result: Result) -> dict[str, str]:
    uses = {"budget_misses": result.budgets, "optimum_budget_misses": result.optimum_budgets}
    return {name: "; ".join(use.misses()) for name, use in uses.items() if use}


def _by_site(result: Result) -> dict[str, float]:
    """Return each site's figures. Impacts and budgets have columns only where they are set."""
    info, sites, budgets = result.scenario, result.totals.by_site, result.budgets
    figures = {name: getattr(sites, name) for name in ("bill", *FOOTPRINTS, "onsite_water")}
    for row, kind in enumerate(FOOTPRINTS):
        if info.weighs(kind):
            figures[f"{kind}_impact"] = getattr(sites, f"{kind}_impact")
        if budgets and getattr(info.limits, f"{kind}_budget"):
            figures[f"{kind}_budget_used"] = budgets.share[row]
    return {
        f"site_{name}_{site}": math.nan if values is None else values[index]
        for name, values in figures.items()
        for index, site in enumerate(info.sites)
    }


def _cell(value: Any) -> Any:
    return spreadsheet_cell(str(value)) if isinstance(value, str | os.PathLike) else value
