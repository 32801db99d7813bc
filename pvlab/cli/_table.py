"""What ``pvlab fit`` prints."""

import os
import re
import sys
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from pvlab.cli._batch import Run
from pvlab.cli._inputs import as_flags
from pvlab.quantities import KEY_POINTS, PARAMETERS

_HEADINGS = {
    "photocurrent": "Iph",
    "saturation_current": "I0",
    "resistance_series": "Rs",
    "resistance_shunt": "Rsh",
    "nNsVth": "nNsVth",
    "n": "n",
    "i_sc": "Isc",
    "v_oc": "Voc",
    "p_mp": "Pmp",
    "rmse": "rmse",
}
_REMARKS = {"reason": "not fitted", "warning": "warning", "notes": "note"}
_BRIEF = 30  # rows, beside a written file
_LISTED = 12  # kinds of reason, warning and note
_WIDTH = 10


def _plain(text: Any) -> str:
    """Text from a file, without the characters that would steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def _number(value: float, digits: int = 5) -> str:
    text = "-" if np.isnan(value) else f"{value:.{digits}g}"
    return text if len(text) <= digits + 5 else f"{value:.{digits - 1}g}"


def _units(fits: xr.Dataset, name: str) -> str:
    return "" if (units := fits[name].attrs["units"]) == "1" else units


def _columns(fits: xr.Dataset) -> dict[str, np.ndarray]:
    return {str(name): x.values for name, x in fits.variables.items() if x.dims == ("curve",)}


def _show_one(fits: xr.Dataset) -> None:
    row = {name: values[0] for name, values in _columns(fits).items()}
    print(_plain(", ".join(str(row[name]) for name in ("file", "method") if name in row)))
    for name in (*PARAMETERS, "n", *KEY_POINTS, "sigma_v", "sigma_i", "rmse"):
        if row["ok"] and not np.isnan(row.get(name, np.nan)):
            error = row.get(f"{name}_stderr", np.nan)
            spread = "" if np.isnan(error) else f"± {error:.2g}"
            print(f"  {name:<19}{_number(row[name], 6):>12} {spread:<10} {_units(fits, name)}".rstrip())
    for name, kind in _REMARKS.items():
        if row.get(name):
            print(f"  {kind}: {as_flags(_plain(row[name]))}")


def _show_rows(fits: xr.Dataset, names: list[str], first: int, count: int, several_files: bool) -> None:
    columns = _columns(fits)
    for index in range(min(count - first, fits.sizes["curve"])):
        file, label = columns["file"][index], columns["label"][index] if "label" in columns else ""
        if several_files:
            label = f"{file}: {label.removeprefix(os.path.basename(file)).removeprefix(': ')}".removesuffix(
                ": "
            )
        cells = [f"{_number(columns[name][index], 2 if name == 'rmse' else 5):>{_WIDTH}}" for name in names]
        density = " (per cm²)" if "per_area" in columns and columns["per_area"][index] else ""
        print(f"{first + index:>6}", *cells, f" {_plain(label)}{density}".rstrip())
        for name, kind in _REMARKS.items():
            if name in columns and columns[name][index]:
                print(f"{'':8}{kind}: {as_flags(_plain(columns[name][index]))}")


def _show_many(run: Run, brief: bool) -> None:
    names = [name for name in _HEADINGS if name in run.blocks.fields]
    several_files = len(run.files) > 1
    first, shown = 0, _BRIEF if brief else run.blocks.rows
    ok, warned, values = 0, 0, []
    remarks: Counter[str] = Counter()
    for fits in run.blocks.pieces():
        if first == 0:
            print(f"{'curve':>6}", *(f"{_HEADINGS[name]:>{_WIDTH}}" for name in names), " label")
            print(f"{'':6}", *(f"{_units(fits, name).partition(' or ')[0]:>{_WIDTH}}" for name in names))
        _show_rows(fits, names, first, shown, several_files)
        first += fits.sizes["curve"]
        good = fits["ok"].values
        ok, warned = ok + int(good.sum()), warned + int((good & (fits["warning"].values != "")).sum())
        values.append(np.array([fits[name].values[good] for name in names], np.float32))
        for name in [name for name in _REMARKS if name in fits]:
            for text, times in Counter(fits[name].values.tolist()).items():
                for clause in filter(None, re.sub(r"\b\d[\d.,]*(e[-+]?\d+)?", "#", text).split("; ")):
                    remarks[f"{_REMARKS[name]}: {as_flags(_plain(clause))}"] += times
    if brief and run.blocks.rows > _BRIEF:
        print(f"{'...':>6} and {run.blocks.rows - _BRIEF:,} more")
    if ok > 2 and not run.mixed:
        known = [row[~np.isnan(row)] for row in np.concatenate(values, axis=1)]
        print("median", *(f"{_number(np.median(x) if x.size else np.nan, 4):>{_WIDTH}}" for x in known))
    unread = run.unread
    curves = run.blocks.rows - unread
    summary = f"{ok:,} of {curves:,} curves ok, {warned:,} of them with a warning"
    print(f"\n{summary}; {unread:,} unreadable file{'s' * (unread > 1)}" if unread else f"\n{summary}")
    if run.blocks.rows > _BRIEF:
        for remark, times in remarks.most_common(_LISTED):
            print(f"{times:>9,}  {remark}")


def show(run: Run, brief: bool) -> None:
    """Print what the reader inferred, the fits (the first few if `brief`) and a summary."""
    for problem in run.problems:
        print(f"pvlab: {_plain(problem)}", file=sys.stderr)
    for where, statements in run.inferences().items():
        print(f"Read {_plain(where)}:", *map(_plain, statements), sep="\n  - ")
    if run.resumed:
        print(f"Resumed: {run.resumed:,} curves were already fitted.")
    if run.inferred or run.resumed:
        print()
    if run.blocks.rows == 1:
        _show_one(next(run.blocks.pieces()))
    else:
        _show_many(run, brief)
