"""The whole default fit beside its peers, on the same curves: time, accuracy and failures."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pvlib.ivtools.sde import fit_sandia_simple

import pvlab
from benchmarks.rivals import odrpack_fit, scipy_least_squares
from benchmarks.timing import best_of, one_thread, tabulate
from pvlab.curves import points
from pvlab.quantities import PARAMETERS, Array

MODULE = (5.0, 5e-9, 0.3, 300.0, 1.05)
NOISE = {"sigma_v": 2.2e-3, "sigma_i": 3.5e-4}
SHARED = 200  # The curves that every contender fits and is scored on.
MEASURED = Path(__file__).parents[1] / "data/external/sandia.nc"
# PVfit needs numpy < 2 and scipy.odr, so it gets an environment of its own.
PVFIT_ENVIRONMENT = Path(sys.prefix) / "pvfit"
PVFIT_PINS = ("pvfit==0.0.1", "numpy<2", "scipy<1.18")


def _pvfit(curves: xr.Dataset) -> tuple[Array, float]:
    python = PVFIT_ENVIRONMENT / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    if not (PVFIT_ENVIRONMENT / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", PVFIT_ENVIRONMENT], check=True)
        install = [python, "-m", "pip", "install", "--only-binary=numpy,scipy", *PVFIT_PINS]
        subprocess.run(install, check=True, capture_output=True)
        (PVFIT_ENVIRONMENT / "installed").touch()
    with TemporaryDirectory() as folder:
        source, target = Path(folder) / "curves.npz", Path(folder) / "fits.npz"
        np.savez(source, voltage=curves["voltage"].values, current=curves["current"].values)
        subprocess.run([python, Path(__file__).with_name("pvfit_side.py"), source, target], check=True)
        with np.load(target) as results:
            return results["found"], float(results["seconds"])


def _note(result: xr.Dataset) -> str:
    """The failures and the accuracy of one method on one case."""
    ratios = result["error_over_bound"].sel(quantity=list(PARAMETERS))
    relative = result["curve_rmse"] / result["estimate"].sel(quantity="photocurrent")
    accuracy = f"rms error {ratios.min():.2f} to {ratios.max():.2f} times the Cramér-Rao bound"
    if result["data"] == "measured":
        accuracy = f"median rmse {100 * relative.median():.3f} % of Isc"
    return f"{100 * result['failed'] / result['curves']:.1f} % failed; {accuracy}"


def _race(
    case: str, curves: xr.Dataset, rivals: dict[str, Callable[..., Array]]
) -> list[tuple[str, str, float, str]]:
    """Seconds a curve. pvlab is timed on the whole set, whose first `SHARED` curves the others fit."""
    count, shared = curves.sizes["curve"], curves.isel(curve=slice(SHARED))

    def scored(method: Any) -> xr.Dataset:
        return pvlab.compare(method, shared, sort=False).squeeze(["method", "case"])

    fit = partial(pvlab.fit_curves, curves)
    rows = [(case, "pvlab, all cores", best_of(fit, 10) / count, _note(scored("nsed")))]
    with one_thread():
        rows.append((case, "pvlab, one thread", best_of(fit, 10) / count, "the same"))
    single = best_of(partial(pvlab.fit_curves, curves.isel(curve=[0])), 20)
    rows.append((case, "pvlab, one curve a call", single, "mostly the cost of a Dataset"))

    for name, function in rivals.items():
        runs = [scored(function) for _ in range(10 if function is fit_sandia_simple else 2)]
        rows.append((case, name, min(float(result["seconds"]) for result in runs), _note(runs[0])))
    try:
        found, seconds = _pvfit(shared)
        # PVfit has run in another process. Each curve looks up its result by its own readings.
        by_curve = {frozenset(points(shared, k)[1]): row for k, row in enumerate(found)}
        result = scored(lambda _, current: by_curve[frozenset(current)])
        rows.append((case, "PVfit", seconds / SHARED, _note(result)))
    except subprocess.CalledProcessError:
        rows.append((case, "PVfit", np.nan, f"not run: could not set up {', '.join(PVFIT_PINS)}"))
    return rows


def run() -> pd.DataFrame:
    rivals = {
        "pvlib fit_sandia_simple": fit_sandia_simple,
        "scipy least_squares": scipy_least_squares,
    }
    rows = _race(
        "synthetic, 200 points",
        pvlab.simulate(*MODULE, curves=10_000, **NOISE),
        {**rivals, "odrpack, true weights": partial(odrpack_fit, **NOISE)},
    )
    if MEASURED.exists():
        curves = pvlab.load(MEASURED)
        shuffled = curves.isel(curve=np.random.default_rng(0).permutation(curves.sizes["curve"]))
        rows += _race("measured (Sandia), 56 points", shuffled, rivals)
    else:
        print("No measured case: `dvc repro sandia` obtains its curves.")
    return tabulate(rows)
