"""Accuracy on NREL's measured mPERT matrices: of `fit_matrix`, and of translation to standard conditions."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pvlib.pvarray import fit_pvefficiency_adr, pvefficiency_adr
from scipy.optimize import least_squares

import pvlab
from pvlab.models import ModuleModel
from pvlab.models.datasheet import to_model
from pvlab.models.translation import check_rating
from pvlab.quantities import KEY_POINTS

MATRICES = Path(__file__).parents[1] / "data" / "external" / "mpert.csv"
CRYSTALLINE = ("HIT", "mSi", "xSi")


def rms_percent(ours: Any, measured: Any) -> float:
    return float(100 * np.sqrt(np.mean((np.asarray(ours) / np.asarray(measured) - 1) ** 2)))


def by_pvlab(rest: pd.DataFrame, row: pd.Series, power_weight: float) -> float:
    return pvlab.fit_matrix(rest, power_weight=power_weight).predict(row.irradiance, row.temperature)["p_mp"]


def by_adr(rest: pd.DataFrame, row: pd.Series) -> float:
    yields = rest.p_mp / rest.irradiance
    found = fit_pvefficiency_adr(rest.irradiance, rest.temperature, yields / yields.max())
    return row.irradiance * yields.max() * pvefficiency_adr(row.irradiance, row.temperature, **found)


def left_out(table: pd.DataFrame, predict: Callable[[pd.DataFrame, pd.Series], float]) -> float:
    return rms_percent([predict(table.drop(k), row) for k, row in table.iterrows()], table.p_mp)


def fitting(table: pd.DataFrame) -> dict[tuple[str, str], float]:
    scores = {("pvlib's ADR", "p_mp left out"): left_out(table, by_adr)}
    for weight in (3, 30):
        name = f"power_weight {weight}"
        scores[name, "p_mp left out"] = left_out(table, partial(by_pvlab, power_weight=weight))
        found = pvlab.fit_matrix(table, power_weight=weight).predict(table.irradiance, table.temperature)
        scores |= {(name, point): rms_percent(found[point], table[point]) for point in ("v_oc", "i_sc")}
    return scores


def curves_through(rows: pd.DataFrame, model: ModuleModel) -> xr.Dataset:
    """For each row, the single-diode curve through its key points that is nearest to the model's."""

    def parameters(row: Any) -> np.ndarray:
        start = np.array(list(model.parameters_at(row.irradiance, row.temperature).values()), float)

        def five(x: np.ndarray) -> np.ndarray:
            iph, _, rs, rsh, a = start * np.exp(x)
            return np.array([iph, iph * np.exp(-row.v_oc * (1 + x[1]) / a), rs, rsh, a])

        def misses(x: np.ndarray) -> list[float]:
            points = pvlab.key_points(*five(x))
            return [*(np.log(points[name] / getattr(row, name)) for name in KEY_POINTS[:4]), *(1e-3 * x[2:])]

        return five(least_squares(misses, np.zeros(5), max_nfev=15).x)

    found = np.array([parameters(row) for row in rows.itertuples()])
    return pvlab.simulate(*found.T, irradiance=rows.irradiance.values, temperature=rows.temperature.values)


def translation(table: pd.DataFrame) -> dict[tuple[str, str], float]:
    cool, hot = (table.query(f"irradiance == 1000 and temperature == {t}").iloc[0] for t in (25, 65))
    sheet = pvlab.fit_datasheet(
        **cool[["v_mp", "i_mp", "v_oc", "i_sc", "cells_in_series"]],
        alpha_sc=(hot.i_sc - cool.i_sc) / 40,
        beta_voc=(hot.v_oc - cool.v_oc) / 40,
        gamma_pmp=100 * (hot.p_mp / cool.p_mp - 1) / 40,
        model="pvsyst",
    )
    models = {"matrix": pvlab.fit_matrix(table), "datasheet": to_model(sheet.isel(curve=0))}
    curves, scores = curves_through(table.drop(cool.name).query("irradiance >= 400"), models["matrix"]), {}
    for name, model in models.items():
        checked = check_rating(curves, model)
        covered = 100 * np.abs(checked["p_mp"] / cool.p_mp - 1) < checked["uncertainty_translation"]
        scores[name, "rms"] = rms_percent(checked["p_mp"], cool.p_mp)
        scores[name, "covered"] = 100 * float(covered.mean())
    return scores


def main() -> None:
    """Print both tables, in percent. ``dvc repro`` makes the matrices' file."""
    warnings.simplefilter("ignore", UserWarning)
    tables = dict(list(pd.read_csv(MATRICES).groupby("module")))
    fits, moved = (
        pd.DataFrame({name: score(table) for name, table in tables.items()}).T
        for score in (fitting, translation)
    )
    kind = np.where(moved.index.str.startswith(CRYSTALLINE), "crystalline", "thin film")
    print("Median rms error of the fits", fits.median().round(2).to_string(), sep="\n")
    print("Translation", moved.groupby(kind).agg(["min", "mean", "max"]).round(1).T.to_string(), sep="\n")


if __name__ == "__main__":
    main()
