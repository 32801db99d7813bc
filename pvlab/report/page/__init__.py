"""One self-contained HTML page about a set of fits, to send to a colleague."""

from pvlab.report.page.document import write_report

__all__ = ["write_report"]
