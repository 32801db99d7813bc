"""Plots, tables, claims and the notebook runner. Only notebooks and the command import this."""
