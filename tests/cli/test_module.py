"""``pvlab module``."""

import re

import pandas as pd
import pytest
from module_samples import PVSYST, USUAL, E, T, curves_of, errors, matrix_of

import pvlab
from benchmarks.nrel import generated_lines
from pvlab.cli.module import module


def test_a_matrix_under_a_lab_s_names_and_units(tmp_path, capsys):
    table = matrix_of(PVSYST)
    columns = {
        "G (W/m²)": E,
        "Tcell [K]": T + 273.15,
        "Isc (mA)": 1000 * table["i_sc"],
        "Voc [V]": table["v_oc"],
        "Impp_A": table["i_mp"],
        "Umpp / V": table["v_mp"],
        "Pmax (W)": table["i_mp"] * table["v_mp"],
    }
    pd.DataFrame(columns).to_csv(tmp_path / "matrix.csv", index=False, sep=";", decimal=",")
    module([tmp_path / "matrix.csv"], output=tmp_path / "model.nc", cells_in_series=60)
    assert "PVsyst model" in capsys.readouterr().out
    assert errors(pvlab.load_model(tmp_path / "model.nc"), PVSYST).abs().max() < 1e-6


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_curves_in_two_files(suffix, tmp_path):
    files = [tmp_path / f"{name}{suffix}" for name in ("cool", "warm")]
    for path, chosen in zip(files, (T < 30, T > 30), strict=True):
        pvlab.save(curves_of(USUAL, E[chosen], T[chosen], points=40), path)
    module(files, output=tmp_path / "model.nc")
    assert errors(pvlab.load_model(tmp_path / "model.nc"), USUAL).abs().max() < 1e-6


def test_one_of_several_modules(tmp_path, capsys):
    path = tmp_path / "both.csv"
    pd.concat([matrix_of(USUAL).assign(module="a"), matrix_of(PVSYST).assign(module="b")]).to_csv(
        path, index=False
    )
    with pytest.raises(ValueError, match="--module: a, b"):
        module([path])
    module([path], name="b")
    assert "60 cells in series, from 28 of 28" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="cells_in_series"), {}, "--cells-in-series"),
        (lambda t: t.drop(columns="v_mp"), {}, "lacks v_mp"),
        (lambda t: t.assign(Isc=t["i_sc"]), {}, "could each be i_sc"),
        (lambda t: t, {"method": "sandia"}, "joint method"),
    ],
)
def test_refusals(change, options, message, tmp_path):
    change(matrix_of(USUAL)).to_csv(tmp_path / "matrix.csv", index=False)
    with pytest.raises(ValueError, match=message):
        module([tmp_path / "matrix.csv"], **options)


def test_a_back_surface_temperature_becomes_the_cells(tmp_path):
    curves = curves_of(USUAL)
    back = curves["temperature"] - 3 * curves["irradiance"] / 1000
    curves = curves.assign(temperature=back, temperature_back=back)
    with pytest.warns(UserWarning, match="back surface"):
        pvlab.fit_module(curves)
    pvlab.save(curves, tmp_path / "curves.nc")
    module([tmp_path / "curves.nc"], output=tmp_path / "model.nc")
    assert errors(pvlab.load_model(tmp_path / "model.nc"), USUAL).abs().max() < 1e-6


def test_an_nrel_file_without_its_pairs_is_fitted_by_its_key_points(tmp_path, capsys):
    lines = list(generated_lines("m", 40))
    (tmp_path / "whole.csv").write_text("\n".join(lines))
    (tmp_path / "cut.csv").write_text("\n".join(",".join(line.split(",")[:42]) for line in lines))
    found = {}
    for name in ("whole", "cut"):
        module([tmp_path / f"{name}.csv"], output=tmp_path / "model.nc", model="desoto", cells_in_series=36)
        assert ("key points are used" in capsys.readouterr().err) == (name == "cut")
        found[name] = pvlab.load_model(tmp_path / "model.nc")
    assert found["cut"].parameters["EgRef"] == pytest.approx(1.121, rel=2e-3)
    assert found["cut"].predict(900, 50) == pytest.approx(found["whole"].predict(900, 50), rel=1e-3)


@pytest.mark.parametrize(
    ("absent", "heading", "factor"), [("i_mp", "Pmax (W)", 1), ("v_mp", "Pmpp [kW]", 1e-3)]
)
def test_power_stands_in_for_imp_or_vmp(absent, heading, factor, tmp_path):
    table = matrix_of(PVSYST)
    table[heading] = factor * table["i_mp"] * table["v_mp"]
    table.drop(columns=absent).to_csv(tmp_path / "matrix.csv", index=False)
    module([tmp_path / "matrix.csv"], output=tmp_path / "model.nc")
    assert errors(pvlab.load_model(tmp_path / "model.nc"), PVSYST).abs().max() < 1e-6


def test_the_fit_s_error_is_printed_and_drawn(tmp_path, capsys):
    table = matrix_of(PVSYST)
    table.loc[9, ["i_sc", "i_mp"]] *= 0.8
    table.to_csv(tmp_path / "matrix.csv", index=False)
    module([tmp_path / "matrix.csv"], plot=tmp_path / "fit.svg")
    out = capsys.readouterr().out
    assert "Error of Pmp: 0.00 % rms" in out and "row 10 (400 W/m², 25 °C) contradicts" in out
    assert (
        re.search(r"\+25.00\n +left out", out) and "crosses: 1 left out" in (tmp_path / "fit.svg").read_text()
    )


def test_a_sensor_that_disagrees_with_isc(tmp_path, capsys):
    path, output = tmp_path / "outdoors.nc", tmp_path / "model.nc"
    pvlab.save(curves_of(USUAL).assign(irradiance=("curve", E * (1 + 0.15 * (1000 - E) / 800))), path)
    module([path], output=output)
    assert "taken from Isc" in " ".join(capsys.readouterr().out.split())
    assert abs(errors(pvlab.load_model(output), USUAL)["R_s"]) < 0.01
    module([path], output=output, irradiance="sensor")
    assert "use --irradiance auto" in " ".join(capsys.readouterr().out.split())
    assert abs(errors(pvlab.load_model(output), USUAL)["R_s"]) > 0.1
