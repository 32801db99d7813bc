"""A JupyterLab panel for one's own curves. It needs the ``workbench`` extra."""

from pvlab.report.workbench._panel import Workbench

__all__ = ["Workbench"]
