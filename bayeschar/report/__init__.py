"""report.html: one page that needs no network, no script and no other file."""

from bayeschar.report.page import report_html

__all__ = ["report_html"]
