"""Whatever `save` writes, `load` gives back."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pvlab
from pvlab import inference, sensitivity
from pvlab.findings import Finding, RowFindings, as_columns, findings_of

OLD = Path(__file__).parent / "format_1"
RELEASED = Path(__file__).parents[1] / "released" / "8f263af"
TEXT = [
    "007",
    "",
    "NA",
    "nan",
    "1e5",
    "True",
    "a\nb",
    "a\r\nb\r",
    'x,"y";z',
    "=1+1",
    "'=x",
    "'",
    " -2 ",
    "µΩ",
    "{",
]
FLOATS = [np.nan, np.inf, -np.inf, -0.0, 0.1 + 0.2, 5e-324, 1.7976931348623157e308, 25.0]
ATTRS = [
    1,
    0.1 + 0.2,
    np.inf,
    True,
    None,
    "",
    "true",
    "a\nΩ",
    [1, "a"],
    (1, 2),
    {"a": {1: None}},
    np.float32(0.1),
]
ATTRS += [np.arange(1), np.eye(2), np.array(["a", "bc"]), [], 2**70, np.datetime64("2020-01-01")]
TYPES = ["f8", "f4", "i8", "u1", "?", "U", "O", "M8[ns]", "M8[s]", "m8[ns]", "c16", "S"]
SHAPES = [
    [("curve",), ()],
    [("curve",), ("curve", "point"), ("point", "curve"), ("point",), ("curve", "x", "point"), ()],
    [("chain", "draw"), ("chain",), ("x", "draw"), ("x",), ()],
    [()],
]
BOTH = pytest.mark.parametrize("suffix", [".nc", ".csv"])


def random_values(rng, shape, dtype):
    if dtype in "UOS":
        return rng.choice([x.encode() for x in TEXT] if dtype == "S" else TEXT, shape).astype(dtype)
    if dtype in ("f8", "f4", "c16"):
        values = np.where(rng.random(shape) < 0.5, rng.choice(FLOATS, shape), rng.normal(size=shape) ** 9)
        with np.errstate(over="ignore"):
            return values.astype(dtype)
    whole = rng.integers(-(2**62), 2**62, shape) * (rng.random(shape) < 0.7)
    if dtype[0] in "Mm":
        whole = whole // 2**30 if dtype == "M8[s]" else whole
        return np.where(rng.random(shape) < 0.2, np.iinfo("i8").min, whole).astype(dtype)
    return np.asarray(whole).astype(dtype)


def random_dataset(seed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    def variable(dims, dtype):
        attrs = {
            pick(["units", "note", "scale_factor"]): pick([*ATTRS, "A/cm²", "cm²", "days since 2000-01-01"])
        }
        values = random_values(rng, [sizes[dim] for dim in dims], dtype)
        return xr.Variable(dims, np.asarray(values), attrs, fastpath=True)

    sizes = {dim: pick([0, 1, 2, 2, 3, 3, 4, 4, 5]) for dim in ("curve", "point", "x", "chain", "draw")}
    shapes = SHAPES[seed % 4]
    variables = {f"v{k}": variable(pick(shapes), pick(TYPES)) for k in range(rng.integers(1, 7))}
    if seed % 8 == 1:
        variables |= {name: variable(("curve", "point"), "f8") for name in ("voltage", "current")}
    dataset = xr.Dataset(variables, attrs={f"a{k}": pick(ATTRS) for k in range(4)})
    coords = {
        dim: variable((dim,), pick(["i8", "U", "M8[ns]"])) for dim in dataset.dims if rng.random() < 0.4
    }
    return dataset.assign_coords(coords).set_coords(["v0"] * (seed % 3 == 0))


def assert_same(back, saved):
    stamped = {"pvlab_version": pvlab.__version__} | saved.attrs | {"pvlab_format": 1}
    assert repr(sorted(back.attrs.items())) == repr(sorted(stamped.items()))
    assert list(back.data_vars) == list(saved.data_vars) and set(back.coords) == set(saved.coords)
    for name, expected in saved.variables.items():
        found = back.variables[name]
        assert (found.dims, found.dtype, repr(found.attrs)) == (
            expected.dims,
            expected.dtype,
            repr(expected.attrs),
        )
        np.testing.assert_array_equal(found.values, expected.values, name, strict=True)


@BOTH
@pytest.mark.parametrize("seeds", [range(k, k + 40) for k in (0, 40)])
def test_any_dataset_comes_back(tmp_path, suffix, seeds):
    for seed in seeds:
        saved, path = random_dataset(seed), tmp_path / f"{seed}{suffix}"
        pvlab.save(saved, path)
        assert_same(pvlab.load(path), saved)


@pytest.fixture(scope="module")
def results():
    curves = pvlab.simulate(8.0, 1e-9, 0.3, 400.0, 1.6, curves=3, points=40, sigma_v=0.01, sigma_i=0.004)
    curves = curves.assign(label=("curve", TEXT[:3]), area=("curve", [0.16] * 3, {"units": "cm²"}))
    box = {"a": (0, 1), "b": (1, 2, "log")}
    return {
        "curves": curves,
        "one curve": curves.isel(curve=1),
        "fits": pvlab.fit_curves(curves),
        "one fit": pvlab.fit_curves(curves).isel(curve=1),
        "datasheet": pvlab.fit_datasheet(
            i_sc=8.21, v_oc=32.9, i_mp=7.61, v_mp=26.3, alpha_sc=0.0032, beta_voc=-0.123, cells_in_series=54
        ),
        "subspace": sensitivity.active_subspace(lambda a, b: a * b + a, box),
        "sobol": sensitivity.sobol_indices(lambda a, b: a * b + a, box),
        "posterior": pvlab.load(RELEASED / "posterior.nc"),
        "estimability": pvlab.load(RELEASED / "estimability.nc"),
        "model": pvlab.load(RELEASED / "model_pvsyst.nc"),
    }


@BOTH
def test_every_kind_of_result_comes_back(results, tmp_path, suffix):
    for name, saved in results.items():
        pvlab.save(saved, path := tmp_path / f"{name}{suffix}")
        assert_same(pvlab.load(path), saved)
        assert path.stat().st_size < 2e6


@BOTH
def test_read_curves_takes_saved_curves_as_they_are(tmp_path, suffix):
    voltage = [[0, 1, 2, 1, 0, 1, 2], [3, 2, np.nan, 0], [], [0, 600]]  # turning, with a gap, empty
    current = [[-3, -2, 0, -2, -3, -2, 0], [0, 1, np.nan, 2], [], [4000, 0]]
    for per_area in (False, True):
        saved = pvlab.make_curves(voltage, current, 5, label=TEXT[:4], time="2020-01-02", per_area=per_area)
        saved["area"] = ("curve", [0.16] * 4, {"units": "cm²"})
        pvlab.save(saved, tmp_path / f"a{suffix}")
        back = pvlab.read_curves(tmp_path / f"a{suffix}")
        xr.testing.assert_identical(back[list(saved)].drop_attrs(deep=False), saved)


def test_tables_stay_plain(results, tmp_path):
    fits = results["fits"].assign(mask=(("curve", "point"), np.arange(12).reshape(3, 4) % 7 == 2))
    pvlab.save(fits, tmp_path / "fits.csv")
    table = pd.read_csv(tmp_path / "fits.csv")
    assert list(table) == ["curve", *fits.drop_vars("findings"), "findings", "pvlab"]
    assert table["mask"].tolist() == ["[2]", "[]", "[1]"]
    assert table["ok"].dtype == bool and "per_area" not in table
    pvlab.save(results["curves"].drop_vars("label"), tmp_path / "numbers.csv")
    numbers = pd.read_csv(tmp_path / "numbers.csv")
    assert len(numbers.dropna()) == 120 and numbers.mean()["area"] == pytest.approx(0.16)
    assert np.loadtxt(tmp_path / "numbers.csv", delimiter=",", skiprows=1)[:, 1].max() > 30


def resaved(path, change=lambda cell: cell, separator=",", encoding="utf-8-sig", rows=lambda rows: rows):
    with path.open(newline="", encoding="utf-8") as stream:
        head, *body = csv.reader(stream)
    with path.open("w", newline="", encoding=encoding) as stream:
        csv.writer(stream, delimiter=separator).writerows(
            [head, *([*map(change, row)] for row in rows(body))]
        )


def as_a_german_spreadsheet(cell):
    try:
        return f"{float(cell):.15G}".replace(".", ",") if "." in cell else cell
    except ValueError:
        return cell.upper() if cell in ("True", "False") else cell


@pytest.mark.parametrize("name", ["curves", "fits", "datasheet", "subspace"])
def test_a_table_opens_after_a_spreadsheet_sorted_and_saved_it(results, tmp_path, name):
    saved = results[name]
    pvlab.save(saved, tmp_path / "a.csv")
    resaved(tmp_path / "a.csv", as_a_german_spreadsheet, ";", rows=lambda rows: rows[::-1])
    back = pvlab.load(tmp_path / "a.csv")
    back = back.sortby("curve").drop_vars("curve") if "curve" in back.coords else back
    xr.testing.assert_allclose(back, saved, rtol=1e-14, atol=0)
    assert all(back[name].attrs == x.attrs for name, x in saved.items())


@pytest.mark.parametrize("way", ["netcdf", "csv", "spreadsheet", "no description", "cut"])
def test_findings_come_back_as_data(tmp_path, way):
    found = Finding(
        "odd", '={size:.2f} µA; "{name}", so give {area:option}', size=1.5, name="a\tb", area=0.16
    )
    rows = [(found, found), ()]
    columns = as_columns(warning=RowFindings(rows))
    path = tmp_path / ("a.nc" if way == "netcdf" else "a.csv")
    pvlab.save(xr.Dataset({name: ("curve", x) for name, x in columns.items()}), path)
    if way == "spreadsheet":
        resaved(path, as_a_german_spreadsheet, ";")
    elif way == "no description":
        pd.read_csv(path).drop(columns="pvlab").to_csv(path, index=False)
    elif way == "cut":
        resaved(path, lambda cell: cell[:60] if '"code"' in cell else cell)

    back = findings_of(pvlab.load(path))
    if way == "cut":  # The words remain, without their codes.
        assert "; ".join(back[0]) == "; ".join(rows[0]) and {x.code for x in back[0]} == {""}
    else:
        assert back == rows and (back[0][1].code, back[0][1].values) == ("odd", found.values)


def test_the_findings_stand_after_all_columns_for_people(tmp_path):
    columns = as_columns(warning=RowFindings([(Finding("odd", "it is odd"),)])) | {"p_mp": [1.0]}
    pvlab.save(xr.Dataset({name: ("curve", x) for name, x in columns.items()}), tmp_path / "a.csv")
    assert list(pd.read_csv(tmp_path / "a.csv")) == ["curve", "warning", "p_mp", "findings", "pvlab"]
    assert list(pvlab.load(tmp_path / "a.csv")) == list(columns)


def test_a_table_opens_after_pandas_cut_and_extended_it(results, tmp_path):
    pvlab.save(results["curves"], tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", keep_default_na=False, dtype=str)
    table[table["curve"] != "0"].assign(batch="01").drop(columns="point").to_csv(tmp_path / "a.csv")
    back = pvlab.load(tmp_path / "a.csv")
    assert back["curve"].values.tolist() == [1, 2] and back["batch"].values.tolist() == ["01", "01"]
    xr.testing.assert_identical(back["current"].drop_vars("curve"), results["curves"]["current"][1:])


@pytest.mark.parametrize(
    "damage, cause",
    [
        (
            {"change": lambda x: x.replace("2020-01-02", "02/01/2020")},
            "column 'time'.*02/01/2020.*not a time",
        ),
        ({"change": lambda x: x.replace("2020-01-02", "43832")}, "not a time"),
        ({"change": lambda x: x.replace("1.5", "1.500.000")}, "column 'voltage'.*not a number"),
        ({"change": lambda x: x[:100]}, "description in it is damaged"),
        ({"change": lambda x: x.replace('_format":1', '_format":2')}, "pvlab_format 2.*upgrade"),
        ({"encoding": "cp1252"}, "CSV UTF-8"),
        ({"rows": lambda rows: rows + rows}, "two rows have the same curve and point"),
        ({"rows": lambda rows: [rows[0], [x.replace("µ", "u") for x in rows[1]]]}, "'label'.*differs"),
    ],
)
def test_a_table_that_was_harmed_is_refused_with_the_cause(tmp_path, damage, cause):
    pvlab.save(pvlab.make_curves([0, 1.5], [2, 0], time="2020-01-02", label="µ"), tmp_path / "a.csv")
    resaved(tmp_path / "a.csv", **damage)
    with pytest.raises(ValueError, match=cause):
        pvlab.load(tmp_path / "a.csv")


@BOTH
@pytest.mark.parametrize("values", [np.array([1, "a"], object), ["a\0b", ""], ["\udce9", ""]])
def test_what_would_not_come_back_is_refused(tmp_path, suffix, values):
    with pytest.raises(ValueError, match="cannot save odd"):
        pvlab.save(xr.Dataset({"odd": ("curve", values)}), tmp_path / f"a{suffix}")


def test_other_programs_read_the_times(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # its wheel warns of numpy's version
        netcdf4 = pytest.importorskip("netCDF4")
    times = np.array(["2020-01-01T10:00:00.123456789", "NaT", "1969-12-31T23:59:59.5"], "M8[ns]")
    pvlab.save(xr.Dataset({"time": ("curve", times)}), tmp_path / "a.nc")
    with netcdf4.Dataset(tmp_path / "a.nc") as file:
        found = netcdf4.num2date(file["time"][:], file["time"].units, file["time"].calendar)
    assert [str(x) for x in found] == ["2020-01-01 10:00:00.123456", "--", "1969-12-31 23:59:59.500000"]
    plain = xr.load_dataset(tmp_path / "a.nc", engine="h5netcdf")
    np.testing.assert_array_equal(plain["time"], times.astype("M8[us]"))


@pytest.mark.parametrize(
    "path", [*sorted(OLD.glob("*.csv")), *sorted(RELEASED.glob("*.csv"))], ids=lambda x: x.name
)
def test_a_table_without_a_description_holds_what_its_netcdf_twin_holds(path):
    back, twin = pvlab.load(path), pvlab.load(path.with_suffix(".nc"))
    xr.testing.assert_equal(back, twin)
    for name, expected in twin.items():
        assert back[name].attrs.get("units") == expected.attrs.get("units"), name
        assert back[name].dtype.kind == expected.dtype.kind, name


def test_old_tables_of_curves_are_read_as_saved():
    for name in ("area", "density", "simulated"):
        curves, twin = pvlab.read_curves(OLD / f"{name}.csv"), pvlab.load(OLD / f"{name}.nc")
        xr.testing.assert_identical(curves["current"], twin["current"])
    in_amperes = pvlab.fit_curves(pvlab.read_curves(OLD / "area.csv", area=0.16))["p_mp"]
    expected = 0.16 * pvlab.key_points(0.02, 1e-12, 3, 4000, 0.045)["p_mp"]
    assert in_amperes.item() == pytest.approx(expected, rel=0.01) and in_amperes.units == "W"


def test_an_old_posterior_gives_its_summary():
    found, expected = (inference.summary(pvlab.load(RELEASED / f"posterior{x}")) for x in (".csv", ".nc"))
    pd.testing.assert_frame_equal(found, expected)
