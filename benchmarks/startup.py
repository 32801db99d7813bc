"""A new process that fits one curve, cold (with an empty cache) and warm, beside pvlib."""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pandas as pd

import pvlab
from benchmarks.process import measure
from benchmarks.timing import tabulate

_PVLIB = """
import sys, pandas, pvlib
table = pandas.read_csv(sys.argv[1])
print(pvlib.ivtools.sde.fit_sandia_simple(table.voltage.values, table.current.values))
"""


def run() -> pd.DataFrame:
    with TemporaryDirectory() as folder, patch.dict(os.environ, NUMBA_CACHE_DIR=folder):
        one, many = str(Path(folder) / "curve.csv"), str(Path(folder) / "curves.nc")
        curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, curves=1000, sigma_v=2.2e-3, sigma_i=3.5e-4)
        curves[["voltage", "current"]].isel(curve=[0]).to_dataframe().to_csv(one, index=False)
        pvlab.save(curves, many)
        fit = [sys.executable, "-c", "from pvlab.cli import main; main()", "fit"]
        cold, compiling = measure([*fit, one]), measure([*fit, many])
        warm = min(map(measure, [[*fit, one]] * 3))
        peer = min(map(measure, [[sys.executable, "-c", _PVLIB, one]] * 3))
    contenders = {
        "pvlab fit, warm": warm,
        "pvlab fit, cold": cold,
        "pvlab fit of 1,000 curves, compiling": compiling,
        "a script with fit_sandia_simple": peer,
    }
    return tabulate([("one curve, new process", name, *usage) for name, usage in contenders.items()])
