"""`pvlab.fit_datasheet` on the CEC module list, beside pvlib's datasheet fits and NREL's SAM."""

from contextlib import suppress
from functools import partial
from importlib.util import find_spec

import pandas as pd
from pvlib.ivtools.sdm import fit_cec_sam, fit_desoto, fit_desoto_batzelis
from pvlib.pvsystem import retrieve_sam

import pvlab
from benchmarks.timing import best_of, tabulate

_COLUMNS = {
    "V_mp_ref": "v_mp",
    "I_mp_ref": "i_mp",
    "V_oc_ref": "v_oc",
    "I_sc_ref": "i_sc",
    "alpha_sc": "alpha_sc",
    "beta_oc": "beta_voc",
    "N_s": "cells_in_series",
}
_STARTS = {"I_L_ref": "IL_0", "I_o_ref": "Io_0", "R_s": "Rs_0", "R_sh_ref": "Rsh_0", "a_ref": "a_0"}
_SAMPLE = 1000
_SAM_SAMPLE = 100
_CELL_TYPES = {"Mono-c-Si": "monoSi", "Multi-c-Si": "multiSi", "CdTe": "cdte", "CIGS": "cigs"}


def _by_sam(listed: pd.DataFrame) -> tuple[float, str]:
    """Seconds for the whole list by PySAM, through pvlib's wrapper, and a note."""
    sample = listed.sample(_SAM_SAMPLE, random_state=0)
    solved = set()

    def fit() -> None:
        for name, row in sample.iterrows():
            with suppress(RuntimeError):
                values = row[list(_COLUMNS)].astype(float).rename(_COLUMNS)
                fit_cec_sam(
                    _CELL_TYPES.get(row["Technology"], "amorphous"), **values, gamma_pmp=row["gamma_r"]
                )
                solved.add(name)

    seconds = best_of(fit) * len(listed) / _SAM_SAMPLE
    return seconds, f"scaled from a random {_SAM_SAMPLE}, of which it solves {len(solved)}"


def run() -> pd.DataFrame:
    """Seconds for the whole list, and for one module in a call of its own."""
    listed = retrieve_sam("CECMod").T
    sheets = listed[list(_COLUMNS)].rename(columns=_COLUMNS).astype(float)
    sample = sheets.sample(_SAMPLE, random_state=0)
    rows = sample.to_dict("records")

    def explicit(table: pd.DataFrame) -> dict[str, pd.Series]:
        return fit_desoto_batzelis(**table.drop(columns="cells_in_series"))

    def iterate(starts: list[dict[str, float]]) -> None:
        for row, start in zip(rows, starts, strict=True):
            with suppress(RuntimeError):
                fit_desoto(**row, init_guess=start)

    starts = pd.DataFrame(explicit(sample))[list(_STARTS)].rename(columns=_STARTS).to_dict("records")
    default = best_of(lambda: iterate([{}] * _SAMPLE)) / _SAMPLE
    started = best_of(lambda: iterate(starts)) / _SAMPLE
    batch = best_of(lambda: pvlab.fit_datasheet(**sheets))
    single = best_of(lambda: [pvlab.fit_datasheet(**row) for row in rows[:100]]) / 100

    whole, one = f"{len(sheets):,} CEC datasheets", "one datasheet a call"
    scaled = f"scaled from a random {_SAMPLE:,}, failures included"
    results = [
        (whole, "pvlab", batch, "input checks, key points and the Dataset included"),
        (whole, "pvlib fit_desoto, default start", default * len(sheets), scaled),
        (whole, "pvlib fit_desoto, Batzelis start", started * len(sheets), scaled),
        (whole, "pvlib fit_desoto_batzelis", best_of(lambda: explicit(sheets)), "explicit and approximate"),
        (one, "pvlab", single, "mostly the cost of a Dataset; pass arrays for many"),
        (one, "pvlib fit_desoto, default start", default, "failures included"),
        (one, "pvlib fit_desoto, Batzelis start", started, "failures included"),
    ]
    hot = sheets.assign(gamma_pmp=listed["gamma_r"].astype(float))
    case = f"{whole}, with gamma_pmp"
    for model in ("cec", "pvsyst"):
        seconds = best_of(partial(pvlab.fit_datasheet, **hot, model=model))
        results.append((case, f"pvlab, {model}", seconds, f"{seconds / batch:.1f} times De Soto's"))
    if find_spec("PySAM"):
        results.append((case, "PySAM, cec", *_by_sam(listed)))
    return tabulate(results)
