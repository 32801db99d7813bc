"""The curves that the measured-data experiments read: Sandia's, or a screened sample of NREL's.

``python -m pvlab.pipeline.measured measured`` runs the stage. docs/data.md describes the screening.
"""

import http.client
import urllib.request
import zlib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import isotonic_regression

from pvlab.curves import labelled
from pvlab.datasets.wheels import verify
from pvlab.io import nrel
from pvlab.io.sets import concatenated
from pvlab.io.storage.store import atomic_path, checksum, load, save
from pvlab.pipeline._data import EXTERNAL, RAW, check_keys, main
from pvlab.quantities import Array

MAX_DOWNLOAD_BYTES = (
    20_000_000_000  # As much as the reader takes from a zip, so that no server fills the disk.
)
_SMOOTHING = 5  # Points in the running mean: enough to halve the noise, and too few to flatten a step.
_FEWEST_POINTS = 4 * _SMOOTHING  # A shorter curve cannot show a step once it is smoothed.
_NOISE_ALLOWANCE = 6  # Standard deviations. Noise spans about ±3 of them between a peak and a trough.
_FAULTS = ("incomplete", "unsteady", "dented")


def download(url: str, target: Path, sha256: str | None = None) -> None:
    """Fetch `url` whole or not at all. A `target` that already has the checksum is left alone."""
    if sha256 and target.is_file() and checksum(target) == str(sha256).lower():
        return
    with atomic_path(target) as temporary:
        try:
            with urllib.request.urlopen(url, timeout=60) as response, temporary.open("wb") as stream:
                while block := response.read(1 << 20):
                    stream.write(block)
                    if stream.tell() > MAX_DOWNLOAD_BYTES:
                        raise OSError(f"it is larger than the limit of {MAX_DOWNLOAD_BYTES:,} bytes")
                if response.length:
                    raise OSError(f"the connection closed {response.length:,} bytes before the end")
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise OSError(f"could not download {url}: {error}") from None
        with temporary.open("rb") as stream:
            if stream.read(2) != b"PK":
                raise ValueError(f"{url} is not a zip file; give the address of the zip, not of its web page")
        if sha256:
            verify(temporary, sha256, url)


def dent(voltage: Array, current: Array) -> float:
    """Measure how far a curve departs from a falling concave one, as a share of Isc and Voc.

    Every single-diode curve falls and is concave; a step or an S-shape is not. The curve is scaled to
    the unit square and smoothed. The result is its greatest distance below its own concave envelope, or
    its greatest rise, less six standard deviations of the noise that the smoothing leaves.
    """
    v, i = voltage / voltage.max(), current / current.max()
    # Turn the square by 45°. Along its diagonal, no part of the curve is vertical.
    order = np.argsort(v - i)
    along, across = (v - i)[order] / np.sqrt(2), (v + i)[order] / np.sqrt(2)
    window = np.full(_SMOOTHING, 1 / _SMOOTHING)
    x, y = np.convolve(along, window, "valid"), np.convolve(across, window, "valid")
    dx, dy = np.maximum(np.diff(x), 1e-12), np.diff(y)
    # The envelope's slopes are the closest falling sequence to the curve's own.
    slopes = isotonic_regression(dy / dx, weights=dx, increasing=False).x
    depth = np.cumsum(slopes * dx - dy) / np.hypot(1, slopes)
    rise = (np.max(y - x) - (y - x)[0]) / np.sqrt(2)
    # The noise is the scatter of the points about the smoothed curve; 1.4826 turns a median into a deviation.
    edge = _SMOOTHING // 2
    scatter = across[edge + 1 : -edge] - y[1:] - slopes * (along[edge + 1 : -edge] - x[1:])
    noise = 1.4826 * np.median(np.abs(scatter) / np.hypot(1, slopes)) / np.sqrt(_SMOOTHING - 1)
    return float(max(depth.max(), rise) - _NOISE_ALLOWANCE * noise)


def faults(curves: xr.Dataset, max_irradiance_change: float, max_dent: float) -> np.ndarray:
    """Name the first rule that each of NREL's curves breaks; the name is empty for a sound curve."""
    irradiance = curves["irradiance"].values
    incomplete = (curves["notes"].values != "") | ~(irradiance > 0)
    for name in ("temperature_back", "i_sc", "v_oc", "i_mp", "v_mp", "p_mp"):
        incomplete |= ~np.isfinite(curves[name].values)
    unsteady = np.abs(curves["irradiance_change"].values) > max_irradiance_change * irradiance
    voltage, current = curves["voltage"].values, curves["current"].values
    counts = np.isfinite(voltage).sum(axis=1)
    incomplete |= counts < _FEWEST_POINTS
    dented = np.zeros_like(incomplete)
    for index in np.flatnonzero(~incomplete & ~unsteady):
        dented[index] = dent(voltage[index, : counts[index]], current[index, : counts[index]]) > max_dent
    return np.select([incomplete, unsteady, dented], _FAULTS, "")


def from_nrel(
    archive: Path,
    *,
    site: str,
    modules: Mapping[str, int],
    curves: int,
    seed: int,
    max_irradiance_change: float,
    max_dent: float,
    cell_above_back: float,
) -> xr.Dataset:
    """Draw a seeded sample of the undistorted curves in NREL's zip, which is read as a stream.

    `modules` gives the cells in series of each module to read at this `site`. We draw `curves` from each, or
    all if it has fewer. A curve is removed first if it is incomplete, if the irradiance changed during the
    sweep by more than the share `max_irradiance_change`, or if its `dent` is deeper than `max_dent`.

    The cell temperature is the back surface's plus `cell_above_back`, in K at 1000 W/m², in proportion to the
    irradiance, as in Sandia's array performance model.
    """
    if not isinstance(modules, Mapping) or not modules:
        raise ValueError("modules must give each module's cells in series, as in {mSi0188: 36}")
    for name, value in {"curves": curves, **modules}.items():
        if not isinstance(value, int) or value < 1:
            raise ValueError(f"{name} must be a positive whole number, not {value!r}")
    limits = {"seed": seed, "max_irradiance_change": max_irradiance_change, "max_dent": max_dent}
    for name, limit in (limits | {"cell_above_back": cell_above_back}).items():
        if not isinstance(limit, int if name == "seed" else int | float) or not limit >= 0:
            raise ValueError(f"{name} must be a number of at least 0, not {limit!r}")
    samples, screening, removed = [], [], 0
    for module, cells in modules.items():
        rng = np.random.default_rng([seed, zlib.crc32(str(module).encode())])
        counts: Counter[str] = Counter()
        held: list[xr.Dataset] = []
        for part in nrel.chunks(archive, 4096, f"{site}_{module}"):
            found = faults(part, max_irradiance_change, max_dent)
            counts.update(found.tolist())
            # Each curve draws a random lot. Those with the lowest are a uniform sample, so we hold no others.
            part["lot"] = ("curve", rng.random(len(found)))
            pool = concatenated([*held, part.isel(curve=found == "")])
            held = [pool.isel(curve=np.sort(np.argsort(pool["lot"].values)[:curves]))]
        drawn = held[0].sizes["curve"]
        tally = ", ".join(f"{counts[fault]:,} {fault}" for fault in _FAULTS)
        if not drawn:
            raise ValueError(f"every curve of {site}_{module} in {archive} was removed: {tally}")
        screening.append(f"{module}: {counts.total():,} curves; removed {tally}; {drawn:,} drawn")
        removed += counts.total() - counts[""]
        samples.append(labelled(held[0].drop_vars("lot"), module=module, cells_in_series=float(cells)))
    result = concatenated(samples).dropna("point", how="all")
    cell = result["temperature_back"].values + cell_above_back * result["irradiance"].values / 1000
    result = labelled(result, temperature=cell)
    result.attrs = {
        "source": "nrel",
        "description": f"{result.sizes['curve']:,} of NREL's outdoor curves at {site} "
        f"({', '.join(modules)}), drawn after removing {removed:,} distorted ones",
        "screening": "\n".join(screening),
        "temperature_model": f"cell = back surface + {cell_above_back:g} K × irradiance / (1000 W/m²)",
    }
    return result


def measured(source: str, sha256: str | None, nrel: dict[str, Any]) -> None:
    """Store the curves of `source`: Sandia's file, or the path or URL of NREL's zip."""
    if not isinstance(source, str):
        raise ValueError(f"source must be {EXTERNAL / 'sandia.nc'}, or the path or URL of NREL's zip")
    archive = Path(source).expanduser()
    if archive == EXTERNAL / "sandia.nc":
        curves = load(archive)
        name = curves.attrs["name"]
        description = f"Sandia's {curves.sizes['curve']:,} outdoor curves of one {name} module"
        curves = labelled(curves, module=name).assign_attrs(source="sandia", description=description)
    else:
        check_keys(from_nrel, "measured.nrel", nrel, archive)
        if source.lower().startswith(("http://", "https://")):
            archive = RAW / "nrel.zip"
            download(source, archive, sha256)
        elif sha256:
            verify(archive, sha256, source)
        curves = from_nrel(archive, **nrel)
        print(curves.attrs["screening"])
    save(curves, EXTERNAL / "measured.nc")


STAGES = {"measured": measured}

if __name__ == "__main__":
    main(STAGES)
