"""Reading text tables beside ``pandas.read_csv``, at a usual size and at ten times that.

pandas only parses: it is told the dialect, and finds no units, sweeps, signs or clipped points.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import pvlab
from pvlab.io import iter_curves


def _points(count: int) -> tuple[list[str], list[str]]:
    voltage = np.linspace(0, 40, count)
    current = 9 * (1 - np.exp((voltage - 40) / 2)) + np.random.default_rng(0).normal(0, 0.002, count)
    return [f"{x:.6f}" for x in voltage], [f"{x:.6f}" for x in current]


def _long_table(curves: int) -> str:
    sweep = "".join(f"@,{v},{i}\n" for v, i in zip(*_points(200), strict=True))
    return "curve,V (V),I (A)\n" + "".join(sweep.replace("@", str(k)) for k in range(curves))


def _row_table(curves: int) -> str:
    voltage, current = map(",".join, _points(200))
    return f"curve,{voltage}\n" + "".join(f"c{k},{current}\n" for k in range(curves))


def _one_curve(points: int) -> str:
    return "V (V),I (A)\n" + "".join(f"{v},{i}\n" for v, i in zip(*_points(points), strict=True))


CASES = (
    ("long table, {:,} curves of 200 points", _long_table, 500),
    ("one row a curve, {:,} curves of 200 points", _row_table, 1000),
    ("one curve of {:,} points", _one_curve, 100_000),
)
CONTENDERS: dict[str, Callable[[Path], object]] = {
    "pvlab": pvlab.read_curves,
    "pvlab, in pieces": lambda path: sum(1 for _ in iter_curves(path, 256)),
    "pandas.read_csv": pd.read_csv,
}


def _seconds(reader: Callable[[Path], object], path: Path) -> float:
    start = time.process_time()
    reader(path)
    return time.process_time() - start


def _peak_megabytes(reader: Callable[[Path], object], path: Path) -> float:
    tracemalloc.start()
    try:
        reader(path)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def run() -> pd.DataFrame:
    """CPU seconds, with the growth in time and, for the long table, the peak memory in the note."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "curves.csv")
        for case, write, usual in CASES:
            path.write_text(write(usual // 10))
            pvlab.read_curves(path)  # imports
            before: dict[str, float] = {}
            for size in (usual, 10 * usual):
                path.write_text(write(size))
                seconds = {name: _seconds(reader, path) for name, reader in CONTENDERS.items()}
                for name, reader in CONTENDERS.items():
                    notes = [f"{path.stat().st_size / 1e6:.0f} MB file"]
                    if before:
                        notes.append(f"{seconds[name] / before[name]:.1f} times the smaller file's time")
                    if write is _long_table:
                        notes.append(f"peak {_peak_megabytes(reader, path):.0f} MB")
                    ratio = seconds[name] / seconds["pvlab"]
                    rows.append((case.format(size), name, seconds[name], ratio, "; ".join(notes)))
                before = seconds
    return pd.DataFrame(rows, columns=["case", "contender", "seconds", "ratio", "note"])
