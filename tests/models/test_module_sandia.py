"""Hansen's sequential method, against his report's tables, known parameters and pvlib."""

import numpy as np
import pytest
from module_samples import HANSEN, USUAL, E, T, curves_of, errors, five, matrix_of
from pvlib.ivtools.sdm import fit_desoto_sandia

import pvlab
from benchmarks.rivals import pvlib_inputs
from pvlab.models.module import _sandia
from pvlab.quantities import PARAMETERS, thermal_voltage


def fit(curves, **options):
    return pvlab.fit_module(curves, method="sandia", **options)


@pytest.mark.parametrize(
    ("module", "printed"),
    list(
        zip(
            HANSEN,
            [(-0.029, -0.64, 0.032), (-0.21, -4.1, 0.23), (-0.84, -16.4, 0.93), (-2.6, -38.8, 2.7)],
            strict=True,
        )
    ),
)
def test_table_2(module, printed):
    found = 100 * errors(fit(curves_of(module), alpha_sc=module[0]["alpha_sc"]), module)
    assert found[["a_ref", "I_o_ref", "EgRef"]].tolist() == pytest.approx(printed, rel=0.25)


@pytest.mark.parametrize("module", HANSEN)
def test_the_exact_diode_factor_gives_back_the_module(module):
    n = module[0]["a_ref"] / module[1] / thermal_voltage(25)
    model = fit(curves_of(module), alpha_sc=module[0]["alpha_sc"], n=n, max_iterations=1500, tolerance=1e-11)
    assert errors(model, module).abs().max() < 1e-6


def test_coefficients_by_regression_and_convergence():
    model = fit(curves_of(HANSEN[0]))
    assert model.parameters["alpha_sc"] == pytest.approx(0.002, rel=1e-3)
    assert model.details.attrs["beta_voc"] == pytest.approx(-0.180, abs=5e-4)
    assert model.details["converged"].all()
    met = pvlab.key_points(*(model.details[name].values for name in PARAMETERS))
    for name, values in matrix_of(HANSEN[0]).filter(regex="^._").items():
        np.testing.assert_allclose(met[name], values, rtol=2e-5)


@pytest.mark.filterwarnings("ignore:::pvlib")
def test_each_curve_agrees_with_pvlib():
    curves = curves_of(USUAL).assign(
        {k: ("curve", x.values) for k, x in matrix_of(USUAL).filter(regex="^._").items()}
    )
    theirs = fit_desoto_sandia(*pvlib_inputs(curves, 0.002, -0.18))
    ours = fit(curves, alpha_sc=0.002, beta_voc=-0.18).details
    for name, short in zip(PARAMETERS, ("iph", "io", "rs", "rsh"), strict=False):
        np.testing.assert_allclose(ours[name], theirs[short], rtol=0.01)


def test_each_excluded_curve_has_its_reason(tmp_path):
    curves = curves_of(USUAL)
    curves["current"][1] += 0.001 * curves["voltage"][1]
    curves["irradiance"][2] *= 1.1
    curves["irradiance"][3] *= 3
    curves["current"][4] = np.nan
    fit(curves).save(tmp_path / "model.nc")
    model = pvlab.load_model(tmp_path / "model.nc")
    reason = model.details["reason"].values
    assert "Rsh is negative" in reason[1] and "proportional" in reason[2] and "proportional" in reason[3]
    assert np.flatnonzero(reason != "").tolist() == [1, 2, 3, 4]
    assert abs(errors(model, USUAL)["a_ref"]) < 0.02


def test_initial_values_on_uneven_steps():
    share = np.sort(np.random.default_rng(0).uniform(0, 1, (1, 150)))
    v = 3 * share
    np.testing.assert_allclose(_sandia.slopes(v, v**4 - v)[:, 2:-2], (4 * v**3 - 1)[:, 2:-2], atol=1e-7)
    v = np.linspace(0, 3, 30)[None]
    areas = _sandia.spline_areas(v, np.exp(v))[:, 1:-1]
    trapezoid = (np.diff(v) * (np.exp(v[:, 1:]) + np.exp(v[:, :-1])) / 2)[:, 1:-1]
    exact = np.diff(np.exp(v))[:, 1:-1]
    assert abs((areas - exact).sum()) < 0.1 * abs((trapezoid - exact).sum())

    parameters = five(USUAL[0], E[12:13], T[12:13])
    key = pvlab.key_points(*parameters)
    v = share * key["v_oc"]
    found = _sandia.initial_values(v, pvlab.current(v, *parameters), key["i_sc"], key["v_oc"], parameters[4])
    assert found[0, [0, 1, 3]] == pytest.approx(np.ravel(parameters)[[0, 1, 3]], rel=0.01)
    assert found[0, 2] == pytest.approx(parameters[2][0], rel=0.15)


@pytest.mark.parametrize(
    ("chosen", "options", "message"),
    [
        (T == 25, {}, "too narrow.*range of temperature"),
        (E == 1000, {}, "too narrow.*range of irradiance"),
        (E < 900, {}, "too narrow.*1000 W/m²"),
        (E > 0, {"model": "pvsyst"}, "desoto model only"),
        (E > 0, {"n": -1}, "n must be"),
    ],
)
def test_refusals(chosen, options, message):
    with pytest.raises(ValueError, match=message):
        fit(curves_of(USUAL).isel(curve=chosen), **options)


def test_a_model_that_misses_its_curves_is_warned_of():
    misread = curves_of(USUAL).assign(temperature=("curve", np.where(E == 400, T + 30, T)))
    with pytest.warns(UserWarning, match="poor fit: the model misses v_mp"):
        pvlab.fit_module(misread, method="sandia")


def test_filters_that_take_many_curves_are_warned_of():
    curves = curves_of(USUAL)
    curves["voltage"] = curves["voltage"] * np.where(E == 400, 0.8, 1.0)[:, None]
    with pytest.warns(UserWarning, match="12 of 28 curves get unphysical parameters"):
        pvlab.fit_module(curves, method="sandia")
