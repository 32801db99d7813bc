"""The general reader's third step: tables to curves.

Start at `readings`, which lists the layouts. A layout (`_columns`, `_rows`, `_lists`) turns a table into
sweeps as the file has them (`_raw`). `_convert` brings these to volts and amperes.
"""
