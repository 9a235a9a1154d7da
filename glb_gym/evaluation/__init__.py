"""The harness, its results, their statistics, plots and the report."""
