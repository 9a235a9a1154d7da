"""Exact cheapest routing, and the repair of infeasible allocations."""
