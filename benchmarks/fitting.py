"""The whole default fit beside its peers, on the same curves: time, accuracy and failures."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

import pvlab
from benchmarks.timing import best_of, one_thread, tabulate
from pvlab.curves import points
from pvlab.extraction import cramer_rao
from pvlab.pipeline import peers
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


def _over_bound(found: Array, _curves: xr.Dataset) -> str:
    bound = cramer_rao(np.linspace(0, pvlab.voltage(0, *MODULE), 200), MODULE, **NOISE)
    ratios = np.sqrt(((found - MODULE) ** 2).mean(0)) / [bound[name] for name in PARAMETERS]
    return f"rms error {ratios.min():.2f} to {ratios.max():.2f} times the Cramér-Rao bound"


def _residual(found: Array, curves: xr.Dataset) -> str:
    residuals = pvlab.current(curves["voltage"].values, *found.T[:, :, None]) - curves["current"].values
    return (
        f"median rmse {100 * np.median(np.sqrt(np.nanmean(residuals**2, axis=1)) / found[:, 0]):.3f} % of Isc"
    )


def _race(
    case: str,
    curves: xr.Dataset,
    score: Callable[[Array, xr.Dataset], str],
    rivals: dict[str, Callable[..., Array]],
) -> list[tuple[str, str, float, str]]:
    """Seconds a curve. pvlab is timed on the whole set, whose first `SHARED` curves the others fit."""
    count, shared = curves.sizes["curve"], curves.isel(curve=slice(SHARED))

    def note(found: Array) -> str:
        good = peers.usable(found)
        return f"{100 * (1 - good.mean()):.1f} % failed; {score(found[good], shared.isel(curve=good))}"

    fit = partial(pvlab.fit_curves, curves)
    ours = note(pvlab.fit_curves(shared)[list(PARAMETERS)].to_dataframe().to_numpy())
    rows = [(case, "pvlab, all cores", best_of(fit, 10) / count, ours)]
    with one_thread():
        rows.append((case, "pvlab, one thread", best_of(fit, 10) / count, "the same"))
    single = best_of(partial(pvlab.fit_curves, curves.isel(curve=[0])), 20)
    rows.append((case, "pvlab, one curve a call", single, "mostly the cost of a Dataset"))

    sweeps = [(v[np.argsort(v)], i[np.argsort(v)]) for v, i in map(partial(points, shared), range(SHARED))]
    for name, function in rivals.items():
        found = peers.fit_each(function, shared)
        done = [sweep for sweep, row in zip(sweeps, found, strict=True) if not np.isnan(row[0])]
        seconds = best_of(partial(_fit_all, function, done), 10 if function is peers.sandia_simple else 2)
        rows.append((case, name, seconds / len(done), note(found)))
    try:
        found, seconds = _pvfit(shared)
        rows.append((case, "PVfit", seconds / SHARED, note(found)))
    except subprocess.CalledProcessError:
        rows.append((case, "PVfit", np.nan, f"not run: could not set up {', '.join(PVFIT_PINS)}"))
    return rows


def _fit_all(function: Callable[..., Array], sweeps: list[tuple[Array, Array]]) -> None:
    for sweep in sweeps:
        function(*sweep)


def run() -> pd.DataFrame:
    rivals = {
        "pvlib fit_sandia_simple": peers.sandia_simple,
        "scipy least_squares": peers.scipy_least_squares,
    }
    rows = _race(
        "synthetic, 200 points",
        pvlab.simulate(*MODULE, curves=10_000, **NOISE),
        _over_bound,
        {**rivals, "odrpack, true weights": partial(peers.odrpack_fit, **NOISE)},
    )
    if MEASURED.exists():
        curves = pvlab.load(MEASURED)
        shuffled = curves.isel(curve=np.random.default_rng(0).permutation(curves.sizes["curve"]))
        rows += _race("measured (Sandia), 56 points", shuffled, _residual, rivals)
    else:
        print("No measured case: `dvc repro sandia` obtains its curves.")
    return tabulate(rows)
