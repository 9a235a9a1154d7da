"""An hourly signal, with an account of how it was read."""

from dataclasses import dataclass

import pandas as pd


class Assumption(str):
    """A note about something that may be wrong, of which the user is warned."""


def assumed(what: str, mend: str) -> Assumption:
    """Word an assumption, and what to do if it is wrong."""
    return Assumption(f"Assumed that {what}. {mend}")


@dataclass(frozen=True, eq=False)
class Trace:
    """What `load_trace` returns.

    Attributes:
        values: Indexed by the UTC start of each hour, NaN where the files have no value.
        kind: The kind that was asked for.
        source: The files' paths, for messages.
        profile: The publisher whose layout was recognised, or "plain table".
        column: The column or columns that the values come from.
        source_unit: The unit in the file.
        unit: The unit of `values`: a currency per MWh such as "EUR/MWh", "t/MWh", "m³/MWh",
            "°C", "MW", "requests/h" or "tokens/h".
        currency: A price's ISO 4217 code; None for other kinds.
        clock: The column of times, its zone, and what a stamp marks.
        resolution: The step in the file, such as "15 minutes" or "one row per request".
        water_scope: For water, "on-site", "off-site" or "as given"; None for other kinds.
        notes: Whatever was assumed, chosen, merged or left out. `warnings` holds those that
            may be wrong.
        carbon_scope: For carbon, "direct", "life-cycle" or "marginal", as far as the file or the
            settings say; otherwise None.
        spans: When the first and the last reading of each file or sheet begin, in ms since 1970.
        hours_with_holes: How many hours lack some of their rows, and take the rate of the rest.

    >>> from glb_gym.data.traces import load_trace
    >>> hours = pd.date_range("2024-01-01", periods=4, freq="h", tz="UTC")
    >>> trace = load_trace(pd.Series([200, 250, 300, 280], hours), "carbon", unit="g/kWh")
    >>> trace.unit, trace.values.tolist()
    ('t/MWh', [0.2, 0.25, 0.3, 0.28])
    """

    values: pd.Series
    kind: str
    source: str
    profile: str
    column: str
    source_unit: str
    unit: str
    currency: str | None
    clock: str
    resolution: str
    water_scope: str | None
    notes: tuple[str, ...]
    carbon_scope: str | None = None
    spans: tuple[tuple[int, int], ...] = ()
    hours_with_holes: int = 0

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes about something that may be wrong. Each begins with "Assumed"."""
        return tuple(note for note in self.notes if isinstance(note, Assumption))
