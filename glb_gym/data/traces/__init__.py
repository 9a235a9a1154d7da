"""Read prices, carbon, water, weather and demand from files as people have them.

A file passes through these modules in turn:

- `files` finds its tables, through `decoding`, `delimited`, `workbooks`, `records` and `layout`.
- `profiles` recognises the publisher, and `selection` picks a node or a column.
- `timecolumns` reads the times, through `stamps`, `dates` and `counters`.
- `signals` reads the values, through `columns`, `numerals`, `units`, `weather` and `fuels`.
- `clock` brings the times to UTC, through `offsets` and `zones`.
- `readings` leaves one value for each time, `hourly` one for each hour, and `gaps` fills holes.
"""

from glb_gym.data.traces.gaps import GAP_RULES, Gap, fill_gaps, find_gaps
from glb_gym.data.traces.options import KINDS, Kind, TraceOptions
from glb_gym.data.traces.reader import TraceWarning, load_trace, read_trace
from glb_gym.data.traces.trace import Trace

__all__ = [
    "GAP_RULES",
    "KINDS",
    "Gap",
    "Kind",
    "Trace",
    "TraceOptions",
    "TraceWarning",
    "fill_gaps",
    "find_gaps",
    "load_trace",
    "read_trace",
]
