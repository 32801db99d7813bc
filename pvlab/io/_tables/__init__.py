"""The general reader's second step: lines to tables.

`table` finds the tables of a text, and `header` and `preamble` read the lines above their rows. For curves
that run down the columns, `channels` and `plan` say which column holds what, and `scan` parses the rows.
`frame` turns a table of any other quantities into a DataFrame, and `advice` tries hints on a refused file.
"""
