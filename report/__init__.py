"""A run folder in, a page out."""

from intersample.report.page import write_plan_report, write_report

__all__ = ["write_plan_report", "write_report"]
