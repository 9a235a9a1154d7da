"""One self-contained HTML page about any set of results."""

from glb_gym.evaluation.report.page import render_report, write_report

__all__ = ["render_report", "write_report"]
