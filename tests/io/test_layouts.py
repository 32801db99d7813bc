"""The fixed layouts: Sandia's, NREL's and ivcurves'."""

import json
import zipfile

import numpy as np
import pytest
import xarray as xr
from layout_samples import SANDIA, edited

import pvlab
from benchmarks.nrel import generated_lines
from pvlab.findings import findings_of
from pvlab.io import nrel
from pvlab.io.layouts import ivcurves, sandia
from pvlab.io.sets import concatenated

NREL = list(generated_lines("mSi0188", 7))
DISGUISES = {
    "bom": lambda lines: "\n".join(lines).encode("utf-8-sig"),
    "utf-16 tabs": lambda lines: "\r\n".join(lines).replace(",", "\t").encode("utf-16"),
    "cr": lambda lines: "\r".join(lines).encode(),
    "blank rows": lambda lines: ("\n" + "\r\n\r\n".join(lines)).encode(),
    "trailing commas": lambda lines: ",,,\n,,,,\n".join([*lines, ""]).encode(),
    "decimal commas": lambda lines: "\n".join(lines).replace(",", ";").replace(".", ",").encode(),
}


def write(tmp_path, lines, name="a.csv"):
    (tmp_path / name).write_text("\n".join(lines))
    return tmp_path / name


def test_sandia_values(tmp_path):
    curves = pvlab.read_curves(write(tmp_path, SANDIA))
    np.testing.assert_array_equal(curves["voltage"], [[0, 10, 16, 20], [0, 15, 19, np.nan]])
    np.testing.assert_array_equal(curves["current"][0], [4.5, 4.4, 4.1, 0])
    expected = dict(
        i_sc=2.5, i_mp=2, v_mp=15, v_oc=19, p_mp=30, irradiance=300, temperature=25, cells_in_series=36
    )
    assert {name: curves[name].values[1] for name in expected} == expected
    assert (curves.alpha_sc, curves.beta_voc) == (0.0054, -0.0774)


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("lines", [SANDIA, NREL], ids=["sandia", "nrel"])
def test_a_file_survives_editors_and_spreadsheets(tmp_path, lines, disguise):
    plain = pvlab.read_curves(write(tmp_path, lines))
    (tmp_path / "a.csv").write_bytes(DISGUISES[disguise](lines))
    xr.testing.assert_identical(pvlab.read_curves(tmp_path / "a.csv"), plain)


@pytest.mark.parametrize("layout, lines", [(sandia, SANDIA), (nrel, NREL)], ids=["sandia", "nrel"])
def test_chunks_add_up_to_the_file(tmp_path, layout, lines):
    path = write(tmp_path, lines)
    xr.testing.assert_identical(concatenated(layout.chunks(path, 1)), layout.read(path))


@pytest.mark.parametrize(
    "head", ["", "V,I\n0,1\n1,0\n", "1,2,3\n4,5\n6,7\n", "time,V,I\n", "{}", "1,2,3\n4,5,6\n"]
)
def test_other_tables_are_not_claimed(head):
    assert not any(layout.looks_like(head) for layout in (sandia, nrel, ivcurves))


def test_damaged_sandia_files(tmp_path):
    cut = sandia.read(write(tmp_path, [*SANDIA[:-1], " 2.5, 2."]))
    assert cut["notes"].values.tolist() == ["", "no points read: the file has 3 voltages and 2 currents"]
    assert cut["voltage"][1].isnull().all()
    assert "ends inside" in sandia.read(write(tmp_path, SANDIA[:-1]))["notes"].values[1]
    with pytest.warns(UserWarning, match="announces 2 curves and holds 1"):
        sandia.read(write(tmp_path, SANDIA[:-3]))
    with pytest.raises(ValueError, match="line 6 should hold Isc"):
        sandia.read(write(tmp_path, SANDIA[:3] + SANDIA[4:] + SANDIA[5:]))
    with pytest.raises(ValueError, match="no curves"):
        sandia.read(write(tmp_path, SANDIA[:2]))


def test_nrel_values_in_either_order(tmp_path):
    curves = nrel.read(write(tmp_path, NREL))
    fields = NREL[4].split(",")
    count, one = int(fields[41]), curves.isel(curve=1)
    np.testing.assert_array_equal(one["current"][:count], np.array(fields[42 : 42 + count], float))
    np.testing.assert_array_equal(one["voltage"][:count], np.array(fields[42 + count :], float))
    assert (one["irradiance"], one["temperature_back"]) == (float(fields[1]), float(fields[3]))
    assert one["time"] == np.datetime64(fields[0]) and one["module"] == "mSi0188"
    np.testing.assert_allclose(curves["i_mp"] * curves["v_mp"], curves["p_mp"], rtol=1e-3)
    swapped = list(generated_lines("mSi0188", 7, currents_first=False))
    for lines in swapped, NREL[:6] + swapped[6:]:
        xr.testing.assert_equal(nrel.read(write(tmp_path, lines)), curves)


@pytest.mark.parametrize("junk", ["", "#VALUE!", "1;2", "1\0002"])
def test_damaged_nrel_rows_keep_their_place(tmp_path, junk):
    lines = list(NREL)
    lines[3] = edited(lines[3], {1: "-9999", 5: "-9999"})
    lines[4] = edited(lines[4], {50: "-9999"})
    lines[5] = edited(lines[5], {13: "99"})
    lines[7] = edited(lines[7], {60: "", 61: junk})
    lines[6] = edited(lines[6], {41: "1e18"})
    lines[9] = lines[9][:900]
    curves = nrel.read(write(tmp_path, lines))
    assert np.isnan(curves["irradiance"][0]) and curves["voltage"][0].max() > 15
    assert curves["current"].min() > -1
    causes = ["no readable irradiance", "1 of", "do not match", "cut off", "2 of", "", "cut off"]
    for note, cause in zip(curves["notes"].values, causes, strict=True):
        assert cause in note and bool(note) == bool(cause)
    found = findings_of(curves, "notes")
    assert (found[0][0].code, found[0][0].values) == ("unreadable_conditions", {"names": ["irradiance"]})
    assert (found[6][0].code, found[6][0].values["line"]) == ("pairs_cut_off", 10)


@pytest.mark.parametrize("columns", [42, 256])
def test_cut_off_pairs_are_named_and_key_points_remain(tmp_path, columns):
    path = write(tmp_path, [",".join(line.split(",")[:columns]) for line in NREL])
    with pytest.raises(ValueError, match="pairs were cut off"):
        pvlab.read_curves(path)
    assert nrel.read_key_points(path)["v_oc"].tolist() == [float(line.split(",")[13]) for line in NREL[3:]]


def test_nrel_files_that_would_give_wrong_numbers_are_refused(tmp_path):
    with pytest.raises(ValueError, match="neither"):
        nrel.read(write(tmp_path, NREL[:3] + [edited(line, {5: "900"}) for line in NREL[3:]]))
    with pytest.raises(ValueError, match="second header"):
        nrel.read(write(tmp_path, NREL + NREL))
    with pytest.raises(ValueError, match="41 columns"):
        nrel.read(write(tmp_path, [line.replace(",Column 2,", ",") for line in NREL]))


def test_nrel_rows_respelled_by_a_spreadsheet(tmp_path):
    rows = [
        edited(NREL[3], {0: "15/03/2013 08:05", 1: '"1,012.5"'}),
        edited(NREL[4], {0: "04/03/2013", 1: "?"}),
    ]
    curves = nrel.read(write(tmp_path, NREL[:3] + rows))
    assert curves.irradiance[0] == 1012.5 and curves.v_oc[0] == float(NREL[3].split(",")[13])
    assert curves.time.values.astype("datetime64[m]").astype(str).tolist() == [
        "2013-03-15T08:05",
        "2013-03-04T00:00",
    ]
    assert curves.notes.values.tolist() == ["", "no readable irradiance"]
    with pytest.raises(ValueError, match='line 4: the comma in "1,012" is ambiguous'):
        nrel.read_key_points(write(tmp_path, [*NREL[:3], edited(NREL[3], {1: '"1,012"'})]))
    with pytest.raises(ValueError, match="'isc' is column 14.* as column 6"):
        nrel.read_key_points(
            write(tmp_path, [*NREL[:2], edited(NREL[2], {5: "Voc (V)", 13: "Isc"}), NREL[3]])
        )


def test_nrel_zip(tmp_path, monkeypatch):
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Data/Cocoa/Cocoa_mSi0188.csv", "\r".join(NREL))
        archive.writestr("Data/Eugene/Eugene_x.csv", "\n".join(generated_lines("x", 2)))
        archive.writestr("__MACOSX/Data/Cocoa/._Cocoa_mSi0188.csv", b"\0\5")
        archive.writestr("Data/index.csv", "a,b\n")
    assert nrel.is_archive(path)
    assert nrel.read(path)["module"].values.tolist() == ["mSi0188"] * 7 + ["x"] * 2
    xr.testing.assert_identical(nrel.read(path, "Cocoa_mSi0188"), nrel.read(write(tmp_path, NREL)))
    with pytest.raises(ValueError, match="no Golden_x.csv, but Cocoa_mSi0188"):
        nrel.read(path, "Golden_x")
    (tmp_path / "cut.zip").write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match="cut short"):
        nrel.read(tmp_path / "cut.zip")
    for limit in "_limits.MAX_FILE_BYTES", "_limits.MAX_ARCHIVE_BYTES", "layouts.rows.MAX_LINE":
        with monkeypatch.context() as patch, pytest.raises(ValueError, match="than the limit of"):
            patch.setattr(f"pvlab.io.{limit}", 1000)
            nrel.read(path)


def test_ivcurves(tmp_path):
    first = {
        "Index": 7,
        "Voltages": ["0.0", "1.5"],
        "Currents": ["2.0", 0],
        "Temperature": "298.15",
        "v_oc": 1.5,
    }
    text = json.dumps({"cells_in_series": 2, "IV Curves": [first, {"Voltages": [1], "Irradiance": None}]})
    (tmp_path / "a.json").write_text(text, encoding="utf-16")
    curves = pvlab.read_curves(tmp_path / "a.json")
    one = curves.isel(curve=0)
    assert (one["temperature"], one["cells_in_series"], one["v_oc"], one["label"]) == (25, 2, 1.5, "7")
    assert one["current"].values.tolist() == [2, 0] and "irradiance" not in curves
    assert "1 voltages and 0 currents" in curves["notes"].values[1]
    for broken, cause in (text[:-9], "cut short"), (text.replace("298.15", "25"), "looks like °C"):
        with pytest.raises(ValueError, match=cause):
            pvlab.read_curves(write(tmp_path, [broken], "b.json"))
