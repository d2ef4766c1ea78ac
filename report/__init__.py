"""A run folder in, a page out."""

from intersample.report.pages.run import write_plan_report, write_report

__all__ = ["write_plan_report", "write_report"]
