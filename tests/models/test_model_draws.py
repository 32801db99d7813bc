"""Random parameter sets of a module model, carried through pvlib."""

from pathlib import Path

import numpy as np
import pvlib
import pytest
import xarray as xr
from module_samples import PVSYST, STRING, TINY_CELL, USUAL, matrix_of

import pvlab
from pvlab.models.datasheet import to_model

RELEASED = Path(__file__).parents[1] / "released"
# None of these but the first is among the conditions at which the draws are adjusted.
E, T = np.array([1000.0, 800.0, 300.0, 150.0]), np.array([25.0, 50.0, 40.0, 20.0])


def power(model, draws):
    drawn = {name: values.to_numpy() for name, values in draws.items()}
    five = getattr(pvlib.pvsystem, f"calcparams_{model.model}")(E[:, None], T[:, None], **drawn)
    return pvlib.pvsystem.max_power_point(*five, method="newton")["p_mp"]


@pytest.mark.parametrize("module", [USUAL, TINY_CELL, STRING, PVSYST])
def test_draws_give_the_stated_error_of_power(module):
    model = pvlab.fit_matrix(
        matrix_of(module, noise=0.005), model="desoto" if "a_ref" in module[0] else "pvsyst"
    )
    found, stated = power(model, model.draws(1000)), model.predict(E, T, stderr=True)
    np.testing.assert_allclose(found.std(axis=1), stated["p_mp_stderr"], rtol=0.1)
    assert (np.abs(found.mean(axis=1) - stated["p_mp"]) < 0.3 * stated["p_mp_stderr"]).all()


def test_draws_have_the_errors_of_well_determined_parameters_and_hold_the_others(tmp_path):
    model = pvlab.fit_matrix(matrix_of(USUAL, noise=1e-4), model="desoto", alpha_sc=0.002)
    draws = model.draws(2000, seed=1)
    assert set(draws) == set(model.to_pvlib()) and (draws["alpha_sc"] == 0.002).all()
    for name in model.covariance:
        assert draws[name].std() == pytest.approx(np.sqrt(model.covariance[name][name]), rel=0.06)
    model.save(tmp_path / "model.nc")
    xr.testing.assert_identical(pvlab.load_model(tmp_path / "model.nc").draws(5), model.draws(5))
    assert not np.isin(model.draws(5)["R_s"], draws["R_s"]).any()


def test_a_model_without_a_covariance_says_why():
    sheet = pvlab.fit_datasheet(17.1, 3.5, 21.1, 3.8, 0.0032, -0.08, 36)
    with pytest.raises(ValueError, match="only the joint fit"):
        to_model(sheet).draws(10)
    with pytest.raises(ValueError, match="stored without one"):
        pvlab.load_model(RELEASED / "8f263af" / "model_desoto.nc").draws(10)


@pytest.mark.parametrize("kind", ["desoto", "pvsyst"])
def test_a_released_model_with_a_covariance_is_drawn_from(kind):
    model = pvlab.load_model(RELEASED / "5027b53" / f"model_{kind}.nc")
    stated = model.predict(E, T, stderr=True)["p_mp_stderr"]
    np.testing.assert_allclose(power(model, model.draws(1000)).std(axis=1), stated, rtol=0.1)
    with pytest.raises(ValueError, match="n must be"):
        model.draws(0)
