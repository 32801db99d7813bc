"""Every reader takes every spelling and unit of a heading."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import pvlab
from pvlab.cli._module_input import read_measurements
from pvlab.io import read_table
from pvlab.models.datasheet.inputs import columns_of
from pvlab.models.tables import read_datasheets, read_logger

TRUE = {"irradiance": 1000.0, "temperature": 25.0, "i_sc": 3.8, "v_oc": 21.1, "i_mp": 3.5, "v_mp": 17.1}
SPELLINGS = {
    "irradiance": ["G", "POA", "poa_global", "Effective irradiance", "Einstrahlung"],
    "temperature": ["T", "Tcell", "Tmod", "Module temperature", "temp_cell"],
    "i_sc": ["Isc", "I_sc_ref", "Isco", "Short-circuit current", "Nameplate ISC"],
    "v_oc": ["Voc", "Uoc", "Voco", "OpenCircuitVoltage", "Open Circuit Voltage (Voc)"],
    "i_mp": ["Impp", "Ipm", "Imax", "Im", "Current at maximum power", "MPP current"],
    "v_mp": ["Umpp", "Vpm", "Vmax", "Vm", "Vpmax", "Optimum operating voltage"],
}
# The true value in each of several units
UNITS = {
    "irradiance": {"W/m²": 1000, "kW/m^2": 1, "mW cm-2": 100, "suns": 1},
    "temperature": {"°C": 25, "K": 298.15, "degF": 77},
    "i_sc": {"A": 3.8, "mA": 3800, "µA": 3.8e6},
    "v_oc": {"V": 21.1, "mV": 21100, "Volts": 21.1},
    "i_mp": {"Amps": 3.5, "mA": 3500},
    "v_mp": {"V": 17.1, "kV": 0.0171},
}
NOTATIONS = ["{0} ({1})", "{0} [{1}]", "{0}/{1}", "{0} in {1}", "{0} ({1}) ({1})"]


def written(tmp_path, columns):
    pd.DataFrame(columns, index=[0]).to_csv(path := tmp_path / "table.csv", index=False)
    return path


def as_matrix(path):
    return read_measurements([path], {}).to_pandas()


def as_datasheet(path):
    """The values that a fit receives. The conditions are only checked to be the standard ones."""
    return pd.DataFrame(TRUE | columns_of(**read_datasheets(path))[0])


READERS = [as_matrix, read_logger, as_datasheet]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("quantity", TRUE)
def test_every_reader_of_tables_takes_every_spelling_and_unit(reader, quantity, tmp_path):
    others = {name: value for name, value in TRUE.items() if name != quantity}
    for k, spelling in enumerate(SPELLINGS[quantity]):
        for j, (unit, value) in enumerate(UNITS[quantity].items()):
            heading = NOTATIONS[(k + j) % len(NOTATIONS)].format(spelling, unit)
            table = reader(written(tmp_path, others | {heading: value}))
            assert table[quantity].item() == pytest.approx(TRUE[quantity]), heading


@pytest.mark.parametrize("spelling", SPELLINGS["temperature"])
def test_a_datasheet_at_another_temperature_is_refused_under_every_spelling(spelling, tmp_path):
    points = {name: TRUE[name] for name in ("i_sc", "v_oc", "i_mp", "v_mp")}
    with pytest.raises(ValueError, match="temperature is not 25"):
        read_datasheets(written(tmp_path, points | {f"{spelling} (K)": 323.15}))


@pytest.mark.parametrize("quantity", ["irradiance", "temperature", "i_mp", "v_mp"])
def test_the_reader_of_curves_takes_them_too(quantity):
    voltage = np.linspace(0, 21, 12)
    points = {"V (V)": voltage, "I (A)": 3.8 * (1 - np.exp(voltage - 21.1))}
    unit, value = list(UNITS[quantity].items())[1]
    for spelling in set(SPELLINGS[quantity]) - {"Vm", "Im"}:  # Beside a curve, these are measured points.
        curves = pvlab.read_curves(pd.DataFrame({f"{spelling} ({unit})": value} | points))
        np.testing.assert_allclose(curves["voltage"].values[0], voltage)
        np.testing.assert_allclose(curves["current"].values, [points["I (A)"]])
        assert quantity not in curves or curves[quantity].item() == pytest.approx(TRUE[quantity])
        assert (quantity in curves) == (quantity in ("irradiance", "temperature"))


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    "other",
    ["Vmax", "Vm", "Vdc", "Vmp uncertainty", "Vmp NOCT", "Vmp string 2", "Vmp/Voc", "Vmp (%)", "AC voltage"],
)
def test_the_plainest_heading_wins(reader, other, tmp_path):
    columns = {name: value for name, value in TRUE.items() if name != "v_mp"}
    assert reader(written(tmp_path, {other: 99.0} | columns | {"Umpp": 17.1}))["v_mp"].item() == 17.1


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("heading", ["Imp (V)", "Imp (a.u.)", "Imp (furlong)", "Imp (A) (mA)", "Imp mA/cm2"])
def test_a_unit_that_is_wrong_unknown_or_in_dispute_is_refused(reader, heading, tmp_path):
    path = written(tmp_path, {name: x for name, x in TRUE.items() if name != "i_mp"} | {heading: 3.5})
    if reader is as_datasheet:  # There, each row fails on its own.
        assert (
            "not a number with a unit that fits" in pvlab.fit_datasheet(**read_datasheets(path)).reason.item()
        )
    else:
        with pytest.raises(ValueError, match=r"table\.csv: column 'Imp.* must be in A"):
            reader(path)


@pytest.mark.parametrize("heading", ["Incident power (mW/cm2)", "Power density (mW per sq cm)"])
def test_the_light_s_power_is_an_irradiance(heading, tmp_path):
    others = {name: x for name, x in TRUE.items() if name != "irradiance"}
    assert as_matrix(written(tmp_path, others | {heading: 80}))["irradiance"].item() == pytest.approx(800)


def test_a_light_sensor_s_current_and_a_lower_limit_do_not_touch_the_curve(tmp_path):
    voltage = np.linspace(0, 21, 12)
    current = 3.8 * (1 - np.exp(voltage - 21.1))
    table = pd.DataFrame({"V (V)": voltage, "I (A)": current, "Light sensor current (A)": current / 10})
    (path := tmp_path / "curve.csv").write_text("Lower current limit: 3.8 A\n" + table.to_csv(index=False))
    np.testing.assert_allclose(pvlab.read_curves(path)["current"], [current])


def test_a_log_takes_only_what_is_plainly_the_array_s(tmp_path):
    log = {"G": 800, "Tamb": 20, "Tcell": 45, "Vmax": 40, "Vdc": 16, "Isc ref cell": 0.1, "Vo": 230}
    table = read_logger(written(tmp_path, log | {"AC power": 30, "Pdc (kW)": 0.04}))
    assert table.iloc[0].to_dict() == {"irradiance": 800, "temperature": 45, "v_mp": 16, "i_mp": 2.5}
    with pytest.raises(ValueError, match="no column for i_mp"):
        read_logger(written(tmp_path, log | {"Power": 30}))
    with pytest.raises(ValueError, match="may be mW"):
        read_logger(written(tmp_path, log | {"Pdc (MW)": 4e-5}))


@pytest.mark.parametrize(("v", "i"), [("Vm", "Im"), ("V", "J (mA/cm2)")])
def test_a_curve_beside_its_key_points_is_no_matrix(v, i, tmp_path):
    voltage = np.linspace(0, 21, 12)
    table = pd.DataFrame({v: voltage, i: 3.8 * (1 - np.exp(voltage - 21.1)), "Isc": 3.8, "Voc": 21.1})
    table.to_csv(tmp_path / "curve.csv", index=False)
    np.testing.assert_allclose(read_measurements([tmp_path / "curve.csv"], {})["voltage"], [voltage])


@pytest.mark.parametrize(
    "headings",
    [
        "TC Voc,TC Voc unit,TC Isc,TC Isc unit",
        "beta,Unit,alpha,Unit",
        "muVoc,,muIsc,",
        "beta,β units,α,α units",
    ],
)
def test_each_row_may_have_its_own_unit_in_a_column_beside(headings, tmp_path):
    (path := tmp_path / "list.csv").write_text(
        f"Voc,Isc,{headings},Vmp,Imp\n40,10,-0.3,%/K,500,ppm/°C,33,9.4\n70,6,-170,mV/K,3,mA/K,58,5.6\n",
        "utf-8",
    )
    table = read_datasheets(path)
    fits = pvlab.fit_datasheet(**table)
    np.testing.assert_allclose([fits.beta_voc_datasheet, fits.alpha_sc], [[-0.12, -0.17], [0.005, 0.003]])
    assert "not used" not in table.attrs["inferred"]


def test_chosen_columns_may_be_called_by_letters(tmp_path):
    path = written(tmp_path, dict(zip("ABCDEF", TRUE.values(), strict=True)))
    assert read_logger(path, columns=dict(zip(TRUE, "ABCDEF", strict=True))).iloc[0].to_dict() == TRUE


@pytest.mark.parametrize(
    ("heading", "value"),
    [("Temp 1/°C", 25), ("Tcell_K", 298.15), ("TempC", 25), ("Tcell (°C) [C]", 25), ("Pixel temp F", 77)],
)
def test_units_that_are_hard_to_tell_from_the_name(heading, value, tmp_path):
    others = {name: x for name, x in TRUE.items() if name != "temperature"}
    assert read_logger(written(tmp_path, others | {heading: value}))["temperature"].item() == pytest.approx(
        25
    )


@pytest.mark.parametrize("cells", ["N_s", "NCelS", "Cells (pcs)", "No. of cells", "Cell count"])
def test_a_datasheet_s_coefficients_and_cells(cells, tmp_path):
    sheet = {"Voc (at STC)": 40, "Isc": 10, "beta_mp": -9, "TKUoc/mV/K": -120, "αIsc 1/K": 5e-4, cells: 60}
    table = as_datasheet(written(tmp_path, sheet | {"gamma_pdc (1/°C)": -0.004, "Pmax (kWp)": 0.3}))
    wanted = {
        "beta_voc": -0.12,
        "alpha_sc": 0.005,
        "gamma_pmp": -0.4,
        "cells_in_series": 60,
        "rated_power": 300,
    }
    assert table[list(wanted)].iloc[0].to_dict() == pytest.approx(wanted)


def test_a_column_called_unit_may_name_an_inverter(tmp_path):
    table = read_logger(written(tmp_path, TRUE | {"Unit": "A"}))
    assert table.iloc[0].to_dict() == TRUE


@pytest.mark.parametrize("reader", [as_matrix, read_logger])
def test_units_in_the_headings_and_again_in_a_row_under_them(reader, tmp_path):
    (path := tmp_path / "twice.csv").write_text(
        "G (kW/m2),Tcell (K),Isc (mA),Voc (V),Imp (A),Vmp (V)\n"
        "kW/m²,K,mA,V,A,V\n1,298.15,3800,21.1,3.5,17.1\n",
        "utf-8",
    )
    assert reader(path).iloc[0].to_dict() == pytest.approx(TRUE)


@pytest.mark.parametrize(
    "text",
    ["1-Jun-24 21:05", "1st of June 2024 9:05 pm", "Sat Jun  1 21:05:00 2024", "1. Juni 2024 23:05+02:00"],
)
def test_dates_in_words(text, tmp_path):
    assert read_table(written(tmp_path, {"Date": text, "G": 800.0}))["Date"].item() == datetime(
        2024, 6, 1, 21, 5
    )
