"""Keeping the folders of the author's machine off a page that will be sent on."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import PureWindowsPath

from glb_gym.evaluation.result import Result

_ABSOLUTE = re.compile(r"""(?:^|(?<=[=('" ]))(?:[A-Za-z]:|~)?[/\\]+[^\s/\\][^,()'"]*""")


def path_shortener(results: list[Result]) -> Callable[[str], str]:
    """Return a function that cuts each absolute path in these runs' names to its last parts.

    A path keeps as many folders as tell it from the others.
    """
    names = {name for run in results for name in (run.agent, run.scenario.name)}
    paths = {path for name in names for path in _ABSOLUTE.findall(name)}
    paths |= {file for run in results for file in run.scenario.sources if _ABSOLUTE.match(file)}
    parts = {path: PureWindowsPath(path).parts[1:] for path in paths}

    def shortened(text: str) -> str:
        for path in sorted(paths, key=len, reverse=True):
            others, kept = set(parts.values()) - {parts[path]}, 1
            while any(other[-kept:] == parts[path][-kept:] for other in others):
                kept += 1
            text = text.replace(path, "/".join(parts[path][-kept:]))
        return text

    return shortened


def renamed(run: Result, rename: Callable[[str], str]) -> Result:
    """Return a run with a function applied to its names and to the notes on its sources."""
    info = run.scenario
    sources = {rename(file): tuple(map(rename, notes)) for file, notes in info.sources.items()}
    info = replace(info, name=rename(info.name), sources=sources)
    caveats = tuple(map(rename, run.caveats))
    agent = rename(run.agent)
    return replace(run, agent=agent, scenario=info, caveats=caveats, hindsight=run.reference)
