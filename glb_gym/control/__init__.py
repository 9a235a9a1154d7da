"""The agents of the benchmark, run on a real fleet one hour at a time.

`controller` leads through a call. `feeds` reads a fleet file's signals as they stand, `ledger`
keeps them with each hour's plan, and `screening` says which to doubt. `planning` plays the agent on
that record. `reserve` says how high demand may go, and `controls` makes the weights safe for that,
with `failover` for the loss of a site, or with `caps`. `proxies` writes them for a load balancer,
`books` sums up the periods, and `replay` tries it all on a fleet's past.
"""

from glb_gym.control.books import Period, read_periods, read_result
from glb_gym.control.controller import Controller
from glb_gym.control.plan import Alert, Plan
from glb_gym.control.proxies import Proxy

__all__ = ["Alert", "Controller", "Period", "Plan", "Proxy", "read_periods", "read_result"]
