"""One HTML page about a result, with its style, script and data inside it."""

from lmpcore.views.report.page import destination, write_report

__all__ = ["destination", "write_report"]
