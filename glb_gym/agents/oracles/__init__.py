"""The offline optimum and model predictive control."""
