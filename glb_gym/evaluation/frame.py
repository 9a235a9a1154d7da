"""Results as tidy tables, with a row for each run or for each step."""

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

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
    return table_bytes(to_frame(results))


def plan_frame(results: Results) -> "pd.DataFrame":
    """Return a row per run and step, with the MW of demand that each site served.

    `run` is the row of `to_frame`, `time_utc` when the step begins, and `hour` how far into the run
    that is. Each site has `load_mw_SITE`, and with several model sizes `load_mw_SITE_MODEL` too.

    >>> from glb_gym import evaluate
    >>> plan_frame(evaluate("nearest", "synthetic(hours=6, sites=1)")).columns[3:].tolist()
    ['time_utc', 'hour', 'load_mw_Texas', 'unserved_mw']
    """
    import pandas as pd

    results, frames = as_list(results), []
    names = distinct_names([result.scenario for result in results])
    for number, (result, name) in enumerate(zip(results, names, strict=True)):
        info = result.scenario
        minutes = info.step_minutes * np.arange(info.steps)
        start: Any = pd.NaT if info.start is None else pd.Timestamp(info.start).tz_convert(None)
        columns = {"run": number, "agent": result.agent, "scenario": name}
        columns |= {"time_utc": start + pd.to_timedelta(minutes, "min"), "hour": minutes / 60}
        for site, served in zip(info.sites, result.served.transpose(1, 2, 0), strict=True):
            columns[f"load_mw_{site}"] = served.sum(axis=0)
            for model, load in zip(info.models, served, strict=True) if len(served) > 1 else ():
                columns[f"load_mw_{site}_{model}"] = load
        frames.append(pd.DataFrame(columns | {"unserved_mw": result.unserved}))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def plan_bytes(results: Results) -> bytes:
    """Return `plan_frame` as CSV, to the watt."""
    frame = plan_frame(results)
    return table_bytes(frame.round(dict.fromkeys(frame.select_dtypes(float), 6)))


def table_bytes(frame: "pd.DataFrame") -> bytes:
    """Return any table as CSV in which a spreadsheet finds no formula, and reads every letter."""
    frame = frame.astype(object).map(_cell).rename(columns=_cell)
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
    """Return each site's figures. Off-site water, impacts and budgets add columns if set."""
    info, sites, budgets = result.scenario, result.by_site, result.budgets
    figures = {name: getattr(sites, name) for name in ("bill", *FOOTPRINTS)}
    if result.offsite_water is not None and result.offsite_water.any():
        figures["onsite_water"] = sites.onsite_water  # Otherwise `water` may be a ready total.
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
