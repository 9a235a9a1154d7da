"""A part of the page: one question."""

from dataclasses import dataclass, field

from glb_gym.evaluation.report.images import Image
from glb_gym.evaluation.tables import Table

_MOST_ROWS = 20


@dataclass
class Section:
    """A question, its answer, and the evidence.

    Attributes:
        cards: Images under the name of their agent.
        folded: Long tables, shown when the reader opens their title.
        sources: Files, and the notes on each.
    """

    question: str
    answers: list[str]
    images: list[Image] = field(default_factory=list)
    cards: dict[str, list[Image]] = field(default_factory=dict)
    table: Table | None = None
    notes: list[str] = field(default_factory=list)
    folded: dict[str, Table] = field(default_factory=dict)
    sources: dict[str, list[str]] = field(default_factory=dict)

    def add_table(self, title: str, table: Table) -> None:
        """Show a table, or fold it under `title` if it is long."""
        if len(table.names) > _MOST_ROWS:
            self.folded[title] = table
        else:
            self.table = table
