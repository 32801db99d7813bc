"""Paths, encodings, workbooks, archives, streaming, limits and general tables."""

import gzip
import io
import tracemalloc
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from iv_files import I2, I3, I, V, assert_curves, curve, line, read, rows

import pvlab
from pvlab.io import _limits as limits
from pvlab.io import iter_curves, read_table, sets
from pvlab.io._cells import lines
from pvlab.io._cells.text import open_text
from pvlab.io._curves import _columns as segments

PLAIN = "V,I\n" + rows(V, I)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman"],
)
def test_encodings_and_line_ends(encoding, end):
    text = "T = 25 °C\nU (V);I (µA)\n0,1;2\n"
    with open_text(io.BytesIO(text.replace("\n", end).encode(encoding))) as stream:
        assert stream.read() == text


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("Напряжение (V),Ток (mA)", "cp1251"), ("電圧 (V),電流 (mA)", "cp932"), ("电压 (V),电流 (mA)", "gbk")],
)
def test_other_code_pages(tmp_path, header, encoding):
    assert_curves(read(tmp_path, f"{header}\n{rows(V, I * 1e3)}".encode(encoding)), [(V, I)])


def test_a_western_byte_far_into_a_file():
    with open_text(io.BytesIO(b"1,2\n" * 30_000 + b"25 \xb0C")) as stream:
        assert stream.read().endswith("25 °C")


def test_folders_patterns_and_lists(tmp_path):
    (tmp_path / "more").mkdir()
    for name, i in (("run10.csv", I2), ("run2.csv", I), ("more/run2.csv", I3[:20])):
        (tmp_path / name).write_text("V,I\n" + rows(V[: len(i)], i))
    (tmp_path / "README").write_text("Measured on Monday.\n")
    (tmp_path / ".hidden.csv").write_text(PLAIN)
    (tmp_path / "plot.png").write_bytes(b"\x89PNG\r\n")
    curves = pvlab.read_curves(tmp_path)
    assert_curves(curves, [(V[:20], I3[:20]), (V, I), (V, I2)])
    assert list(curves["label"].values) == ["more/run2.csv", "run2.csv", "run10.csv"]
    assert "README: skipped" in curves.attrs["inferred"] and "plot.png: skipped" in curves.attrs["inferred"]
    assert_curves(pvlab.read_curves(f"{tmp_path}/run*.csv"), [(V, I), (V, I2)])
    assert_curves(pvlab.read_curves([tmp_path / "run10.csv", tmp_path / "run2.csv"]), [(V, I2), (V, I)])
    with pytest.raises(ValueError, match="^README: "):
        pvlab.read_curves([tmp_path / "run2.csv", tmp_path / "README"])
    for missing in ("none.csv", "*.txt"):
        with pytest.raises(FileNotFoundError):
            pvlab.read_curves(tmp_path / missing)


def test_densities_and_amperes_do_not_mix(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN)
    (tmp_path / "b.csv").write_text("V,J (A/cm2)\n" + rows(V, I))
    with pytest.raises(
        ValueError, match="b.csv is a current density and a.csv is in amperes; it can .* area=$"
    ):
        pvlab.read_curves(tmp_path)
    assert_curves(pvlab.read_curves(tmp_path, area=2), [(V, I), (V, 2 * I)])


@pytest.mark.parametrize("per_area", [False, True])
@pytest.mark.parametrize("name", ["set.nc", "set.csv"])
def test_saved_sets_read_back(tmp_path, name, per_area):
    saved = pvlab.make_curves([V, V[:20]], [I, I2[:20]], [1000, 600], 25, 1, per_area=per_area)
    pvlab.save(saved, tmp_path / name)
    xr.testing.assert_equal(pvlab.read_curves(tmp_path / name)[list(saved)], saved)
    assert_curves(pvlab.read_curves(tmp_path / name, area=1), [(V, I), (V[:20], I2[:20])])


def test_sets_with_different_variables_join(tmp_path):
    pvlab.save(pvlab.make_curves(V[:9], I2[:9], 600, time="2024-03-15"), tmp_path / "b.nc")
    (tmp_path / "a.csv").write_text(PLAIN)
    curves = pvlab.read_curves(tmp_path)
    assert_curves(curves, [(V, I), (V[:9], I2[:9])])
    np.testing.assert_array_equal(curves["irradiance"], [np.nan, 600])
    assert list(np.isnat(curves["time"].values)) == [True, False]


def test_a_fixed_layout_under_a_title(tmp_path):
    one = line(0.035, 0.03, 0.5, 0.6, 1000, 25, 1000) + line(V) + line(I)
    curves = read(tmp_path, "Monday\n\n1,0.001,-0.002,cell\n2,30\n" + one + one.replace(",0.618", ",x"))
    assert_curves(curves, [(V, I), (V[:-1], I[:-1])])
    np.testing.assert_array_equal(np.isnan(curves["voltage"]), np.isnan(curves["current"]))


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active.append(["Measured on Monday"])
    numbers, typed = book.create_sheet("Numbers"), book.create_sheet("Typed")
    for row in (["Temperature (°C)", 30], [], [None, "Time", "Voltage\n(V)", "Current\n(A)"]):
        numbers.append(row)
    typed.append(["U (V)", "I (A)"])
    for v, i, i2 in zip(V, I, I2, strict=True):
        numbers.append([None, datetime(2024, 3, 15, 12), v, i])
        typed.append([f"{v:.9f}".replace(".", ","), f"{i2:.12f}".replace(".", ",")])
    book.save(path := tmp_path / "book.xlsx")
    curves = pvlab.read_curves(path)
    assert_curves(curves, [(V, I), (V, I2)])
    assert list(curves["label"].values) == ["book.xlsx [Numbers]", "book.xlsx [Typed]"]
    assert curves["temperature"][0] == 30 and curves["time"][0] == np.datetime64("2024-03-15T12")
    assert "[Notes]: skipped" in curves.attrs["inferred"]
    for sheet in ("typed", 3):
        assert_curves(pvlab.read_curves(path, sheet=sheet), [(V, I2)])
    with pytest.raises(ValueError, match="'Notes', 'Numbers', 'Typed'"):
        pvlab.read_curves(path, sheet="Data")
    assert list(read_table(path)) == ["Time", "Voltage (V)", "Current (A)"]
    with pytest.raises(ValueError, match="damaged"):
        read(tmp_path, path.read_bytes()[:-50], "cut.xlsx")


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return packed.getvalue()


def test_archives(tmp_path):
    assert_curves(read(tmp_path, gzip.compress(PLAIN.encode()), "a.csv.gz"), [(V, I)])
    files = {
        "../up.csv": PLAIN,
        "in/b.txt": "V,I\n" + rows(V, I2),
        "about.txt": "Hello",
        "z.zip": zipped({"a": PLAIN}),
    }
    curves = read(tmp_path, zipped(files), "runs.zip")
    assert list(curves["label"].values) == ["runs.zip/../up.csv", "runs.zip/in/b.txt"]
    assert not (tmp_path.parent / "up.csv").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b"V,I\n", "no rows with two or more numbers"),
        (b"V,I\n0,1\n0.6,0\n", "too few for a curve"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as .xlsx"),
        (bytes(range(256)) * 9, "binary file"),
        (b'{"a": [1, 2]}', "not in the ivcurves layout"),
        (("Isc,Voc,FF\n" + rows(V, I, I2)).encode(), "no columns of voltage and current"),
    ],
    ids=range(7),
)
def test_what_is_no_curve_is_refused_in_one_line(tmp_path, content, cause):
    with pytest.raises(ValueError, match=f"^a.csv: [^\n]*{cause}[^\n]*$"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("hints", "cause"),
    [
        ({"cells": 36}, "did you mean cells_in_series"),
        ({"area": -1}, "area must be positive"),
        ({"current_unit": "V"}, "current_unit must be a unit"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"temperature": 298.15}, "kelvin"),
        ({"irradiance": [1, 2]}, "2 values for 1 curves"),
        ({"current_column": "Amps"}, "matches no column.*'V', 'I'"),
        ({"voltage_column": 0}, "counted from 1"),
    ],
)
def test_bad_hints(tmp_path, hints, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, PLAIN, **hints)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_FILE_BYTES", PLAIN),
        ("MAX_FILE_BYTES", gzip.compress(PLAIN.encode())),
        ("MAX_FILE_BYTES", zipped({"a.csv": PLAIN})),
        ("MAX_ARCHIVE_BYTES", zipped({"a.csv": PLAIN})),
        ("MAX_WORKBOOK_BYTES", zipped({"xl/workbook.xml": PLAIN})),
        ("MAX_POINTS", PLAIN),
        ("MAX_COLUMNS", rows(*[V, I] * 11)),
    ],
    ids=range(7),
)
def test_limits(tmp_path, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 20)
    with pytest.raises(ValueError, match="than the limit of"):
        read(tmp_path, content)


def test_a_set_too_large_to_pad_is_refused_but_streams(tmp_path, monkeypatch):
    pvlab.save(pvlab.make_curves(V, [I] * 9), tmp_path / "set.nc")
    monkeypatch.setattr("pvlab.curves.MAX_PADDED_VALUES", 100)
    with pytest.raises(ValueError, match="^set.nc: 9 curves padded to the longest .30 points. exceed"):
        pvlab.read_curves(tmp_path / "set.nc")
    assert [part.sizes["curve"] for part in iter_curves(tmp_path / "set.nc", 4)] == [4, 4, 1]


def test_a_long_curve_among_short_ones_is_refused_before_padding(tmp_path, monkeypatch):
    monkeypatch.setattr("pvlab.curves._MAX_SPARSE_VALUES", 50_000)
    monkeypatch.setattr(sets, "PIECE_VALUES", 10_000)
    short = "".join(rows(k, V[::5], I[::5]) for k in range(100))
    with pytest.raises(ValueError, match="mostly padding; read them in pieces with pvlab.io.iter_curves"):
        read(tmp_path, "id,V,I\n" + short + rows("long", *curve(count=1000)))
    shapes = [part["voltage"].shape for part in iter_curves(tmp_path / "a.csv")]
    assert shapes == [(100, 6), (1, 1000)]


def many(layout, count):
    v, i = curve(count=50)
    if layout == "rows":
        return line("id", v) + "".join(line(f"c{k}", i * (1 + k / count)) for k in range(count))
    body = rows("@", v, i) + rows("@", v[::-1], i[::-1])
    if layout == "blocks":
        return "".join(f"T = {k % 40} C\nid,V,I\n" + body.replace("@", "x") for k in range(count // 2))
    return "id,V,I\n" + "".join(
        body.replace("@", f"c{k}" if layout == "long" else "x") for k in range(count // 2)
    )


@pytest.fixture
def small_pieces(monkeypatch):
    def shrink():
        monkeypatch.setattr(lines, "CHUNK_CHARACTERS", 3000)
        monkeypatch.setattr(segments, "BATCH_ROWS", 330)

    return shrink


@pytest.mark.parametrize("layout", ["long", "unlabelled", "blocks", "rows"])
def test_pieces_hold_the_same_curves(tmp_path, small_pieces, layout):
    whole = read(tmp_path, many(layout, 40))
    assert whole.sizes == {"curve": 40, "point": 50}
    small_pieces()
    parts = list(iter_curves(tmp_path / "a.csv", 7))
    assert [part.sizes["curve"] for part in parts] == [7] * 5 + [5]
    xr.testing.assert_equal(sets.concatenated(parts), pvlab.read_curves(tmp_path / "a.csv"))
    xr.testing.assert_equal(sets.concatenated(parts).drop_vars("label"), whole.drop_vars("label"))
    assert sorted(filter(None, (x for part in parts for x in part.attrs["inferred"].split("\n")))) == sorted(
        whole.attrs["inferred"].split("\n")
    )


def test_memory_does_not_grow_with_a_long_table(tmp_path, small_pieces):
    small_pieces()
    peaks = []
    for count in (20, 40, 400):
        (tmp_path / "a.csv").write_text(many("long", count))
        tracemalloc.start()
        assert sum(part.sizes["curve"] for part in iter_curves(tmp_path / "a.csv", 10)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_labels_hold_no_control_characters(tmp_path):
    curves = read(tmp_path, "id,V,I\n" + rows("\x1b[31mred", V, I) + rows("=1+1 <b>$x$", V, I2))
    assert list(curves["label"].values) == ["a.csv: [31mred", "a.csv: =1+1 <b>$x$"]


TABLE = pd.DataFrame(
    {"Name": ["A 1", "B, 2", "C"], "G (W/m2)": [1000.0, 200, 1100], "Isc (A)": [5.25, np.nan, 5.5]}
)


@pytest.mark.parametrize(
    "text",
    [
        TABLE.to_csv(index=False),
        TABLE.to_csv(index=False, sep=";", decimal=","),
        TABLE.to_csv(index=False, sep=" ", na_rep="NaN"),
        "Matrix,,\nExported by,me,\nCells,36,\n,,\n"
        + TABLE.to_csv(index=False)
        + "Total,2300,10.75\nThe end\n",
        "Device\tResults\nName\tG\tIsc\n\t[W/m2]\t[A]\n" + TABLE.to_csv(index=False, header=False, sep="\t"),
        "Name,G,Isc\nUnits,W/m2,A\n[0],key_g,key_isc\n"
        + TABLE.to_csv(index=False, header=False, na_rep="n/a"),
        "# A matrix\n# 3 rows\n" + TABLE.to_csv(index=False).replace("\n", ",\n\n"),
    ],
    ids=range(7),
)
def test_general_tables(tmp_path, text):
    (tmp_path / "t.txt").write_text(text, "utf-16")
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.txt"), TABLE)


def test_a_table_keeps_times_and_what_is_no_number(tmp_path):
    (tmp_path / "t.csv").write_text(
        "time;beta;P\n15.03.2024 12:00;-0,3 %/K;1,5\n16.03.2024 12:00;-0,1;oops\n"
    )
    table = read_table(tmp_path / "t.csv")
    assert table.values.tolist() == [
        [datetime(2024, 3, 15, 12), "-0.3 %/K", 1.5],
        [datetime(2024, 3, 16, 12), -0.1, "oops"],
    ]


def test_a_table_with_split_cells_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text("G,Isc\n1000,5.2\n200,1.0\n400,2,1\n")
    with pytest.raises(ValueError, match="line 4 has 3 cells under 2 names"):
        read_table(tmp_path / "t.csv")
