"""Read prices, carbon, water, weather and demand from files as people have them."""

from glb_gym.data.traces.gaps import GAP_RULES, Gap, fill_gaps, find_gaps
from glb_gym.data.traces.options import KINDS, Kind, TraceOptions
from glb_gym.data.traces.trace import Trace

__all__ = ["GAP_RULES", "KINDS", "Gap", "Kind", "Trace", "TraceOptions", "fill_gaps", "find_gaps"]
