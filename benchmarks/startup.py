"""A new process that fits one curve: cold (it compiles the kernels) and warm, beside pvlib."""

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
        file = str(Path(folder) / "curve.csv")
        curve = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_v=2.2e-3, sigma_i=3.5e-4)
        curve[["voltage", "current"]].to_dataframe().to_csv(file, index=False)
        command = [sys.executable, "-c", "from pvlab.cli import main; main()", "fit", file]
        cold = measure(command)
        warm, peer = (
            min(map(measure, [line] * 3)) for line in (command, [sys.executable, "-c", _PVLIB, file])
        )
    contenders = {"pvlab fit, warm": warm, "pvlab fit, cold": cold, "a script with fit_sandia_simple": peer}
    return tabulate([("one curve, new process", name, *usage) for name, usage in contenders.items()])
