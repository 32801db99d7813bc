"""Input that could pass for something else gets the right result or an error that names it."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released import record

import pvlab
from pvlab import inference, sensitivity
from pvlab.curves import points
from pvlab.extraction import cramer_rao, distance_sum, fitted_current, noise_windows
from pvlab.models.datasheet import to_model
from pvlab.quantities import PARAMETERS, Parameters, thermal_voltage

MODULE = (8.0, 5e-10, 0.3, 400.0, 1.6)
SECOND = {"saturation_current_2": 1e-5, "nNsVth_2": 3.2}
V, I = points(pvlab.simulate(*MODULE, points=60, sigma_i=1e-3))  # noqa: E741
BAD = np.isin(np.arange(60), [50, 52, 53, 57])


def spoilt(values):
    """Hide wrong values under a mask."""
    return np.ma.array(np.where(BAD, 0.8 * values, values), mask=BAD)


def in_object_array(*rows):
    return pd.Series(list(rows)).to_numpy()


@pytest.mark.parametrize(
    ("voltage", "current"),
    [
        (V, spoilt(I)),
        (spoilt(V), I),
        (spoilt(V), [I, I]),
        (V, np.ma.stack([spoilt(I), spoilt(I)])),
        (V, [spoilt(I), I]),
        ([V, V[:40]], (spoilt(I), I[:40])),
        (in_object_array(V, V[:40]), in_object_array(spoilt(I), I[:40])),
        (V, list(spoilt(I))),
    ],
)
def test_masked_points_are_left_out(voltage, current):
    curves = pvlab.make_curves(voltage, current)
    np.testing.assert_array_equal(points(curves), (V[~BAD], I[~BAD]))
    assert pvlab.fit_curves(curves, screen=False)["resistance_series"][0] == pytest.approx(0.3, rel=0.01)
    assert np.isfinite([V, I]).all()  # The user's own arrays are as they were.


def test_masked_conditions_are_unknown():
    def second_masked(*values):
        return np.ma.array(values, mask=[False, True])

    curves = pvlab.make_curves(
        V,
        [I, I],
        second_masked(1000, 5),
        second_masked(25.0, -300.0),
        second_masked(60, 0),
        time=second_masked(np.datetime64("2024-06-01"), np.datetime64("1970-01-01")),
        label=second_masked("a", "b"),
    )
    for name in ("irradiance", "temperature", "cells_in_series", "time"):
        assert curves[name].isnull().values.tolist() == [False, True]
    assert curves["label"].values.tolist() == ["a", ""]


def test_masks_count_wherever_an_array_enters():
    resistance = np.ma.array([0.3, -1.0], mask=[False, True])
    masked = (*MODULE[:2], resistance, *MODULE[3:])
    for found in (
        pvlab.current(30.0, *masked),
        pvlab.voltage(1.0, *masked),
        pvlab.key_points(*masked)["p_mp"],
        sensitivity.pmax(*masked),
        inference.ive_current(30.0, 1.0, *masked),
        pvlab.simulate(*masked)["current"].values[:, 0],
        distance_sum(pvlab.make_curves(V, [I, I]), masked, 1.0).values,
    ):
        assert np.isnan(found).tolist() == [False, True]
    assert (np.isnan(fitted_current(pvlab.fit_curves(pvlab.make_curves(V, I)), spoilt(V))) == BAD).all()
    assert cramer_rao(spoilt(V), MODULE, 0.01, 0.01) == cramer_rao(V[~BAD], MODULE, 0.01, 0.01)
    hidden = np.arange(60) == 10
    without = noise_windows(np.where(hidden, np.nan, V), np.where(hidden, np.nan, I))
    np.testing.assert_array_equal(noise_windows(V, np.ma.array(I + hidden, mask=hidden))[1], without[1])


def test_masks_count_in_module_models():
    v_mp = np.ma.array([30.1, 20.0], mask=[False, True])
    sheets = pvlab.fit_datasheet(v_mp, 8.3, 37.2, 8.87, 0.0035, -0.112, 60)
    assert sheets["ok"].values.tolist() == [True, False]
    model = to_model(sheets.isel({sheets["ok"].dims[0]: 0}))
    found = model.predict(1000, np.ma.array([25, -300], mask=[False, True]))["p_mp"]
    np.testing.assert_allclose(found, [30.1 * 8.3, np.nan], rtol=1e-6)
    curves = pvlab.simulate(*MODULE, irradiance=1000, temperature=25)
    for call in (lambda: model.predict(1000, -300), lambda: pvlab.translate(curves, model, temperature=-300)):
        with pytest.raises(ValueError, match="below absolute zero"):
            call()


@pytest.mark.parametrize("temperature", [-300, -273.15, [25, -300]])
def test_a_temperature_below_absolute_zero_is_refused(temperature):
    curves = pvlab.make_curves(V, [I, I], cells_in_series=60)
    by_hand = curves.assign(temperature=("curve", np.broadcast_to(temperature, 2)))
    for call in (
        lambda: pvlab.make_curves(V, [I, I], temperature=temperature),
        lambda: pvlab.simulate(*MODULE, curves=2, temperature=temperature),
        lambda: pvlab.read_curves(pd.DataFrame({"V": V, "I": I}), temperature=np.min(temperature)),
        lambda: pvlab.fit_curves(by_hand),
        lambda: inference.maximum_likelihood(by_hand, 1),
        lambda: thermal_voltage(np.array(temperature)),
    ):
        with pytest.raises(ValueError, match="below absolute zero"):
            call()


def test_a_loggers_mark_for_a_missing_temperature_gives_no_ideality_factor():
    fits = pvlab.fit_curves(pvlab.make_curves(V, [I, I], temperature=[25, -9999], cells_in_series=60))
    assert fits["ok"].all()
    np.testing.assert_allclose(fits["n"], [1.6 / (60 * 0.025693), np.nan], rtol=0.01)


@pytest.mark.parametrize("value", [-1, 2.5, "9", True])
@pytest.mark.parametrize("name", ["points", "curves"])
def test_a_size_that_is_no_count_is_refused(name, value):
    with pytest.raises(ValueError, match=f"{name} must be a whole number"):
        pvlab.simulate(*MODULE, **{name: value})
    with pytest.raises(ValueError, match=f"{name} must be a whole number"):
        inference.simulate_ive(*MODULE, sigma_e=0.01, **{name: value})


@pytest.mark.parametrize("options", [{"span": (0, 1, 5)}, {"voltage_range": 30}, {"sigma_i": np.inf}])
def test_simulate_names_a_bad_option(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        pvlab.simulate(*MODULE, **options)


def test_a_second_diode_is_not_ignored():
    named, curves = dict(zip(PARAMETERS, MODULE, strict=True)), pvlab.make_curves(V, I)
    for kind in (dict, pd.Series, xr.Dataset):
        bound = cramer_rao(V, kind(named | SECOND), 0.01, 0.01)
        assert "nNsVth_2" in bound and bound["nNsVth"] > cramer_rao(V, kind(named), 0.01, 0.01)["nNsVth"]
        with pytest.raises(ValueError, match="second diode"):
            distance_sum(curves, kind(named | SECOND), 1.0)
    absent = named | {"saturation_current_2": 0.0, "nNsVth_2": np.nan}  # As a fit without one gives it.
    assert distance_sum(curves, absent, 1.0) == distance_sum(curves, MODULE, 1.0)


def test_a_square_table_of_parameters_is_not_read_the_wrong_way_round():
    table = np.outer(np.linspace(1.2, 1, 5), MODULE)  # A row for each curve.
    curves = pvlab.simulate(*table.T)
    for by_parameter in (table.T, tuple(table.T), pd.DataFrame(table, columns=PARAMETERS)):
        np.testing.assert_allclose(distance_sum(curves, by_parameter, 1.0), 0, atol=1e-15)
    for by_curve in (table, table.tolist(), [Parameters(*row) for row in table]):
        with pytest.raises(ValueError, match="a row for each curve"):
            distance_sum(curves, by_curve, 1.0)
        with pytest.raises(ValueError, match="a row for each curve"):
            pvlab.fit_curves(curves, start=by_curve)


def test_a_masked_value_of_a_users_function_is_not_a_number():
    with pytest.raises(ValueError, match="not finite"):
        sensitivity.sobol_indices(lambda a: np.ma.log(a), {"a": (-1, 1)})


def switches():
    """Find every public argument whose annotation says that it is a switch."""
    names = record.public_names(Path(__file__).parents[1] / "docs/api.md")
    for name in record.describe(names)["arguments"]:
        for key, argument in inspect.signature(record.find(name)).parameters.items():
            if argument.annotation in (bool, bool | None, "bool", "bool | None"):
                yield name, key


@pytest.mark.parametrize(("name", "switch"), list(switches()))
def test_a_switch_refuses_text(name, switch):
    function, curves = record.find(name), pvlab.make_curves(V, I)
    required = {
        key: curves if key == "curves" else None
        for key, x in inspect.signature(function).parameters.items()
        if x.default is x.empty and x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)
    }
    with pytest.raises(ValueError, match=f"{switch} must be"):
        result = function(**required, **{switch: "no"})
        if name.endswith(":Workbench"):  # A panel opens in spite of an error, and raises it on use.
            _ = result.fits


def test_a_switch_takes_what_numpy_and_stored_results_hold():
    curves = pvlab.make_curves(V, [I, I])
    sizes = [pvlab.fit_curves(curves, pool=pool).sizes["curve"] for pool in (np.True_, 1, np.False_, 0)]
    assert sizes == [1, 1, 2, 2]
