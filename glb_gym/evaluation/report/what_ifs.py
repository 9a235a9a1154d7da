"""What-ifs: scenarios that share sites with an earlier one, compared with it site by site."""

from collections.abc import Sequence
from typing import Any

from glb_gym.evaluation import changes
from glb_gym.evaluation.formatting import counted, some_sites
from glb_gym.evaluation.report.chapter import Chapter
from glb_gym.evaluation.report.section import Section
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.tables import caveats, weights


def what_ifs(chapters: Sequence[Chapter]) -> list[Section]:
    """Compare each scenario with the first that has one of its sites and some of its windows.

    A fleet file that has no such windows gets a section that says so.
    """
    sections = []
    for number, new in enumerate(chapters):
        sites = set(new.main.setting.sites)
        related = [
            earlier for earlier in chapters[:number] if sites & set(earlier.main.setting.sites)
        ]
        if found := next(filter(None, (_what_if(old, new) for old in related)), None):
            sections.append(found)
        elif related and new.sources:
            answer = "Their hours differ, so they are not compared. Give both one start and end."
            sections.append(Section(_question(related[0], new), [answer]))
    for section in sections:
        if section.table and len(sections) > 1:
            section.folded[changes.SITE_BY_SITE], section.table = section.table, None
    return sections


def _what_if(old: Chapter, new: Chapter) -> Section | None:
    shared = set(map(_period, old.matched.each_run())) & set(map(_period, new.matched.each_run()))
    first, second = (
        chapter.matched.where(lambda run: _period(run) in shared) for chapter in (old, new)
    )
    if not shared or len(first.windows) != len(second.windows):
        return None
    common = [row for row in old.ranked if row.agent in second.runs]
    agent = min(common, key=lambda row: row.oracle).agent if common else None
    before = changes.Side(first.totals(agent or old.best), first.setting.sites)
    after = changes.Side(second.totals(agent or new.best), second.setting.sites)

    routed, agents = "under one routing rule", f"both are routed by “{agent}”"
    if agent is None:
        routed, agents = "under different rules", f"“{old.best}” gives way to “{new.best}”"
    span = counted(first.setting.hours, "hour")
    period = f"In an average {span}" if len(first.windows) > 1 else f"Over the same {span}"
    section = Section(_question(old, new), [], notes=caveats(first, second))
    section.method = f"From “{old.title}” to “{new.title}”, {agents}."
    section.answers.append(f"{period}, {routed}, {changes.fleet_changes(before, after)}")
    for verb, own, other in (("Sites added", after, before), ("Sites removed", before, after)):
        if sites := [site for site in own.sites if site not in other.sites]:
            section.answers.append(f"{verb}: {some_sites(sites, 10)}.")
    section.answers += changes.site_changes(before, after)
    if first.setting.weights != second.setting.weights:
        section.answers.append(f"The weights differ too: {weights(first)}, then {weights(second)}.")
    if agent is not None and first.is_oracle(agent):
        section.notes.append("That rule sees some of the future, so a real fleet may do worse.")
    section.add_table(changes.SITE_BY_SITE, changes.change_table(before, after))
    return section


def _question(old: Chapter, new: Chapter) -> str:
    return f"What changes from “{old.title}” to “{new.title}”?"


def _period(run: Result) -> tuple[Any, float]:
    return run.scenario.start, run.scenario.hours
