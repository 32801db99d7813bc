"""The forward solver beside pvlib's, on a million parameter sets."""

from functools import partial

import numpy as np
import pandas as pd
from pvlib.pvsystem import calcparams_desoto, i_from_v, singlediode

import pvlab
from benchmarks.timing import best_of, one_thread, tabulate


def run(count: int = 1_000_000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    conditions = rng.uniform(10, 1200, count), rng.uniform(-10, 75, count)
    found = calcparams_desoto(*conditions, 0.004, 1.6, 8.0, 5e-10, 300.0, 0.3)
    parameters = [np.full(count, values) for values in found]
    voltage = pvlab.voltage(0.0, *parameters) * rng.random(count)

    rows = []
    for case, ours, theirs, methods in (
        ("key points", pvlab.key_points, singlediode, ("newton", "chandrupatla", "lambertw")),
        ("current", partial(pvlab.current, voltage), partial(i_from_v, voltage), ("newton", "lambertw")),
    ):
        rows.append((case, "pvlab, all cores", best_of(partial(ours, *parameters)), ""))
        with one_thread():
            rows.append((case, "pvlab, one thread", best_of(partial(ours, *parameters)), ""))
        for method in methods:
            seconds = best_of(partial(theirs, *parameters, method=method), 2)
            rows.append((case, f"pvlib {method}", seconds, ""))
    return tabulate(rows)
