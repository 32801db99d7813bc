"""``pvlab check``."""

import re

import numpy as np
import pandas as pd
import pytest
from module_samples import PVSYST, five, matrix_of

import pvlab
from pvlab.cli.check import check

LIGHT, HEAT = np.array([850.0, 700, 950]), np.array([48.0, 41, 55])


def key_points(temperature):
    return {
        name: x[0] for name, x in pvlab.key_points(*five(PVSYST[0], LIGHT[:1] / 0.85, temperature)).items()
    }


@pytest.fixture
def strings(tmp_path):
    """Three strings of ten: sound, with three times the series resistance, and soiled by a tenth."""
    iph, i0, rs, rsh, a = five(PVSYST[0], LIGHT, HEAT)
    curves = pvlab.simulate(iph * [1, 1, 0.9], i0, rs * [1, 3, 1], rsh, a, sigma_v=0.01, sigma_i=0.003)
    rows = [
        {"String": name, "G (W/m2)": LIGHT[k], "Tcell (C)": HEAT[k], "V (V)": 10 * v, "I (A)": i}
        for k, name in enumerate(["sound", "<b>corroded", "soiled"])
        for v, i in zip(*pvlab.curves.points(curves, k), strict=True)
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "strings.csv", index=False)
    return tmp_path / "strings.csv"


def model_file(kind, folder):
    if kind == "model.nc":
        pvlab.fit_matrix(matrix_of(PVSYST)).save(folder / kind)
        return folder / kind
    cool, hot = key_points(25.0), key_points(65.0)
    sheet = {name: cool[name] for name in ("v_mp", "i_mp", "v_oc", "i_sc")} | {"cells_in_series": 60}
    for name, point in (("alpha_sc", "i_sc"), ("beta_voc", "v_oc"), ("gamma_pmp", "p_mp")):
        sheet[f"{name} (%/K)"] = 100 * (hot[point] / cool[point] - 1) / 40
    pd.DataFrame([sheet]).to_csv(folder / "sheet.csv", index=False)
    if kind == "module.PAN":
        pvlab.load_model(folder / "sheet.csv").save(folder / kind)
    return folder / kind


@pytest.mark.parametrize("kind", ["model.nc", "sheet.csv", "module.PAN"])
def test_strings_against_each_kind_of_model(kind, strings, tmp_path, capsys):
    check([strings], model_file(kind, tmp_path), tmp_path / "out.csv", modules_in_series=10, tolerance=4)
    table = pd.read_csv(tmp_path / "out.csv")
    iph, i0, rs, rsh, a = five(PVSYST[0], np.full(3, 1000.0), 25.0)
    true = 10 * pvlab.key_points(iph * [1, 1, 0.9], i0, rs * [1, 3, 1], rsh, a)["p_mp"]
    np.testing.assert_allclose(table["p_mp"], true, rtol=0.01)
    assert table["verdict"].tolist() == ["meets", "below", "below"]
    opening = capsys.readouterr().out.splitlines()[:3]
    answers = {"sound": "meets", "<b>corroded": "does not meet", "soiled": "does not meet"}
    for line, (name, answer), (_, row) in zip(opening, answers.items(), table.iterrows(), strict=True):
        power, low, high, limit = map(float, re.findall(r"\d{3,}\.?\d*", line))
        assert line.startswith(f"String {name} gives") and line.endswith(f": it {answer} its rating.")
        assert limit == pytest.approx(0.96 * row.rated_power, abs=0.5)
        half = row.p_mp * row.uncertainty / 100
        assert [power, low, high] == pytest.approx([row.p_mp, row.p_mp - half, row.p_mp + half], abs=0.5)


def test_the_page_says_what_an_inferred_irradiance_hides(strings, tmp_path, capsys):
    pd.read_csv(strings).drop(columns="G (W/m2)").to_csv(strings, index=False)
    check([strings], model_file("model.nc", tmp_path), report=tmp_path / "page.html", modules_in_series=10)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for text in (page, capsys.readouterr().out):
        assert (
            "a loss of current cannot be seen" in text
            and text.count("cannot be decided, since a condition") == 2
        )
    assert "data:image/png" in page and "http" not in page.replace("http-equiv", "") and "<b>" not in page


def test_refusals(strings, tmp_path):
    model = model_file("sheet.csv", tmp_path)
    with pytest.raises(ValueError, match="would overwrite an input"):
        check([strings], model, model)
    with pytest.raises(ValueError, match="count of modules"):
        check([strings], model, modules_in_series=8)
    matrix_of(PVSYST).to_csv(tmp_path / "matrix.csv", index=False)
    with pytest.raises(ValueError, match="needs I-V curves"):
        check([tmp_path / "matrix.csv"], model)


def test_the_errors_named_are_those_used(strings, tmp_path, capsys):
    pd.read_csv(strings).drop(columns="Tcell (C)").to_csv(strings, index=False)
    check([strings], model_file("sheet.csv", tmp_path), modules_in_series=10, irradiance_error=2)
    assert "2 % in irradiance, 5 K (as inferred) in cell temperature" in capsys.readouterr().out


def repeats(folder, loss):
    """Unnamed curves of one module, each with this share of the model's light; 0 is a curve at night."""
    iph, *others = five(PVSYST[0], np.full(len(loss), 900.0), 40.0)
    known = dict(irradiance=900, temperature=40, points=50, sigma_i=0.003)
    curves = pvlab.simulate(iph * np.where(loss, loss, 1), *others, **known)
    curves["current"][np.equal(loss, 0)] = 0
    pvlab.save(curves, folder / "roof.nc")
    return [folder / "roof.nc"], model_file("model.nc", folder)


def test_many_curves_do_not_narrow_a_modules_interval(tmp_path, capsys):
    openings = []
    for count in (1, 40):
        check(*repeats(tmp_path, [0.98] * count))
        openings.append(capsys.readouterr().out.splitlines()[0])
        assert "cannot be decided" in openings[-1] and "meet" not in openings[-1]
    one, many = (list(map(float, re.search(r"interval (\S+) to (\S+)", x).groups())) for x in openings)
    assert many == pytest.approx(one, abs=0.3)


def test_unnamed_curves_that_disagree_do_not_pass_on_their_median(tmp_path, capsys):
    check(*repeats(tmp_path, [1, 1, 0.85]), tolerance=5)
    assert "cannot be decided, since its curves contradict" in capsys.readouterr().out.splitlines()[0]


def test_a_power_far_above_the_given_rating_gets_no_verdict(tmp_path, capsys):
    check(*repeats(tmp_path, [1]), tmp_path / "out.csv", rating=key_points(25.0)["p_mp"] / 1.18)
    assert pd.read_csv(tmp_path / "out.csv")["verdict"].tolist() == ["no verdict"]
    assert "too high to believe" in capsys.readouterr().out


def test_the_page_names_its_input_and_lists_a_curve_without_a_verdict_among_many(tmp_path, capsys):
    check(*repeats(tmp_path, [1] * 305 + [0]), report=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<h1>Power against the rating: roof.nc" in page and "<summary>A table of 300 rows" in page
    for text in (re.sub("<[^>]*>", " ", page), capsys.readouterr().out):
        assert re.search(r"Curves without a verdict \(1\).*\s305\s.*no verdict: ", text, re.S)


def test_warnings_name_flags_in_the_terminal_and_on_the_page(strings, tmp_path, capsys):
    check([strings], model_file("sheet.csv", tmp_path), report=tmp_path / "page.html")
    for text in (capsys.readouterr().out, (tmp_path / "page.html").read_text(encoding="utf-8")):
        assert "--modules-in-series" in text and "modules_in_series" not in text
