"""The standard errors of a module model's predictions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

import pvlab
from pvlab.models.datasheet import to_model
from pvlab.quantities import KEY_POINTS


@pytest.fixture(params=["desoto", "pvsyst"])
def model(request):
    sheet = pvlab.fit_datasheet(17.1, 3.5, 21.1, 3.8, 0.0032, -0.08, 36, gamma_pmp=-0.48, model=request.param)
    model = to_model(sheet)
    names = ["I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "EgRef"]
    root = np.random.default_rng(0).normal(size=(5, 5)) * [[1e-3 * model.parameters[x]] for x in names]
    return replace(model, covariance=pd.DataFrame(root @ root.T, names, names))


def test_standard_errors_are_the_scatter_of_drawn_models(model):
    names = list(model.covariance)
    root = np.linalg.cholesky(model.covariance)
    moves = root @ np.random.default_rng(1).normal(size=(5, 5000))
    drawn = model.to_pvlib() | {x: model.parameters[x] + move for x, move in zip(names, moves, strict=True)}
    five = getattr(pvlib.pvsystem, f"calcparams_{model.model}")(np.full(5000, 300.0), 60.0, **drawn)
    scatter, ours = pvlib.pvsystem.singlediode(*five).std(), model.predict(300, 60, stderr=True)
    for name in KEY_POINTS:
        assert ours[f"{name}_stderr"] == pytest.approx(scatter[name], rel=0.04)


def test_standard_errors_keep_labels_and_are_stored(model, tmp_path):
    model.save(tmp_path / "model.nc")
    irradiance, temperature = xr.DataArray([0, 300, np.nan], dims="g"), xr.DataArray([25, 60], dims="t")
    errors = pvlab.load_model(tmp_path / "model.nc").predict(irradiance, temperature, stderr=True)
    alone = model.predict(300, 60, stderr=True)["p_mp_stderr"]
    np.testing.assert_allclose(errors["p_mp_stderr"].isel(t=1), [0, alone, np.nan])


def test_an_unknown_error_is_not_zero_and_a_cell_count_may_be_unknown(tmp_path):
    to_model(pvlab.fit_datasheet(17.1, 3.5, 21.1, 3.8, model="cec")).save(tmp_path / "model.nc")
    model = pvlab.load_model(tmp_path / "model.nc")
    assert model.cells_in_series is None and len(model.warnings) == 3
    assert np.isnan(model.predict(800, 40, stderr=True)["p_mp_stderr"])
    assert tuple(model.predict(800, 40)) == KEY_POINTS
