"""The usual plots, one call each. They take and return matplotlib axes and leave rcParams alone."""

from pvlab.report.plots._overview import count_messages, save_overview
from pvlab.report.plots.comparison import comparison_table, plot_comparison
from pvlab.report.plots.curves import plot_ideality, plot_iv, plot_pv
from pvlab.report.plots.parameters import plot_methods, plot_parameters

__all__ = [
    "comparison_table",
    "count_messages",
    "plot_comparison",
    "plot_ideality",
    "plot_iv",
    "plot_methods",
    "plot_parameters",
    "plot_pv",
    "save_overview",
]
