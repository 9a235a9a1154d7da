"""The state that the steps of reading one table share: its rows, settings and notes."""

import re
from dataclasses import dataclass, field, replace

from glb_gym.data.traces.names import says
from glb_gym.data.traces.options import Kind, TraceOptions
from glb_gym.data.traces.publishers import PLAIN, Profile, recognise
from glb_gym.data.traces.table import CellTable
from glb_gym.data.traces.text import distinct, key, listed, quoted
from glb_gym.data.traces.trace import assumed
from glb_gym.errors import unknown

_NO_TEXT = ("", "na", "ne", "nan", "null", "none")


@dataclass
class ReadJob:
    """A table, and what is asked of it. The steps of reading narrow `table` and add to `notes`."""

    table: CellTable
    kind: Kind
    options: TraceOptions
    profile: Profile = field(init=False)
    notes: list[str] = field(init=False)

    def __post_init__(self) -> None:
        table = self.table
        self.notes = list(table.notes)
        self.profile = PLAIN
        if not self.options.plain:
            self.profile = recognise([*table.keys.values(), *table.facts])
        self.options = self.options.with_defaults(self.profile.settings)
        self._roles = {self.named(str(n), "column"): r for n, r in self.options.roles.items()}
        kept = {n: cells for n, cells in table.columns.items() if self._roles.get(n) != "ignore"}
        self.table = replace(table, columns=kept)

    def note(self, text: str) -> None:
        """Record a choice that the user should be able to see."""
        self.notes.append(text)

    def assume(self, what: str, mend: str) -> None:
        """Record something that may be wrong, of which the user is warned."""
        self.note(assumed(what, mend))

    def columns(self, pattern: str) -> list[str]:
        """Return the columns whose whole `key` matches a pattern."""
        return [name for name, bare in self.table.keys.items() if re.fullmatch(pattern, bare)]

    def given(self, role: str) -> list[str]:
        """Return the columns that the settings, or else the publisher, give a role."""
        found = [name for name, given in self._roles.items() if given == role]
        for pattern in self.profile.roles.get(role, ()):
            found = found or [name for name in self.columns(pattern) if name not in self._roles]
        return found

    def role(self, role: str) -> list[str]:
        """Return the columns that have a role. Where none is given it, their names decide."""
        if (found := self.given(role)) or role in self.profile.roles:
            return found
        return [n for n in self.table.columns if n not in self._roles and says(n, role)]

    def stated(self, role: str) -> str:
        """Return the one text, such as a unit, that a column or the file's facts give, or ""."""
        for name in self.role(role):
            texts, codes = distinct(self.table.cells(name))
            found = list(
                {text.lower(): text for text in texts if key(text) not in _NO_TEXT}.values()
            )
            if len(found) > 1:
                raise self.table.error(
                    f"column {quoted(name)} mixes {listed(found)}. Keep one with select, or "
                    "split the file.",
                    (codes == texts.index(found[1])).argmax(),
                )
            if found:
                return found[0]
        return next((text for name, text in self.table.facts.items() if says(name, role)), "")

    def named(self, name: str, setting: str) -> str:
        """Return the column that a setting names, in any letter case."""
        found = [name] if name in self.table.columns else self.columns(re.escape(key(name)))
        if not found:
            raise self.table.absent(unknown(setting, name, self.table.columns))
        return found[0]
