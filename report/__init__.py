"""A run folder in, a page out. `picture.write_picture` draws a run as one PNG."""

from intersample.report.page import write_plan_report, write_report

__all__ = ["write_plan_report", "write_report"]
