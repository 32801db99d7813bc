"""The reader accounts for the whole file, reads its parts independently, and gives advice that works.

Each property is tried on seeded, generated files. A test for each kind of fault follows.
All files are made up.
"""

import re

import numpy as np
import pytest
from iv_files import I2, I3, I, V, assert_curves, curve, line, read, rows

import pvlab
from pvlab.curves import points
from pvlab.findings import Finding, as_finding, words

N = np.arange(len(V))
LAYOUTS = [
    "pairs",
    "titled pairs",
    "bare pairs",
    "shared",
    "long",
    "blocks",
    "numbered rows",
    "rows",
    "lists",
]
NAMES = [
    ["a_fw", "e_fw", "i_fw", "j_fw"],
    ["pk2_1R", "pk2_2R", "pk3_1F", "pk3-2F"],
    ["left", "mid", "top", "rim"],
]


def device(rng):
    """Three or four pixels that were swept alike, by name."""
    v = np.linspace(rng.choice([0, -0.1]), 1.03, rng.integers(20, 60))
    v_oc, i_sc = rng.uniform(0.5, 1.2), 10 ** rng.uniform(-3, -1)
    names = NAMES[rng.integers(len(NAMES))][: rng.integers(3, 5)]
    shapes = {name: 1 - np.exp(rng.uniform(12, 20) * (v - 1)) - rng.uniform(0.01, 0.05) * v for name in names}
    return {name: (v * v_oc, i_sc * rng.uniform(0.7, 1) * y) for name, y in shapes.items()}


def written(layout, pixels, extra=()):
    """The text of a table. Each `extra` is the heading of a further column of numbers, after the others."""
    v = next(iter(pixels.values()))[0]
    n, flat = range(len(v)), [x for pair in pixels.values() for x in pair]
    along = [7.5 + k for k in range(len(extra))]
    down = [x + np.sin(9.0 * np.arange(len(v))) for x in along]
    if layout == "pairs":
        head = [f"{quantity}_{name}" for name in pixels for quantity in ("Voltage (V)", "Current (A)")]
        return line(*head, *extra) + rows(*flat, *down)
    if layout == "titled pairs":
        titles = line(*(x for name in pixels for x in (f"px-{name}", "")))
        return titles + line(*["U (V)", "I (A)"] * len(pixels), *extra) + rows(*flat, *down)
    if layout == "bare pairs":
        return line(*np.repeat([f"s{k}x" for k in range(len(pixels))], 2), *extra) + rows(*flat, *down)
    if layout == "shared":
        return line("U (V)", *(f"{name} (A)" for name in pixels), *extra) + rows(v, *flat[1::2], *down)
    if layout == "long":
        return line("Place", "V", "I", *extra) + "".join(rows(k, *x, *down) for k, x in pixels.items())
    if layout == "blocks":
        return "".join(f"{k}\n" + line("V", "I", *extra) + rows(*x, *down) for k, x in pixels.items())
    if layout == "numbered rows":
        head = line("id", [f"V{k}" for k in n], [f"I{k}" for k in n], *extra)
        return head + "".join(line(k, *x, *along) for k, x in pixels.items())
    if layout == "rows":
        return line("id", v, *extra) + "".join(line(k, i, *along) for k, (_, i) in pixels.items())
    listed = {k: [";".join(f"{x:.10g}" for x in side) for side in pair] for k, pair in pixels.items()}
    return line("id", "V", "I", *extra) + "".join(line(k, *x, *along) for k, x in listed.items())


def some(rng, options, most):
    return [options[k] for k in rng.permutation(len(options))[: rng.integers(most + 1)]]


STATEMENTS = [
    ("Cell area", "cm2", 4.0),
    ("Illuminated area", "cm2", 2.0),
    ("Substrate area", "cm2", 6.25),
    ("Spot", "cm2", 0.75),
    ("Irradiance", "W/m2", 870.0),
    ("Rear irradiance", "W/m2", 135.0),
    ("Reference cell area", "cm2", 3.5),
]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_column_block_and_statement_is_accounted_for(tmp_path, layout, seed):
    rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
    pixels, stated = device(rng), some(rng, STATEMENTS, 4)
    extra = some(rng, ["Humidity (%)", "Lamp current (A)", "Wind (m/s)", "Tamb (C)"], 3)
    preamble = "".join(f"{key} ({unit}): {value}\n" for key, unit, value in stated)
    spectrum = "Wavelength (nm),EQE\n" + rows(400 + 10 * N[:9], 0.5 + N[:9] / 99)
    above, below = (spectrum * int(rng.integers(2)) for _ in range(2))
    text = above + preamble + written(layout, pixels, extra) + below
    curves = read(tmp_path, text)
    assert_curves(curves, list(pixels.values()))

    unused = "\n".join(x for x in curves.attrs["inferred"].splitlines() if "not used" in x)
    assert [name for name in extra if name not in unused] == []
    for key, unit, value in stated:
        condition = curves.get("area" if unit == "cm2" else "irradiance", np.nan)
        assert np.all(condition == value) != (f"'{key} ({unit})', stated as {value:g}" in unused), key
    spans = re.findall(r"lines (\d+) to (\d+)", curves.attrs["inferred"])
    last = text.count("\n")
    listed = {k for first, end in spans for k in range(int(first), int(end) + 1)}
    expected = {*range(2, 11)} if above else set()
    expected |= {*range(last - 8, last + 1)} if below else set()
    assert expected <= listed <= expected | {last - 9}  # The heading below may be listed too.


TITLES = ["12R", "Step 3 of 4", "V2O5 on ITO, 30 s", "max power run", "1000"]
SETTINGS = [
    "# limit = 0.020 (A); start = -0.05 (V); stop = 1.1 (V);",
    "steps,40,wait,0.01",
    "NPLC 1 | 4 wires",
]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("change", ["noise", "zeros", "short", "title", "settings"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_part_does_not_change_how_the_rest_is_read(tmp_path, layout, change, seed):
    rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
    pixels, preamble = device(rng), "Area (cm2): 4\nTemperature (C): 31\n"
    before = read(tmp_path, preamble + written(layout, pixels))
    assert_curves(before, list(pixels.values()))

    names, place = list(pixels), rng.integers(len(pixels))
    v, i = pixels[names[place]]
    noise = 1e-4 * i[0] * rng.standard_normal(len(v))
    failed = {"noise": noise, "zeros": 0 * v, "short": noise - 3 * i[0] * v}
    if change in failed:
        pixels[names[place]] = v, failed[change]
    else:
        preamble = rng.choice(TITLES if change == "title" else SETTINGS) + "\n" + preamble
    after = read(tmp_path, preamble + written(layout, pixels))
    others = {"curve": [k for k in range(len(names)) if k != place or change not in failed]}
    assert after.sizes["curve"] == len(names)
    assert (
        after[["voltage", "current", "label", "area", "temperature"]]
        .isel(others)
        .equals(before[["voltage", "current", "label", "area", "temperature"]].isel(others))
    )


@pytest.mark.parametrize("layout", [x for x in LAYOUTS if x not in ("bare pairs", "blocks")])
@pytest.mark.parametrize("names", NAMES)
def test_names_survive_as_written(tmp_path, layout, names):
    pixels = dict(zip(names, [(V, I), (V, I2), (V, I3), (V, I / 2)], strict=True))
    expected = [f"a.csv: {'px-' * (layout == 'titled pairs')}{name}" for name in names]
    assert read(tmp_path, written(layout, pixels))["label"].values.tolist() == expected


def ways(error):
    """The sets of hints that a refusal suggests."""
    return [x.values for name, x in as_finding(error).values.items() if name.startswith("way")]


@pytest.mark.parametrize("seed", range(40))
def test_a_refusal_suggests_only_hints_that_work_and_shows_the_lines(tmp_path, seed):
    rng = np.random.default_rng(seed)
    v, i = next(iter(device(rng).values()))
    clock, noise = 3 + 0.2 * np.arange(len(v)), 25 + rng.standard_normal(len(v))
    heads = [["", "", "", ""], ["x", "y", "z", "w"], ["U (V)", "I (a.u.)", "Time (s)", "Tamb (C)"]][seed % 3]
    order = rng.permutation(4)
    header = line(*(heads[k] for k in order)) * bool(heads[0])
    text = header + rows(*([v, i, clock, noise][k] for k in order), form="{:.8f}")
    with pytest.raises(ValueError, match="it can be read with") as refusal:
        read(tmp_path, text)
    cause = as_finding(refusal.value).values["statement"]
    assert cause.code == ("unknown_unit" if seed % 3 == 2 else "unnamed_columns")
    readings = [points(read(tmp_path, text, **hints), 0) for hints in ways(cause)]
    assert any(np.allclose(found, (v, i), atol=1e-7) for found in readings)
    first = " ".join(f"[{k}] {cell}" for k, cell in enumerate(text.split("\n")[0].split(","), 1))
    assert f"line 1 as {first}" in cause


def test_advice_settles_one_cause_after_another_and_is_spelled_for_its_place(tmp_path):
    with pytest.raises(ValueError) as refusal:
        read(tmp_path, "Area: 1 cm2\n" + rows(N * 0.05, V * 1e4, I * 1e3))
    advice = ways(as_finding(refusal.value).values["statement"])
    assert advice and all(
        read(tmp_path, (tmp_path / "a.csv").read_text(), **x).sizes["curve"] for x in advice
    )
    assert "--voltage_column " in words(refusal.value, lambda name, value: f"--{name} {value}")


def test_no_hint_is_suggested_where_none_helps(tmp_path):
    with pytest.raises(
        ValueError, match=r"no current but zero\. The reader sees line 1 as \[1\] V \[2\] I, "
    ):
        read(tmp_path, "V,I\n" + rows(V, 0 * V))


def test_headers_at_different_heights_keep_both_curves(tmp_path):
    dark = curve(0)[1]
    header = "With the lamp,,Covered,\nU (V),I (A),Measured,\nMeasured,,U (V),I (A)\n"
    curves = read(tmp_path, header + rows(V, I, V[8:], dark[8:]))
    assert_curves(curves, [(V, I), (V[8:], dark[8:])])
    assert curves["label"].values.tolist() == ["a.csv: With the lamp", "a.csv: Covered"]


def test_unused_inputs_are_named_and_cost_the_others_no_name(tmp_path):
    inputs = {"in1": (0 * V, 0 * V), "in2": (V, I), "in3": (0 * V, 0 * V), "in4": (V, I2)}
    curves = read(tmp_path, written("long", inputs))
    assert curves["label"].values.tolist() == ["a.csv: in2", "a.csv: in4"]
    assert "only zeros: in1, in3" in curves.attrs["inferred"]


@pytest.mark.parametrize("other", ["Cell area", "Active area", "Total area"])
@pytest.mark.parametrize("lit", ["Illuminated area", "Mask area", "Aperture area"])
def test_of_two_areas_the_illuminated_one_counts(tmp_path, other, lit):
    curves = read(tmp_path, f"{other}: 3 cm2\n{lit}: 1.5 cm2\nV,J (A/cm2)\n" + rows(V, I))
    assert_curves(curves, [(V, 1.5 * I)])
    assert f"not used: '{other} [cm²]', stated as 3" in curves.attrs["inferred"]


@pytest.mark.parametrize("title", ["7R", "P3", "Time", "Sample", "5 W"])
def test_a_summary_beside_the_points_is_read_whatever_its_title(tmp_path, title):
    side = ["Area (cm2)", "Irradiance (W/m2)"], [2, 900]
    curves = read(tmp_path, f"V,J (A/cm2),,{title},Result\n" + rows(V, I, "", *side))
    assert_curves(curves, [(V, 2 * I)])
    assert curves["irradiance"].item() == 900


def test_names_may_have_another_separator_than_the_numbers(tmp_path):
    text = "# wait = 0.5 (s); limit = 0.1 (A);\n# t (s) | U (mV) | I (mA)\n" + rows(
        N, V * 1e3, I * 1e3, sep="  "
    )
    assert_curves(read(tmp_path, text), [(V, I)])


@pytest.mark.parametrize("first", [True, False])
def test_a_reverse_sweep_in_the_order_of_its_measurement(tmp_path, first):
    step = -1 if first else 1
    text = line("V", *["fw (A)", "rv (A)"][::step]) + rows(V, *[-I, -I2[::-1]][::step])
    assert_curves(read(tmp_path, text), [(V, I), (V[::-1], I2[::-1])][::step])


def test_a_dark_sweep_far_from_zero_is_called_dark_and_can_be_fitted(tmp_path):
    diode = np.linspace(0.55, 0.72, 25)
    i = 2e-9 * np.expm1(diode / 0.045)
    curves = read(tmp_path, rows(diode + 0.5 * i, i))
    assert pvlab.findings.findings_of(pvlab.fit_curves(curves), "reason")[0][0].code == "dark"


def test_one_irradiance_is_not_given_to_sweeps_named_dark(tmp_path):
    text = "V,a_light (A),a_dark (A),after dark storage (A)\n" + rows(V, I, curve(0)[1] + 1e-5, I2)
    assert read(tmp_path, text, irradiance=900)["irradiance"].values.tolist() == [900, 0, 900]
    assert read(tmp_path, "Irradiance: 900 W/m2\n" + text)["irradiance"].values.tolist() == [900, 0, 900]
    assert read(tmp_path, text, irradiance=[9, 8, 7])["irradiance"].values.tolist() == [9, 8, 7]


@pytest.mark.parametrize("layout", ["numbered rows", "lists"])
def test_one_row_stays_one_curve(tmp_path, layout):
    there_and_back = np.r_[N[::2], N[::-2]]
    pixels = {"a": (V, I), "b": (V[there_and_back], np.r_[I[::2], I2[::-2]]), "c": (V, I3)}
    assert_curves(read(tmp_path, written(layout, pixels)), list(pixels.values()))
    assert read(tmp_path, written(layout, pixels), split_sweeps=True).sizes["curve"] == 4


@pytest.mark.parametrize(
    ("statement", "name", "value"),
    [
        ("Temperature: 308.15", "temperature", 35),
        ("Suns: 0.8", "irradiance", 800),
        ("Pyranometer: 12", "irradiance", None),
    ],
)
def test_conditions_without_a_unit(tmp_path, statement, name, value):
    curves = read(tmp_path, f"{statement}\nV,I\n" + rows(V, I))
    assert name not in curves if value is None else curves[name].item() == pytest.approx(value)


def test_rows_named_by_sample_keep_their_unit(tmp_path):
    text = line("U (V)", V) + line("left (mA)", I * 1e3) + line("right (mA)", I2 * 1e3)
    assert_curves(read(tmp_path, text), [(V, I), (V, I2)])


def test_a_reference_with_its_own_sweep_is_a_sample(tmp_path):
    assert_curves(read(tmp_path, "V_ref,I_ref,V_new,I_new\n" + rows(V, I, V, I2)), [(V, I), (V, I2)])


def test_an_overflow_in_a_condition_does_not_cut_a_sweep(tmp_path):
    logged = [*[900] * 12, 9.9e37, *[900] * 17]
    text = "id,G (W/m2),V,I\n" + rows("a", logged, V, I) + rows("b", 600, V, I2) + rows("c", 300, V, I3)
    assert_curves(read(tmp_path, text), [(V, I), (V, I2), (V, I3)])


@pytest.mark.parametrize("layout", ["numbered rows", "rows", "lists"])
def test_a_total_is_no_curve(tmp_path, layout):
    text = written(layout, {"a": (V, I), "b": (V, I2), "Total": (V, I + I2)})
    assert_curves(read(tmp_path, f"```\n{text}```\n"), [(V, I), (V, I2)])


def test_a_block_that_begins_far_down_beside_the_points_is_listed(tmp_path):
    late = [[*[""] * 20, *x[::3]] for x in (V, I2)]
    curves = read(tmp_path, "V,I\n" + rows(V, I, "", *late))
    assert_curves(curves, [(V, I)])
    assert "not used: column 4, column 5" in curves.attrs["inferred"]


@pytest.mark.parametrize("unit", ["", " (A)"])
@pytest.mark.parametrize("odd", ["Step 1", "Lamp", "Max", "FA/Cs #3", "Ref"])
def test_a_samples_name_may_seem_to_mean_something_else(tmp_path, odd, unit):
    curves = read(tmp_path, f"V,left{unit},{odd}{unit},right{unit}\n" + rows(V, I, I2, I3))
    assert_curves(curves, [(V, I), (V, I2), (V, I3)])
    assert curves["label"].values[1] == f"a.csv: {odd}"


@pytest.mark.parametrize(
    ("key", "area", "unused"), [("Mask area", 2, "Cell area"), ("Cell area", 4, "Cell area")]
)
def test_an_area_in_the_footer_is_accounted_for_too(tmp_path, key, area, unused):
    curves = read(tmp_path, "Cell area (cm2): 4\nV,I\n" + rows(V, I) + f"{key} (cm2): 2\n")
    assert curves["area"].item() == area
    assert f"not used: '{unused} (cm2)', stated as {6 - area}" in curves.attrs["inferred"]


def test_a_row_of_failed_readings_keeps_its_place(tmp_path):
    pixels = {"a": (V, I), "b": (V * np.nan, I * np.nan), "c": (V, I3)}
    assert_curves(read(tmp_path, written("numbered rows", pixels)), [(V, I), ([], []), (V, I3)])


@pytest.mark.parametrize("gap", [1, 7, 25, 40])
@pytest.mark.parametrize("is_on_the_left", [False, True])
def test_a_named_table_that_begins_lower_beside_another_is_read_on_its_own(tmp_path, gap, is_on_the_left):
    upper = [["U (V)", *V], ["J (A/cm2)", *I]]
    lower = [[*[""] * gap, head, *x] for head, x in (("J (mA/cm2)", 1e3 * I2[4:]), ("U (mV)", 1e3 * V[4:]))]
    left, right = (lower, upper) if is_on_the_left else (upper, lower)
    curves = read(tmp_path, "Area (cm2),2\n" + rows(*left, [""], *right))
    assert_curves(curves, [(V, 2 * I), (V[4:], 2 * I2[4:])])
    assert "not used" not in curves.attrs["inferred"]


def test_tables_side_by_side_come_in_the_order_in_which_they_begin(tmp_path):
    blocks = [
        [[*[""] * gap, "U (V)", *V], [*[""] * gap, "I (A)", *i]] for gap, i in ((0, I), (4, I2), (9, I3))
    ]
    assert_curves(read(tmp_path, rows(*blocks[0], *blocks[1], *blocks[2])), [(V, I), (V, I2), (V, I3)])


@pytest.mark.parametrize("names", [["P1", "P2", "P3"], ["pa", "pb", "pc"], ["cell 7", "cell 8", "cell 9"]])
def test_the_last_working_pixel_of_a_series_keeps_its_name_and_place(tmp_path, names):
    curves = read(tmp_path, line("V", names) + rows(V, 1e-6 * np.sin(9.0 * N), I, 0 * V))
    assert curves["label"].values.tolist() == [f"a.csv: {name}" for name in names]
    assert_curves(curves.isel(curve=[1]), [(V, I)])


@pytest.mark.parametrize("dead", range(3))
@pytest.mark.parametrize("names", [["P1", "P2", "P3"], ["pa", "pb", "pc"], ["G1", "G2", "G3"]])
def test_a_dead_pixel_keeps_its_place_under_a_name_that_seems_to_mean_more(tmp_path, names, dead):
    currents = [I, I2]
    currents.insert(dead, 1e-6 * np.sin(9.0 * N))
    curves = read(tmp_path, line("V", names) + rows(V, *currents))
    assert curves["label"].values.tolist() == [f"a.csv: {name}" for name in names]
    assert_curves(curves.drop_isel(curve=dead), [(V, I), (V, I2)])


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("417,,418,\nU (V),I (A),U (V),I (A)", ["417", "418"]),
        ("pk3_E4_1R_V,pk3_E4_1R_I,pk3_U2_1R_V,pk3_U2_1R_I", ["pk3_E4_1R", "pk3_U2_1R"]),
        ("U (V) run 1/2,I (A) run 1/2,U (V) run 2/2,I (A) run 2/2", ["run 1/2", "run 2/2"]),
    ],
)
def test_names_with_numbers_and_symbols_survive(tmp_path, header, names):
    curves = read(tmp_path, f"{header}\n{rows(V, I, V, I2)}")
    assert_curves(curves, [(V, I), (V, I2)])
    assert curves["label"].values.tolist() == [f"a.csv: {name}" for name in names]


@pytest.mark.parametrize("layout", ["numbered rows", "lists", "long"])
def test_points_in_any_order_stay_one_curve(tmp_path, layout):
    orders = np.random.default_rng(0).permuted(np.tile(N, (12, 1)), axis=1)
    pixels = {f"m{k}": (V[order], I[order]) for k, order in enumerate(orders)}
    assert_curves(read(tmp_path, written(layout, pixels)), list(pixels.values()))


@pytest.mark.parametrize("layout", ["shared", "pairs", "rows"])
def test_reverse_sweeps_in_measured_order_are_turned_in_any_layout_light_or_dark(tmp_path, layout):
    dark = curve(0)[1]
    pixels = {"lit_fw": (V, I), "lit_bw": (V, I2[::-1]), "dark_bw": (V, dark[::-1])}
    expected = [(V, I), (V[::-1], I2[::-1]), (V[::-1], dark[::-1])]
    assert_curves(read(tmp_path, written(layout, pixels)), expected)


@pytest.mark.parametrize("layout", ["long", "numbered rows"])
def test_of_two_columns_of_areas_the_other_is_listed(tmp_path, layout):
    curves = read(tmp_path, written(layout, {"a": (V, I), "b": (V, I2)}, ["Mask area (cm2)", "Area (cm2)"]))
    assert curves["area"].values == pytest.approx(7.5, abs=0.2)
    assert "not used: 'Area (cm2)'" in curves.attrs["inferred"]


@pytest.mark.parametrize(
    ("top", "also"),
    [("V\tI (mA)\n", []), ("1000\t25\n", [{"decimal": ",", "voltage_column": 1, "current_column": 2}])],
)
def test_a_decimal_mark_is_suggested_only_if_the_file_is_then_read(tmp_path, top, also):
    text = top + rows(V, [f"{x:,.0f}" for x in I * 3e4], sep="\t")
    with pytest.raises(ValueError) as refusal:
        read(tmp_path, text)
    advice = ways(as_finding(refusal.value).values["statement"])
    assert advice == [{"decimal": "."}, *also]
    assert all(read(tmp_path, text, **hints).sizes["curve"] == 1 for hints in advice)


def test_an_area_is_suggested_only_if_the_files_are_then_read(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("V,J (A/cm2)\n" + rows(V, I))
    (tmp_path / "b.csv").write_text("V,I\n" + rows(V, I * 200))
    with pytest.raises(ValueError, match="b.csv is in amperes; it can be read with area=$"):
        pvlab.read_curves(tmp_path)
    assert_curves(pvlab.read_curves(tmp_path, area=200), [(V, I * 200)] * 2)
    too_long = "V,I\n" + rows(V, I) * 20 + "U,I\n" + rows(*curve(count=90))
    (tmp_path / "b.csv").write_text(too_long)
    monkeypatch.setattr("pvlab.io._limits.MAX_POINTS", 80)
    with pytest.raises(ValueError, match="is in amperes$"):
        pvlab.read_curves(tmp_path)


def test_a_refusal_that_names_the_whole_path_keeps_its_code(tmp_path, monkeypatch):
    def refuse(source, *_):
        raise ValueError(Finding("damaged", "{path} is damaged", path=str(source.path)))

    monkeypatch.setattr("pvlab.io._reader.fixed_sets", refuse)
    with pytest.raises(ValueError, match="^a.csv is damaged$") as refusal:
        read(tmp_path, "")
    assert as_finding(refusal.value).code == "damaged"
