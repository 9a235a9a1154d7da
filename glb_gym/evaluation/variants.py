"""Telling apart scenarios that go by one name, while the windows of each stay together."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from glb_gym.evaluation.summaries import ScenarioInfo
from glb_gym.model.fingerprint import OPAQUE, VARYING


class _Variant:
    """Windows of one scenario. It starts as those that were cut from the same traces."""

    def __init__(self, infos: Sequence[ScenarioInfo]) -> None:
        self.prints = {**(infos[0].settings or {}), **(infos[0].traces or {})}
        self.fixed = {key: text for key, text in self.prints.items() if text[:1] != VARYING}
        self.series = {pair for pair in self.prints.items() if pair[0] not in self.fixed}
        self.from_files = bool(infos[0].sources)
        self.periods: dict[Any, set[str]] = defaultdict(set)
        for info in infos:
            self.periods[info.start, info.steps, info.step_minutes].add(info.digest)

    def admits(self, other: "_Variant") -> bool:
        """Say whether the other's windows may be further windows of this scenario."""
        if any(self.fixed.get(key, text) != text for key, text in other.fixed.items()):
            return False
        if not (self.from_files or other.from_files or self.series & other.series):
            return True  # Generated traces that share nothing are separate draws.
        shared = (period for period in other.periods if period in self.periods)
        return all(span[0] and self.periods[span] & other.periods[span] for span in shared)

    def add(self, other: "_Variant") -> None:
        self.fixed |= other.fixed
        self.series |= other.series
        self.prints = other.prints | self.prints
        for period, digests in other.periods.items():
            self.periods[period] |= digests


def distinct_names(infos: Sequence[ScenarioInfo]) -> list[str]:
    """Return each scenario's name, with what tells it from others of that name in brackets.

    Scenarios differ if a setting or a constant trace does, or if they give the same dates different
    traces. Weights and limits are left out, since tables show them anyway.
    """
    described = {info.digest: info for info in infos if info.settings is not None}
    cuts: dict[Any, list[ScenarioInfo]] = defaultdict(list)
    keys = []
    for info in infos:
        known = described.get(info.digest, info) if info.settings is None else info
        prints = tuple({**(known.settings or {}), **(known.traces or {})}.items())
        keys.append(((info.name, len(info.sites)), prints or info.digest))
        cuts[keys[-1]].append(known)

    families: dict[tuple[str, int], list[_Variant]] = defaultdict(list)
    places = {}
    for key, windows in cuts.items():
        variants, cut = families[key[0]], _Variant(windows)
        places[key] = next((k for k, old in enumerate(variants) if old.admits(cut)), len(variants))
        if places[key] < len(variants):
            variants[places[key]].add(cut)
        else:
            variants.append(cut)
    names = {family: _names(family[0], variants) for family, variants in families.items()}
    return [names[key[0]][places[key]] for key in keys]


def _names(name: str, variants: list[_Variant]) -> list[str]:
    """Name variants by every setting that differs, and by as few series as tell them apart."""
    if len(variants) == 1:
        return [name]
    labels: list[tuple[str, ...]] = [()] * len(variants)
    fixed = dict.fromkeys(key for variant in variants for key in variant.fixed)
    for key in fixed | dict.fromkeys(key for variant in variants for key in variant.prints):
        texts = [variant.prints.get(key, "") for variant in variants]
        kinds = list(dict.fromkeys(filter(None, texts)))
        longer = [
            (*label, _label(key, text, kinds)) if text else label
            for label, text in zip(labels, texts, strict=True)
        ]
        if len(kinds) > 1 and (key in fixed or len(set(longer)) > len(set(labels))):
            labels = longer
    if len(set(labels)) < len(labels) or not all(labels):
        labels = [(*label, f"version {k}") for k, label in enumerate(labels, 1)]
    return [f"{name} ({', '.join(label)})" for label in labels]


def _label(key: str, text: str, kinds: list[str]) -> str:
    word = "routes" if key == "allowed" else key
    return f"{word} #{kinds.index(text) + 1}" if text[0] in OPAQUE + VARYING else f"{word}={text}"
