"""Reading a full-size file in NREL's outdoor layout. The file is generated; tests share its generator."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib.pvsystem import calcparams_desoto

import pvlab
from benchmarks.process import measure

_NAMES = ["Time Stamp (local standard time)", *(f"Column {n}" for n in range(1, 41)), "Number of pairs (n)"]


def generated_lines(
    module: str, count: int, *, seed: int = 0, distorted: int = 0, currents_first: bool = True
) -> Iterator[str]:
    """The lines of a synthetic file for a 36-cell module; every `distorted`-th curve has a step."""
    yield "PV module identifier,City,State,Time Zone,Latitude,Longitude,Elevation,Tilt,Azimuth"
    yield f"{module},Generated,Nowhere,-5,28.4,-80.5,12,28.5,180"
    yield ",".join(_NAMES)
    rng = np.random.default_rng(seed)
    irradiance = rng.uniform(60, 1150, count).round(1)
    back = (rng.uniform(8, 30, count) + 0.027 * irradiance).round(1)
    reference = np.array([0.98, 2.75, 4.5e-10, 500, 0.4]) * rng.uniform(0.97, 1.03, 5)
    parameters = np.broadcast_arrays(
        *calcparams_desoto(irradiance, back + 0.003 * irradiance, 0.0012, *reference)
    )
    key = pvlab.key_points(*parameters)
    times = np.datetime64("2011-01-21T08:00:00") + np.arange(count) * np.timedelta64(300, "s")
    for row in range(count):
        points = int(rng.integers(175, 195))
        voltage = np.linspace(0, key["v_oc"][row], points)
        current = pvlab.current(voltage, *(values[row] for values in parameters))
        if distorted and row % distorted == distorted - 1:
            current *= np.where(voltage > voltage[points // 2], rng.uniform(0.7, 0.9), 1)
        voltage += rng.normal(0, rng.uniform(0.002, 0.006), points)
        current += rng.normal(0, rng.uniform(0.0002, 0.0008), points)
        named = ["-9999"] * 38 + ["99:99", "99:99", "0", str(points)]
        named[0], named[1], named[3], named[17] = times[row], irradiance[row], back[row], 0.1
        for column, name in {5: "i_sc", 7: "p_mp", 9: "i_mp", 11: "v_mp", 13: "v_oc"}.items():
            named[column] = f"{key[name][row]:.4f}"
        pairs = np.concatenate([current, voltage] if currents_first else [voltage, current])
        yield ",".join(map(str, named)) + (",%.4f" * len(pairs)) % tuple(pairs.tolist())


def run(rows: int = 39_000) -> pd.DataFrame:
    """Time and peak memory of a fresh process, imports included, beside pandas on the same file."""
    programs = {
        "pvlab": f"import sys, pvlab; assert pvlab.read_curves(sys.argv[1]).sizes['curve'] == {rows}",
        "pandas.read_csv, pairs not unpacked": "import sys, pandas; "
        "pandas.read_csv(sys.argv[1], skiprows=3, names=range(42 + 2 * 195))",
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "Cocoa_generated.csv")
        with path.open("w") as stream:
            stream.writelines(line + "\n" for line in generated_lines("generated", rows))
        case = f"read an NREL file of {rows:,} rows, {path.stat().st_size / 1e6:.0f} MB"
        used = {name: measure([sys.executable, "-c", code, str(path)]) for name, code in programs.items()}
    return pd.DataFrame(
        [(case, name, x.seconds, x.seconds / used["pvlab"].seconds, x.note) for name, x in used.items()],
        columns=["case", "contender", "seconds", "ratio", "note"],
    )
