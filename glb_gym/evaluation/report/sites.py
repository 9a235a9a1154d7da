"""What the best agent's plan does to each site, and to its permits."""

from glb_gym.evaluation.changes import SITE_BY_SITE, Side, change_table, fleet_changes, site_changes
from glb_gym.evaluation.comparisons import Comparison
from glb_gym.evaluation.formatting import counted
from glb_gym.evaluation.plots.sites import draw_before_and_after
from glb_gym.evaluation.report.decision import Option
from glb_gym.evaluation.report.images import image, sites_height
from glb_gym.evaluation.report.section import Section
from glb_gym.evaluation.tables import budget_notes, budget_table, mark_notes


def site_by_site(matched: Comparison, agent: str) -> list[Section]:
    """Return a section that compares an agent's plan with `nearest`, if that was stored."""
    sites, nearest = matched.setting.sites, matched.baseline_totals(agent)
    if agent == "nearest" or nearest is None or nearest.by_site is None:
        return []
    span = counted(matched.setting.hours, "hour")
    period = f"In an average {span}" if len(matched.windows) > 1 else f"Over these {span}"
    before, after = Side(nearest, sites), Side(matched.totals(agent), sites)
    answer = (
        f"{period}, from the nearest site to the best rule tried, {fleet_changes(before, after)}"
    )
    section = Section("Which sites gain, and which lose?", [answer, *site_changes(before, after)])
    today = Option("", matched, agent, is_today=True)
    for burden in matched.burdens:
        was, now = today.by_site(burden), matched.mean(agent, burden.by_site)
        panel = (draw_before_and_after, sites, was, now, burden)
        words = f"Each site's {burden.noun} before and after"
        section.images.append(image(words, sites_height(sites, 0.2), *panel))
    section.folded[SITE_BY_SITE] = change_table(before, after)
    note = f"That rule is the agent “{agent}”, at your weights."
    if matched.is_oracle(agent):
        note += " It sees some of the future, so a real fleet may do worse."
    if any(burden.judge and not burden.sizes for burden in matched.burdens):
        note += " An impact is a footprint as the scenario weighs it."
    section.notes.append(note)
    return [section]


def budgets(matched: Comparison, agents: list[str]) -> list[Section]:
    """Return a section with the share of each budget that each agent used, if there are any."""
    table = budget_table(matched, agents)
    if table is None:
        return []
    answers = budget_notes(matched, agents)
    section = Section("Are the budgets met?", answers, notes=mark_notes(matched))
    section.add_table("Each budget under each agent", table)
    return [section]
