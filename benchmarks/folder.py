"""``pvlab fit`` on a folder of small files, against `read_curves` and `fit_curves` on the same folder."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pvlab
from benchmarks.process import measure
from benchmarks.timing import tabulate

POINTS = 100
_LIBRARY = "import sys, pvlab; assert pvlab.fit_curves(pvlab.read_curves(sys.argv[1]))['ok'].all()"


def write_files(folder: Path, count: int) -> None:
    """One synthetic curve a file."""
    curves = pvlab.simulate(8, 1e-9, 0.3, 400, 1.6, curves=count, points=POINTS, sigma_v=0.01, sigma_i=0.004)
    header = "Voltage (V),Current (A)"
    for number, points in enumerate(np.stack([curves["voltage"], curves["current"]], axis=-1)):
        np.savetxt(folder / f"sweep{number}.csv", points, "%.5f", ",", header=header, comments="")


def run(count: int = 3000, repeats: int = 2) -> pd.DataFrame:
    """Each is a process of its own, start-up included; the command also writes its result."""
    pvlab.fit_curves(pvlab.simulate(8, 1e-9, 0.3, 400, 1.6))  # compiled before the clock starts
    with tempfile.TemporaryDirectory() as temporary:
        folder, target = Path(temporary, "sweeps"), Path(temporary, "fits.csv")
        folder.mkdir()
        write_files(folder, count)
        contenders = {
            "read_curves and fit_curves": ["-c", _LIBRARY, str(folder)],
            "pvlab fit": ["-m", "pvlab.cli", "fit", str(folder), "-o", str(target)],
        }
        rows = []
        for name, arguments in contenders.items():
            used = min(measure([sys.executable, *arguments]) for _ in range(repeats))
            note = f"{1e3 * used.seconds / count:.2f} ms a file, {used.note}"
            rows.append((f"{count:,} files of {POINTS} points", name, used.seconds, note))
        if (fitted := int(pvlab.load(target)["ok"].sum())) != count:
            raise RuntimeError(f"the command fitted {fitted:,} of {count:,} files")
    return tabulate(rows)
