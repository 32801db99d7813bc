"""Wrote the synthetic files beside it, when run in this folder with commit 8f263af on the path."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import pvlab
from pvlab import inference, sensitivity

if __name__ == "__main__":
    module = pvlab.simulate(8.0, 1e-9, 0.3, 400.0, 1.6, curves=3, points=20, sigma_v=0.01, sigma_i=0.004)
    cell = pvlab.simulate(0.02, 1e-12, 3, 4000, 0.045, points=25, sigma_v=1e-4, sigma_i=1e-5)
    points = np.c_[cell["voltage"][0], 1e3 * cell["current"][0]]
    np.savetxt("cell.txt", points, delimiter=",", header="Voltage (V),J (mA/cm2)", comments="", fmt="%.6g")
    times, labels = ["2020-01-01T10:00:00.5", "NaT", "2020-01-02"], ["007", "", "=NA"]
    timed = pvlab.make_curves(
        module["voltage"], module["current"], [900, 800, None], time=times, label=labels
    )
    box, function = {"a": (0, 1), "b": (1, 2, "log")}, lambda a, b: a * b + a
    one = pvlab.simulate(5.0, 5e-8, 0.3, 1e6, 1.15, points=60, sigma_v=2e-3, sigma_i=4e-4)
    few = {
        "quantity": [0, 2],
        "other": [0, 1],
        "chain": [0, 1],
        "draw": [0, 1],
        "replicate": [0],
        "sample": [0, 1],
    }
    results = {
        "simulated": module,
        "timed": timed,
        "area": pvlab.read_curves("cell.txt", area=0.16),
        "density": pvlab.read_curves("cell.txt"),
        "density_fits": pvlab.fit_curves(pvlab.read_curves("cell.txt")),
        "subspace": sensitivity.active_subspace(function, box),
        "sobol": sensitivity.sobol_indices(function, box),
        "morris": sensitivity.morris(function, box),
        "likelihood": inference.maximum_likelihood(one),
        "estimability": pvlab.estimability(one)[
            ["photocurrent", "acceptance", "steps_per_draw", "r_hat", "verdict"]
        ],
    }
    for suffix in (".nc", ".csv"):
        for name, result in results.items():
            pvlab.save(result.isel(few, missing_dims="ignore"), name + suffix)
        line = f"-m pvlab.cli fit cell.txt gone.txt timed.nc -o mixed{suffix}"
        subprocess.run([sys.executable, *line.split()], check=True)
    Path("cell.txt").unlink()
