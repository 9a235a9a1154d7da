"""One table on its way to becoming a trace."""

import re
from dataclasses import dataclass, field

from glb_gym.data.traces.options import Kind, TraceOptions
from glb_gym.data.traces.profiles import Profile
from glb_gym.data.traces.table import Table
from glb_gym.data.traces.text import key
from glb_gym.errors import unknown

ASSUMED = "Assumed"
"""The first word of a note about something that the file does not say."""


@dataclass
class Job:
    """What each step of reading needs. The steps narrow `table` and add to `notes`."""

    table: Table
    profile: Profile
    kind: Kind
    options: TraceOptions
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Record a choice that the user should be able to see."""
        self.notes.append(text)

    def assume(self, what: str, setting: str) -> None:
        """Record a publisher's default that stood in for something the file does not say."""
        self.note(
            f"{ASSUMED} {what}; the file does not say. Set {setting} to confirm or change it."
        )

    def columns(self, pattern: str) -> list[str]:
        """Return the columns whose whole `key` matches a pattern."""
        return [name for name in self.table.columns if self.fits(name, pattern)]

    def fits(self, name: str, pattern: str) -> bool:
        """Tell whether a column's whole `key` matches a pattern."""
        return bool(pattern and re.fullmatch(pattern, self.table.keys[name]))

    def named(self, name: str, setting: str) -> str:
        """Return the column that a setting names, in any letter case."""
        found = [name] if name in self.table.columns else self.columns(re.escape(key(name)))
        if not found:
            raise self.table.absent(unknown(setting, name, self.table.columns))
        return found[0]
