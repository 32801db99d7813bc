"""Sandia's layout for outdoor I-V curves, as in pvlib's ``PVsyst_demo.csv``.

Line 1 holds the cells in series, alpha_sc in A/K, beta_voc in V/K and the module's name; line 2 the
number of curves and the most points in one. Each curve then takes three lines: Isc, Imp, Vmp, Voc,
plane-of-array irradiance, cell temperature and effective irradiance; the voltages; the currents.
"""

import io
import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np
import xarray as xr

from pvlab.findings import Finding, as_finding
from pvlab.io._cells.text import open_text
from pvlab.io._messages import in_file
from pvlab.io.layouts.rows import Notes, PathLike, checked_pairs, curve_set, numbers, rows
from pvlab.io.sets import concatenated
from pvlab.quantities import Array

_SUMMARY = ("i_sc", "i_mp", "v_mp", "v_oc", "irradiance", "temperature", "effective_irradiance")


def _is_header(lines: list[list[str]]) -> bool:
    if len(lines) < 2 or len(lines[0]) < 3 or len(lines[1]) != 2:
        return False
    counts = numbers([lines[0][0], *lines[1]])
    return all(count >= 0 and count.is_integer() for count in counts.tolist()) and counts[0] >= 1


def looks_like(head: str) -> bool:
    """Return True if a file that begins with `head` has this layout."""
    lines = [line.split(",") for _, line in islice(rows(io.StringIO(head, None), ""), 3)]
    return _is_header(lines) and all(len(summary) == len(_SUMMARY) for summary in lines[2:])


def _records(lines: Iterator[tuple[int, str]], name: str) -> Iterator[tuple[Array, Array, Array, Notes]]:
    """Yield the summary, voltages, currents and notes of each curve."""
    while group := list(islice(lines, 3)):
        summary, *points = (numbers(line.split(",")) for _, line in group)
        if len(points) < 2:
            note = Finding("file_cut_short", "the file ends inside this curve")
            yield np.full(len(_SUMMARY), np.nan), np.empty(0), np.empty(0), (note,)
        elif len(summary) != len(_SUMMARY):
            raise ValueError(
                f"{name}: line {group[0][0]} should hold Isc, Imp, Vmp, Voc, POA, Tc and Ee, but has "
                f"{len(summary)} values; a line near it is missing or extra"
            )
        else:
            yield summary, *checked_pairs(*points)


def chunks(path: PathLike, size: int) -> Iterator[xr.Dataset]:
    """Yield the file's curves in sets of at most `size`; see `read`."""
    with open_text(path) as text:
        lines = rows(text, str(path))
        header = [line.split(",") for _, line in islice(lines, 2)]
        if not _is_header(header):
            raise ValueError(f"{path} does not begin with the two header lines of Sandia's layout")
        cells, alpha_sc, beta_voc = numbers(header[0][:3])
        attrs = {
            "name": ",".join(header[0][3:]).strip(),
            "alpha_sc": alpha_sc,
            "beta_voc": beta_voc,
            "inferred": f"Sandia's layout; {cells:g} cells in series",
        }
        records, count = _records(lines, str(path)), 0
        while batch := list(islice(records, size)):
            summaries, voltage, current, notes = zip(*batch, strict=True)
            columns = dict(zip(_SUMMARY, np.transpose(summaries), strict=True))
            columns |= {"cells_in_series": cells, "p_mp": columns["i_mp"] * columns["v_mp"]}
            count += len(batch)
            yield curve_set(voltage, current, columns, notes).assign_attrs(attrs)
    if not count:
        raise ValueError(f"{path} has the header of Sandia's layout but no curves")
    if count != (announced := int(float(header[1][0]))):
        cause = "; it may have been cut short" if count < announced else ""
        miscount = as_finding(f"it announces {announced} curves and holds {count}{cause}")
        warnings.warn(in_file(str(path), miscount), stacklevel=2)


def read(path: PathLike) -> xr.Dataset:
    """Read a file in Sandia's layout.

    Returns
    -------
    xarray.Dataset
        A curve set with the file's own key points on ``curve``, and ``alpha_sc``, ``beta_voc`` and
        ``name`` as attributes. A damaged curve keeps its place, and ``notes`` says what is wrong.
    """
    return concatenated(chunks(path, 4096))
