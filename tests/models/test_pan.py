"""PAN files, against pvlib's reader and equations."""

from dataclasses import replace

import numpy as np
import pvlib
import pytest
from scipy.optimize import fsolve

import pvlab
from pvlab.models.datasheet import to_model
from pvlab.models.tables import read_datasheets

SILICON = """Technol=mtSiMono NCelS=72 PNom=548.0 Isc=14.000 Voc=49.90 Imp=13.110 Vmp=41.80 muISC=7.00
muVocSpec=-135.0 muPmpReq=-0.340 RShunt=160 Rp_0=4000 Rp_Exp=3.20 RSerie=0.190 Gamma=1.000 muGamma=-0.0003"""
CDTE = """Technol=mtCdTe NCelS=108 PNom=112.0 Isc=1.750 Voc=87.70 Imp=1.600 Vmp=70.00 muISC=0.70 muVocSpec=0.0
muPmpReq=-0.340 RShunt=7000 Rp_0=15000 Rp_Exp=4.00 RSerie=4.200 Gamma=1.500 muGamma=0.0011 D2MuTau=0.250"""
TANDEM = """Technol=mtuCSi_aSiH NCelS=45 Isc=3.400 Voc=60.00 Imp=2.800 Vmp=46.00 muISC=2.40 RShunt=300
Rp_0=3600 Rp_Exp=5.50 RSerie=1.500 Gamma=2.900 muGamma=0.0020 D2MuTau=0.900"""
IRRADIANCE, TEMPERATURE = (x.ravel() for x in np.meshgrid([100.0, 400, 1000], [15.0, 25, 65]))


def text_of(fields):
    maker = "  PVObject_Commercial=pvCommercial\n    Model=Größe 1\n  End of PVObject pvCommercial\n"
    lines = "".join(f"  {field}\n" for field in fields.split())
    return f"PVObject_=pvModule\n{maker}{lines}End of PVObject pvModule\n"


def written(tmp_path, fields):
    (path := tmp_path / "given.PAN").write_text(text_of(fields), encoding="utf-8")
    return path


def power_by_pvlib(path, gap, built_in=np.inf):
    pan = pvlib.iotools.read_panond(path, encoding="utf-8")["PVObject_"]
    term = {"d2mutau": pan.get("D2MuTau", 0), "NsVbi": built_in * pan["NCelS"]}

    def five(x, irradiance, temperature):
        diode = (pan["muISC"] / 1000, pan["Gamma"], pan["muGamma"], x[0], np.exp(x[1]))
        rest = (pan["RShunt"], pan["Rp_0"], pan["RSerie"], pan["NCelS"], pan["Rp_Exp"], gap)
        return pvlib.pvsystem.calcparams_pvsyst(irradiance, temperature, *diode, *rest)

    def ends(x):
        inner = np.array([pan["Isc"] * pan["RSerie"], pan["Voc"]])
        return pvlib.singlediode.bishop88(inner, *five(x, 1000.0, 25.0), **term)[0] - [pan["Isc"], 0]

    start = np.log(pan["Isc"]) - pan["Voc"] / (pan["Gamma"] * pan["NCelS"] * 0.0257)
    x = fsolve(ends, [pan["Isc"], start], xtol=1e-12)
    return pvlib.pvsystem.max_power_point(*five(x, IRRADIANCE, TEMPERATURE), **term)["p_mp"]


@pytest.mark.parametrize(
    ("fields", "gap", "built_in"), [(SILICON, 1.12, np.inf), (CDTE, 1.5, 0.9), (TANDEM, 1.7, 1.8)]
)
def test_a_file_predicts_as_pvlib_does(fields, gap, built_in, tmp_path):
    model = pvlab.load_model(path := written(tmp_path, fields))
    predicted = model.predict(IRRADIANCE, TEMPERATURE)
    np.testing.assert_allclose(predicted["p_mp"], power_by_pvlib(path, gap, built_in), rtol=1e-7)
    for name in ("i_sc", "v_oc"):
        assert model.predict(1000, 25)[name] == pytest.approx(model.details[name].item(), rel=1e-9)
    current = model.current(predicted["v_mp"], IRRADIANCE, TEMPERATURE)
    np.testing.assert_allclose(current, predicted["i_mp"], rtol=1e-7)
    np.testing.assert_allclose(model.voltage(current, IRRADIANCE, TEMPERATURE), predicted["v_mp"], rtol=1e-7)
    assert model.predict(0, 25)["p_mp"] == 0


def test_the_recombination_term_is_not_dropped_unsaid(tmp_path):
    model = pvlab.load_model(written(tmp_path, CDTE))
    with pytest.warns(UserWarning, match="recombination"):
        five = pvlib.pvsystem.calcparams_pvsyst(500.0, 40.0, **model.to_pvlib())
    model.save(tmp_path / "model.nc")
    again = pvlab.load_model(tmp_path / "model.nc")
    power = pvlib.pvsystem.max_power_point(*five, **again.recombination)["p_mp"]
    assert again.predict(500, 40)["p_mp"] == pytest.approx(power) and again.rated_power == 112


@pytest.mark.parametrize(
    "data",
    [
        text_of(SILICON).encode("utf-8-sig"),
        text_of(SILICON).encode("utf-16"),
        text_of(SILICON).replace("\n", "\r\n").encode("cp1252"),
        text_of(SILICON).replace("  ", "\t\t").replace("Isc=14.000", "ISC = 14,0").encode(),
    ],
    ids=["BOM", "UTF-16", "Windows", "edited"],
)
def test_encodings_and_edits(data, tmp_path):
    (path := tmp_path / "module.txt").write_bytes(data)
    model = pvlab.load_model(path)
    assert model.parameters == pvlab.load_model(written(tmp_path, SILICON)).parameters
    assert model.details.attrs["label"] == "Größe 1"


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"\x09\x01\x00\x00;Maker;\x00\x8a\x00", "binary PAN format"),
        (b"", "no PAN file"),
        (text_of("Isc=14 Voc=49.9 Vmp=41.8").encode(), "has no Imp"),
        (b"PVObject_=pvGInverter\n", "pvGInverter, not of a module"),
        (text_of(SILICON.replace("Voc=49.90", "")).encode(), "has no Voc"),
        (text_of(SILICON.replace("Gamma=1.000", "Gamma=one")).encode(), "Gamma is 'one'"),
        (text_of(SILICON.replace("RSerie=0.190", "RSerie=19")).encode(), "no diode"),
        (text_of(SILICON + " GRef=800").encode(), "800 W/m²"),
    ],
    ids=["binary", "empty", "too little", "inverter", "missing", "text", "impossible", "reference"],
)
def test_a_bad_file_is_refused_by_its_cause(data, words, tmp_path):
    (path := tmp_path / "module.PAN").write_bytes(data)
    with pytest.raises(ValueError, match=words):
        pvlab.load_model(path)


def test_what_is_doubtful_or_assumed_is_said(tmp_path):
    text = text_of(SILICON.replace("mtSiMono", "mtOther").replace("548.0", "600")).split("Gamma=-")[0]
    (path := tmp_path / "cut.PAN").write_text(text, encoding="utf-8")
    said = "\n".join(pvlab.load_model(path).warnings)
    assert all(words in said for words in ("cut short", "mtOther", "rated 600 W", "muPmpReq"))


def test_a_file_without_a_model_is_a_datasheet(tmp_path):
    path = written(tmp_path, SILICON.split("RShunt")[0].replace("=-135", "=135") + "RelEffic200=-3.0")
    assert read_datasheets(path).loc[0, ["alpha_sc", "beta_voc"]].tolist() == [0.007, -0.135]
    model = pvlab.load_model(path)
    power = model.predict([1000, 200], [65, 25])["p_mp"] / (13.11 * 41.8)
    np.testing.assert_allclose(power, [1 - 0.4 * 0.34, 0.2 * 0.97], rtol=1e-5)
    assert "fitted to its datasheet values" in model.warnings[0]


@pytest.mark.parametrize(("fields", "gap", "built_in"), [(SILICON, 1.12, np.inf), (CDTE, 1.5, 0.9)])
def test_what_the_format_holds_is_written_without_loss(fields, gap, built_in, tmp_path):
    model = pvlab.load_model(written(tmp_path, fields))
    model.save(path := tmp_path / "out.pan")
    assert path.read_text(encoding="utf-8") == text_of(fields)
    changed = replace(model, parameters=model.parameters | {"R_s": 0.5, "mu_gamma": 1e-5})
    assert changed.save(path)["worst"].max() < 1e-3
    wanted = changed.predict(IRRADIANCE, TEMPERATURE)["p_mp"]
    np.testing.assert_allclose(power_by_pvlib(path, gap, built_in), wanted, rtol=1e-5)


@pytest.mark.parametrize("kind", ["desoto", "cec", "pvsyst"])
def test_any_other_model_is_refitted_and_the_cost_is_reported(kind, tmp_path):
    sheet = read_datasheets(written(tmp_path, SILICON))
    model = to_model(pvlab.fit_datasheet(**sheet, model=kind))
    with pytest.warns(UserWarning, match="refit with the band gap of mtSiMono"):
        cost = model.save(path := tmp_path / "out.PAN")
    theirs = power_by_pvlib(path, 1.12)
    np.testing.assert_allclose(pvlab.load_model(path).predict(IRRADIANCE, TEMPERATURE)["p_mp"], theirs, 1e-7)
    worst = 100 * np.max(abs(theirs / model.predict(IRRADIANCE, TEMPERATURE)["p_mp"] - 1))
    assert 0.5 * cost.loc["p_mp", "worst"] < worst <= 1.001 * cost.loc["p_mp", "worst"] < 1


def test_a_model_that_cannot_be_written_leaves_the_old_file(tmp_path):
    path = written(tmp_path, SILICON)
    with pytest.raises(ValueError, match="needs cells_in_series"):
        to_model(pvlab.fit_datasheet(34.24, 9.49, 40.6, 10.16)).save(path)
    with pytest.raises(ValueError, match="technology must be one of"):
        pvlab.load_model(path).save(path, technology="silicon")
    assert path.read_text(encoding="utf-8") == text_of(SILICON)


@pytest.mark.parametrize("lacking", ["Imp Vmp", "Imp Vmp PNom"])
def test_a_whole_model_needs_no_maximum_power_point(lacking, tmp_path):
    whole = pvlab.load_model(written(tmp_path, SILICON))
    fields = " ".join(x for x in SILICON.split() if x.partition("=")[0] not in lacking.split())
    model = pvlab.load_model(written(tmp_path, fields))
    assert (model.parameters, model.warnings) == (whole.parameters, whole.warnings)
    assert model.rated_power == (None if "PNom" in lacking else 548)


def test_a_byte_order_mark_that_became_text(tmp_path):
    (path := tmp_path / "edited.PAN").write_text("ï»¿" + text_of(SILICON), encoding="utf-8")
    assert pvlab.load_model(path).parameters["R_s"] == 0.19


@pytest.mark.filterwarnings("ignore:.*holds a refit")
def test_a_guessed_cell_count_is_not_written_unsaid(tmp_path):
    model = pvlab.load_model(written(tmp_path, SILICON.replace("NCelS=72", "")))
    assert model.predict(1000, 25)["p_mp"] == pytest.approx(13.11 * 41.8)
    with pytest.warns(UserWarning, match="NCelS=.* is a guess"):
        model.save(tmp_path / "new.PAN")


def test_a_temperature_that_the_model_cannot_reach_is_named(tmp_path):
    model = pvlab.load_model(written(tmp_path, SILICON.replace("muGamma=-0.0003", "muGamma=-0.02")))
    with pytest.raises(ValueError, match="no curve at 85 °C"):
        model.predict(1000, [25, 85])


@pytest.mark.filterwarnings("ignore:.*holds a refit")
@pytest.mark.parametrize("kind", ["desoto", "cec", "pvsyst"])
@pytest.mark.parametrize(
    "sheet",
    [(34.4, 11.77, 41.4, 12.34, "0.04 %/K", "-0.25 %/K", 60), (17.1, 3.5, 21.1, 3.8, 0.0032, -0.08, 36)],
)
def test_a_written_shunt_is_one_that_a_maker_might_state(sheet, kind, tmp_path):
    cost = to_model(pvlab.fit_datasheet(*sheet, gamma_pmp=-0.34, model=kind)).save(tmp_path / "new.PAN")
    found = pvlab.load_model(tmp_path / "new.PAN").parameters
    assert 1 <= found["R_sh_0"] / found["R_sh_ref"] < 10.1 and found["R_sh_ref"] < 1001 * sheet[2] / sheet[3]
    assert cost.loc["p_mp", "rms"] < 1


def test_a_file_that_counts_half_cells_gets_the_advice_to_count_them_once(tmp_path):
    gamma = pvlab.load_model(written(tmp_path, SILICON)).parameters["gamma_ref"]
    fields = f"Gamma={gamma / 2} " + SILICON.replace("NCelS=72", "NCelS=144")
    assert "half_cut" in [found.code for found in pvlab.load_model(written(tmp_path, fields)).warnings]
