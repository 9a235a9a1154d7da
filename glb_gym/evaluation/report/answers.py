"""The report's questions, answered in plain sentences computed from the results."""

import math
from collections.abc import Sequence

import numpy as np

from glb_gym.evaluation.comparisons import Comparison, worst_sites
from glb_gym.evaluation.formatting import counted, interval, numbers, percent
from glb_gym.evaluation.plots.runs import optimal_prices
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.statistics import FEW_WINDOWS, Standing, standings
from glb_gym.evaluation.summaries import FOOTPRINTS
from glb_gym.evaluation.tables import raised_totals, weights
from glb_gym.evaluation.totals import Totals


def ranking(rows: Sequence[Standing]) -> str:
    """Say which agent comes closest to the optimum. `rows` are of the same windows, best first."""
    best, *others = _online_rows(rows)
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


def certainty(matched: Comparison, rows: Sequence[Standing]) -> str:
    """Say how far the best agent's gap, and its lead, can be trusted."""
    best, *others = _online_rows(rows)
    if not math.isfinite(best.gap):
        return "An undefined gap has no interval."
    sentences = []
    if math.isfinite(best.gap_low):
        seeds = f" and {best.seeds} seeds" if best.seeds > 1 else ""
        sentences.append(
            f"Over {counted(best.windows, 'window')}{seeds}, the gap of “{best.agent}” has the "
            f"95% interval {interval(best.gap_low, best.gap_high)}."
        )
    if others:
        rival = others[0].agent
        pair = standings(matched.where(lambda run: run.agent in (best.agent, rival)), best.agent)
        lead = next(row for row in pair if row.agent == rival)
        if math.isfinite(lead.difference_low):
            ends = interval(lead.difference_low, lead.difference_high, True)
            clear = lead.difference_low > 1e-9
            sentences.append(
                f"Paired by window, “{rival}” differs from it by {percent(lead.difference, True)} "
                f"points ({ends}): "
                + ("the interval excludes zero." if clear else "these runs cannot tell them apart.")
            )
    if not sentences:
        return (
            "One window and one seed give no interval, so this result may not hold for other "
            "weeks. Score many windows with --window-hours."
        )
    if best.windows == 1:
        sentences.append("That covers seeds only, and says nothing of other weeks.")
    elif best.windows < FEW_WINDOWS:
        sentences.append("With so few windows, intervals are likely too narrow.")
    return " ".join(sentences)


def burden(matched: Comparison, rows: Sequence[Standing]) -> list[str]:
    """Say who bears the most under the best agent, and under the agent with the highest peak."""
    best, answers = _online_rows(rows)[0].agent, []
    for kind, unit in FOOTPRINTS.items():
        peaks = {agent: matched.footprints(agent, kind).max() for agent in matched.runs}
        harshest = max(peaks, key=peaks.__getitem__)
        harshest = best if math.isclose(peaks[harshest], peaks[best]) else harshest
        sentences = []
        for agent in dict.fromkeys([best, harshest]):
            values = matched.footprints(agent, kind)
            if not values.any():
                sentences.append(f"Under “{agent}”, no site bears any {kind}.")
                continue
            worst = [matched.setting.sites[site] for site in worst_sites(values)]
            lead = f"Under “{agent}”," if agent == best else f"The peak is highest under “{agent}”:"
            sentences.append(
                f"{lead} {_listed(worst)} {'bears' if len(worst) == 1 else 'each bear'} the most "
                f"{kind}, {_number(values.max())} {unit}, or {values.max() / values.mean():.2f} "
                "times the mean site."
            )
        answers.append(" ".join(sentences))
    return answers


def fleet_totals(matched: Comparison, rows: Sequence[Standing]) -> list[str]:
    """Give the best agent's totals, their change against `nearest`, and what equity raises."""
    best = _online_rows(rows)[0].agent
    totals, nearest = matched.totals(best), matched.baseline_totals(best)
    energy = "" if totals.energy_mwh is None else f"draws {_number(totals.energy_mwh)} MWh, "
    period = "In a mean window, under" if len(matched.windows) > 1 else "Under"
    answers = [
        f"{period} “{best}”, the fleet {energy}pays {_money(totals.bill)} for energy, emits "
        f"{_number(totals.carbon)} t of carbon and uses {_number(totals.water)} m³ of water."
    ]
    if nearest is None:
        answers.append("The change against “nearest” is unknown: it was not stored with this run.")
    elif best != "nearest":
        answers.append(_against_nearest(totals, nearest))
    return answers + raised_totals(matched, [row.agent for row in rows])


def _against_nearest(totals: Totals, nearest: Totals) -> str:
    change = totals.against(nearest)
    effects = [
        f"{noun} {_moves(getattr(nearest, name), getattr(totals, name), unit)}"
        for name, noun, unit in (
            ("bill", "the bill", "$"),
            ("carbon", "carbon", "t"),
            ("water", "water", "m³"),
        )
    ]
    lead = f"Against sending demand to its nearest site, {_listed(effects)}."
    cost = change.cost_per_tonne_avoided
    if cost is None:
        return f"{lead} No carbon is avoided."
    money = f"at a {'cost' if cost > 0 else 'saving'} of {_money(abs(cost))} a tonne"
    return f"{lead} That avoids {_number(change.tonnes_avoided)} t, {money}."


def price_of_equity(
    weighted: Sequence[Comparison], main: Comparison, rows: Sequence[Standing]
) -> list[str]:
    """Set the best agent against the cheapest, and one agent's lightest weights against heavier."""
    here = next(one for one in weighted if one.setting == main.setting)
    best, cheapest = _online_rows(rows)[0].agent, min(here.runs, key=here.cost)
    answers = []
    if not math.isclose(here.cost(best), here.cost(cheapest)):
        change = _change((here, cheapest), (here, best))
        answers.append(f"Against “{cheapest}”, the cheapest agent to run, “{best}” {change}.")
    elif len(here.runs) > 1:
        answers.append(f"“{best}” is the best, and none of these agents is cheaper to run.")
    for agent in dict.fromkeys(["offline", best]):
        own = [one for one in weighted if agent in one.runs]
        if len(own) > 1:
            end = here if here in own[1:] else own[-1]
            who = "the optimum" if agent == "offline" else f"“{agent}”"
            start = "no weight on equity" if not any(own[0].setting.weights) else weights(own[0])
            answers.append(
                f"Going from {start} to {weights(end)}, "
                f"{who} "
                f"{_change((own[0], agent), (end, agent))}."
            )
            break
    return answers or [
        f"“{best}” costs {_money(here.cost(best))} to run. One agent at one pair of weights cannot "
        "show how much of that is the price of equity."
    ]


def operations(matched: Comparison, rows: Sequence[Standing]) -> list[str]:
    """Say how much load the best agent switches, how far it sends it, and what it had to know."""
    best, setting = _online_rows(rows)[0].agent, matched.setting
    limits = setting.limits

    def mean(name: str) -> float:
        return float(matched.mean(best, lambda run: np.array(getattr(run, name), dtype=float)))

    daily = mean("switched_mw") * 24 / setting.hours
    cost = f"That costs {_money(mean('switching_cost'))}."
    if not limits.switching_cost:
        cost = "This scenario charges nothing for that; switching_cost would."
    answers = [
        f"“{best}” switches {_number(mean('switched_mw'))} MW on, or {_number(daily)} MW a day. "
        + cost
    ]
    if limits.latency_digest is None:
        answers.append("The scenario gives no latency, so distance limits no route.")
    elif math.isfinite(mean("latency_mean")):
        limit = "" if limits.max_latency is None else f" The limit is {limits.max_latency:,g} ms."
        answers.append(
            f"Its mean round trip is {mean('latency_mean'):,.1f} ms, and 95% of the demand is "
            f"served within {mean('latency_p95'):,.1f} ms.{limit}"
        )
    prices = {"carbon": limits.carbon_price, "water": limits.water_price}
    if charges := [f"{_money(mean(f'{kind}_cost'))} for {kind}" for kind in prices if prices[kind]]:
        answers.append(f"The prices on the fleet's totals add {_listed(charges)} to its objective.")
    history = f"{limits.history_hours:,g} hours of" if limits.history_hours else "no"
    foresight = matched.foresight(best)
    ahead = {None: "some of the future", "": "nothing"}.get(foresight, f"this: {foresight}")
    return [*answers, f"It starts with {history} history, and foresees {ahead}."]


def traffic(run: Result) -> str:
    """Say which sites serve the most and the least."""
    totals = run.load.sum(axis=0)
    if not totals.any():
        return f"“{run.agent}” serves no load."
    shares, sites = totals / totals.sum(), run.scenario.sites
    if len(worst_sites(shares)) == len(sites):
        return f"“{run.agent}” gives every site the same share of the load, {shares[0]:.1%}."
    most, least = ([sites[k] for k in worst_sites(one)] for one in (shares, shares.max() - shares))
    return (
        f"“{run.agent}” sends the most load to {_listed(most)} ({shares.max():.1%}), "
        f"and the least to {_listed(least)} ({shares.min():.1%})."
    )


def duals(run: Result) -> str:
    """Say where the optimum prices each footprint."""
    sentences, sites = [], run.scenario.sites
    for kind, unit in FOOTPRINTS.items():
        prices = optimal_prices(run, kind)
        if prices.max() <= 0:
            sentences.append(f"The optimum puts no price on {kind}.")
            continue
        priced = int((prices > 1e-6 * prices.max()).sum())
        sentences.append(
            f"The optimum prices {kind} at {priced} of {counted(len(sites), 'site')}, highest at "
            f"{_listed([sites[k] for k in worst_sites(prices)])}: {_number(prices.max())} $/{unit}."
        )
    return " ".join(sentences)


def _online_rows(rows: Sequence[Standing]) -> list[Standing]:
    """Return the online agents, or the oracles if there is nothing else."""
    return [row for row in rows if not row.oracle] or list(rows)


def _change(before: tuple[Comparison, str], after: tuple[Comparison, str]) -> str:
    old, new = (one.cost(agent) for one, agent in (before, after))
    share = f" ({abs(new - old) / abs(old):.1%})" if old > 0 else ""
    effects = []
    for kind, unit in FOOTPRINTS.items():
        was, now = (one.worst(agent, kind) for one, agent in (before, after))
        effects.append(f"{kind} {_moves(was, now, unit)}")
    cost = f"{_money(abs(new - old))}{share} {'more' if new > old else 'less'}"
    if math.isclose(old, new, rel_tol=1e-9):
        cost = "the same"
    return f"costs {cost} to run; the worst site's {effects[0]}, and the worst site's {effects[1]}"


def _moves(was: float, now: float, unit: str) -> str:
    if math.isclose(was, now, rel_tol=5e-4):
        return "stays the same"
    size = f"{abs(now - was) / abs(was):.1%}" if was else f"{_number(abs(now))} {unit}"
    return f"{'falls' if now < was else 'rises'} by {size}"


def _number(value: float) -> str:
    return numbers([value])[0]


def _money(value: float) -> str:
    return f"{'−' * (value < 0)}${_number(abs(value))}"


def _listed(names: Sequence[str]) -> str:
    if len(names) > 3:
        return f"{names[0]}, {names[1]} and {len(names) - 2} other sites"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
