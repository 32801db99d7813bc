"""Time and peak memory of ``pvlab fit`` on large netCDF files: ``python -m benchmarks.streaming SIZE...``.

A million curves need 3.2 GB in the temporary folder.
"""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import h5netcdf
import pandas as pd

import pvlab
from benchmarks.process import measure
from pvlab.io.storage.store import open_stored
from pvlab.parallel import blocks

POINTS = 200


def write_curves(path: Path, count: int) -> None:
    """Synthetic curves of one module; 5,000 distinct ones, repeated."""
    curves = pvlab.simulate(8, 1e-9, 0.3, 400, 1.6, curves=5000, points=POINTS, sigma_v=0.01, sigma_i=0.004)
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"curve": count, "point": POINTS}
        for name in ("voltage", "current"):
            variable = file.create_variable(name, ("curve", "point"), float)
            variable.attrs["units"] = curves[name].units
            for part in blocks(count, 5000):
                variable[part] = curves[name].values[: part.stop - part.start]


def run(sizes: Sequence[int] = (20_000, 100_000)) -> pd.DataFrame:
    """The whole command, from start-up to the written file."""
    pvlab.fit_curves(pvlab.simulate(8, 1e-9, 0.3, 400, 1.6))  # compiled before the clock starts
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "curves.nc"), Path(folder, "fits.nc")
        for size in sizes:
            write_curves(source, size)
            used = measure([sys.executable, "-m", "pvlab.cli", "fit", str(source), "-o", str(target)])
            with open_stored(target) as fits:
                ok = int(fits["ok"].sum())
            note = f"{1e6 * used.seconds / size:.0f} µs a curve, {used.note}, {ok:,} ok"
            rows.append((f"pvlab fit, {size:,} curves of {POINTS} points", "pvlab", used.seconds, 1.0, note))
    return pd.DataFrame(rows, columns=["case", "contender", "seconds", "ratio", "note"])


if __name__ == "__main__":
    print((run(list(map(int, sys.argv[1:]))) if sys.argv[1:] else run()).to_string(index=False))
