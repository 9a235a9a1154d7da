"""Read prices, carbon, water, weather and demand from files as people have them.

`formats` turns a file into tables, and `publishers` recognises a known layout. In each table,
`values` finds the signal and `time` its UTC intervals. `readings` puts the two together,
`joining` makes one hourly series of all tables, and `gaps` fills its holes.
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
