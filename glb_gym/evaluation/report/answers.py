"""The report's questions, answered in plain sentences computed from the results."""

import math
from collections.abc import Sequence

import numpy as np

from glb_gym.evaluation.comparisons import Comparison, worst_sites
from glb_gym.evaluation.formatting import amount, counted, interval, number, percent, some_sites
from glb_gym.evaluation.plots.runs import optimal_prices
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.statistics import Standing, standings
from glb_gym.evaluation.summaries import FOOTPRINTS


def ranking(rows: Sequence[Standing]) -> str:
    """Say which agent comes closest to the optimum. `rows` are of the same windows, best first."""
    best, *others = contenders(rows)
    if not math.isfinite(best.gap):
        return "An optimum of zero leaves the gaps undefined. Compare the objectives instead."
    above = f"{percent(best.gap)} above the offline optimum"
    if not others:
        lead = f"“{best.agent}” ends {above}."
    elif percent(others[0].gap) == percent(best.gap):
        lead = f"“{best.agent}” and “{others[0].agent}” share the lead, {above}."
    else:
        kind = "oracle" if best.oracle else "online agent"
        lead = f"“{best.agent}” is the best {kind}, {above}."
        lead += f" Next is “{others[0].agent}”, at {percent(others[0].gap)}."
    if best.seen_in_training:
        lead += f" But “{best.agent}” trained on some of these hours, so this is no fair test."
    return lead + " Only oracles ran, which see some of the future." * best.oracle


def certainty(matched: Comparison, rows: Sequence[Standing]) -> list[str]:
    """Say whether the best agent's lead over the next is clear, if there is an interval for it."""
    best, *rivals = (row.agent for row in contenders(rows)[:2])
    pair = standings(matched.where(lambda run: run.agent in (best, *rivals)), best)
    lead = next((row for row in pair if math.isfinite(row.difference_low)), None)
    if lead is None:
        return []
    ends = interval(lead.difference_low, lead.difference_high, True)
    is_clear = lead.difference_low > 1e-9
    verdict = "the interval excludes zero" if is_clear else "these runs cannot tell them apart"
    return [
        f"Paired by window, “{lead.agent}” differs from it by {percent(lead.difference, True)} "
        f"points ({ends}): {verdict}."
    ]


def burden(matched: Comparison, agent: str) -> str:
    """Say how much the worst-off site bears under an agent, and which site that is."""
    clauses, sites = [], matched.setting.sites
    for judged in matched.burdens:
        worst = matched.worst(agent, judged._replace(worst_sites=1))
        mean = matched.mean(agent, judged.by_site).mean()
        if not worst:
            clauses.append(f"no site bears any {judged.noun}")
            continue
        shares = matched.worst_shares(agent, judged)
        where = some_sites([sites[site] for site in worst_sites(shares)])
        if shares.max() < 1:
            where = f"{where} in {shares.max():.0%} of the runs"
        clauses.append(
            f"{judged.noun} peaks at {amount(worst, judged.unit)} ({where}), "
            f"{worst / mean:.2f} times the mean site's"
        )
    return f"Under “{agent}”, {'; '.join(clauses)}."


def traffic(run: Result) -> str:
    """Say which sites are the fullest and the emptiest, or else serve the most and the least."""
    if not run.load.any():
        return f"“{run.agent}” serves no load."
    shares, whole = run.load.sum(axis=0) / run.load.sum(), "the load"
    if (used := run.utilization) is not None:
        shares, whole = np.ma.masked_invalid(used).mean(axis=0).filled(np.nan), "its capacity"
    high, low = np.nanmax(shares), np.nanmin(shares)
    most, least = (
        some_sites([run.scenario.sites[k] for k in np.flatnonzero(abs(shares - end) < 5e-5)])
        for end in (high, low)
    )
    if f"{high:.1%}" == f"{low:.1%}":
        return f"Under “{run.agent}”, each open site averages {high:.1%} of {whole}."
    return (
        f"Under “{run.agent}”, a site averages between {low:.1%} of {whole} ({least}) and "
        f"{high:.1%} ({most})."
    )


def duals(run: Result) -> str:
    """Say where the optimum prices each footprint."""
    clauses, sites = [], run.scenario.sites
    for kind, unit in FOOTPRINTS.items():
        prices = optimal_prices(run, kind)
        if prices.max() <= 0:
            clauses.append(f"{kind} at no site")
            continue
        priced = counted(int((prices > 1e-6 * prices.max()).sum()), "site")
        highest = some_sites([sites[k] for k in worst_sites(prices)])
        clauses.append(f"{kind} at {priced}, most at {highest} ({number(prices.max())} $/{unit})")
    return f"The optimum prices {', and '.join(clauses)}."


def contenders(rows: Sequence[Standing]) -> list[Standing]:
    """Return the online agents, or the oracles if there is nothing else."""
    return [row for row in rows if not row.oracle] or list(rows)
