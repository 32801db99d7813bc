"""Module fits beside pvlib's, on every fifth of Sandia's outdoor curves."""

import warnings
from functools import partial

import pandas as pd
from pvlib.ivtools.sdm import fit_desoto_sandia

import pvlab
from benchmarks.rivals import pvlib_inputs
from benchmarks.timing import best_of, tabulate
from pvlab.report.project import project_root


def run() -> pd.DataFrame:
    """The best of several runs, from the curves to the model, with both coefficients given."""
    path = project_root() / "data" / "external" / "sandia.nc"
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; `dvc repro sandia` makes it")
    curves = pvlab.load(path).isel(curve=slice(0, None, 5))
    given = {name: curves.attrs[name] for name in ("alpha_sc", "beta_voc")}
    peer = partial(fit_desoto_sandia, *pvlib_inputs(curves, **given))
    cases = {
        "Sandia method, De Soto": {"method": "sandia"},
        "joint fit, De Soto": {},
        "joint fit, PVsyst": {"model": "pvsyst"},
    }
    with warnings.catch_warnings(action="ignore"):
        ours = {
            case: best_of(partial(pvlab.fit_module, curves, **given, **more), 3)
            for case, more in cases.items()
        }
        theirs = best_of(peer, 2)
    rows = [
        (f"{case}, {curves.sizes['curve']} curves", name, seconds, "measured curves")
        for case, own in ours.items()
        for name, seconds in (("pvlab", own), ("pvlib fit_desoto_sandia", theirs))
    ]
    return tabulate(rows)
