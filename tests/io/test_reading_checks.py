"""The reader's check of its own reading, and the layouts that need it. All files are made up."""

import io
import re
import zipfile
from dataclasses import fields
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from iv_files import I2, I3, I, V, assert_curves, curve, line, read, rows

import pvlab
from pvlab.findings import as_finding
from pvlab.io import iter_curves, read_table
from pvlab.io._wordings import WORDINGS
from pvlab.io.hints import Hints

N = np.arange(len(V))
PLAIN = rows(V, I)
OWN = [(V, I), (V * 0.9, I2), (V * 1.1, I3)]  # each with its own voltages
SHARED = [(V, I), (V, I2), (V, I3)]
TIMES = [f"2024-06-01 {hour}:00:00" for hour in (10, 11, 12)]
NOISE = np.random.default_rng(0).normal(0, 1e-5, (40, len(V)))


def assert_clean(curves, expected, units="A"):
    assert_curves(curves, expected, units)
    assert "doubts" not in curves, curves["doubts"].values


def blocks(order, labels, sep=",", between=""):
    text = ""
    for k, (v, i) in enumerate(OWN):
        numbers = {"v": v, "i": i, "p": v * i, "g": 0 * v + 900 - k}
        for kind, label in zip(order, labels or [""] * len(order), strict=True):
            text += line(*[label.format(k=k, time=TIMES[k])] * bool(label), numbers[kind], sep=sep)
        text += between
    return text


@pytest.mark.parametrize(
    "text",
    [
        blocks("vip", ["VOpc", "IOpc", "POpc"], between="\n"),
        blocks("vip", ["U [V]", "I [A]", "P [W]"], sep=";").replace(".", ","),
        blocks("vip", ["Vxyz", "Ixyz", "Pxyz"], sep="\t"),
        blocks("vip", ["V{k}", "I{k}", "P{k}"], sep=" "),
        blocks("vip", ["x{k}", "y{k}", "z{k}"]),
        blocks("vip", ["{time}"] * 3),
        blocks("vip", ["module"] * 3),
        blocks("vip", ["{time},V", "{time},I", "{time},P"]),
        blocks("vip", ["m{k},Voltage", ",Current", ",Power"]),
        blocks("vip", None),
        blocks("iv", None),
        blocks("ivp", ["I", "V", "P"]),
        blocks("piv", ["P", "I", "V"]),
        blocks("vpi", ["V", "P", "I"]),
        blocks("vipvip", ["VOpc", "IOpc", "POpc", "VStc", "IStc", "PStc"]),
        blocks("vip", ["Measure,{k}\nSite,roof\nV", "I", "P"]),
        "".join(f"Voltage = {v.tolist()}\nCurrent = {i.tolist()}\n" for v, i in OWN),
        "".join(f'current,"{i.tolist()}"\nvoltage,"{v.tolist()}"\n' for v, i in OWN),
        blocks("vi", ["V,{k}1,41", "I,{k}1,41"]),
        blocks("vip", ["Module {k},Irradiance,900,Temperature,41\nV", "I", "P"]),
        blocks("vip", ["Pmax,Irr,Temp,Rs,Rp\n0.01,900,41,1,900\nV", "I", "P"]).replace("Pmax", "FF"),
        "".join(line(f"{'VI'[side]}{k}", OWN[k][side]) for side in (0, 1) for k in range(3)),
        "".join(line("VI"[side], OWN[k][side]) for side in (1, 0) for k in range(3)),
        "".join(line(np.ravel(pair, order="F")) for pair in OWN),
        line("DC voltage", "DC current", [f"{x}{k}" for x in "VI" for k in N])
        + "".join(line(0.5, 0.03, *pair) for pair in OWN),
        line("Point", N + 1) + blocks("vip", ["V", "I", "P"]),
        "Tracer 7\nSite,roof\n" + blocks("vip", ["V", "I", "P"], between="Next measurement\n"),
    ],
    ids=range(27),
)
def test_blocks_of_rows(tmp_path, text):
    assert_clean(read(tmp_path, text), OWN)


@pytest.mark.parametrize(
    "text",
    [
        blocks("vip", ["{time},V", ",I", ",P"]),
        blocks("vip", ["{time}\nV", "I", "P"]),
        "".join(f"{time}\n{line(v)}{line(i)}" for time, (v, i) in zip(TIMES, OWN, strict=True)),
        "Date,Time,V,I\n" + "".join(rows("2024-06-01 00:00:00", TIMES[k][11:], *OWN[k]) for k in range(3)),
    ],
    ids=["on the first row", "above named rows", "above bare rows", "beside a date's midnight"],
)
def test_each_block_has_its_time(tmp_path, text):
    curves = read(tmp_path, text)
    assert_clean(curves, OWN)
    np.testing.assert_array_equal(curves["time"], np.array(TIMES, "datetime64[s]"))


@pytest.mark.parametrize("start", [0, 1_717_236_000])
def test_a_zero_above_the_times_is_no_voltage(tmp_path, start):
    text = line(0, V) + "".join(line(start + 600 * k, i) for k, (_, i) in enumerate(SHARED))
    assert_clean(read(tmp_path, text), SHARED)


def test_no_current_is_taken_for_the_product_of_two_others_or_an_area():
    v = np.arange(0, 42, 0.5)
    currents = {
        f"m{k}": 9.2 * g - 5e-11 * np.expm1(v / 1.65) - v / 400 for k, g in enumerate((0.7, 1, 0.9, 0.2))
    }
    assert_curves(pvlab.read_curves(pd.DataFrame(currents, v)), [(v, i) for i in currents.values()])


@pytest.mark.parametrize("volts", [0.001, 0.4])
@pytest.mark.parametrize("days", [1, 3])
def test_a_night_of_noise_does_not_hide_the_times(tmp_path, volts, days):
    night = "".join(rows(f"2024-06-01 05:{k:02}:00", NOISE[k] + volts, NOISE[k + 20]) for k in range(20))
    curves = read(tmp_path, "time,V,I\n" + night + "".join(rows(TIMES[k], *OWN[k]) for k in range(days)))
    assert_curves(curves.isel(curve=slice(20, None)), OWN[:days])


def test_a_night_of_zeros_is_padding(tmp_path):
    night = "".join(rows(f"2024-06-01 05:{k:02}:00", 0 * V, 0 * V) for k in range(20))
    assert_curves(
        read(tmp_path, "time,V,I\n" + night + "".join(rows(TIMES[k], *OWN[k]) for k in range(3))), OWN
    )


def test_an_instruments_number_is_no_irradiance(tmp_path):
    assert "irradiance" not in read(tmp_path, "Irradiance sensor: 1234\nSun simulator: 2\nV,I\n" + PLAIN)


def test_a_clock_that_ticks_while_a_sweep_rests_at_voc_does_not_cut_it(tmp_path):
    v, i = curve(end=1)
    v, i = np.r_[v, 0.6 + NOISE[0]], np.r_[i, NOISE[1]]
    clock = [f"2024-06-01 10:00:0{k // 30}" for k in range(60)]
    assert_curves(read(tmp_path, "time,V,I\n" + rows(clock, v, i)), [(v, i)])


def test_fragments_under_one_time_stay_together_though_a_cloud_passes(tmp_path):
    order = np.r_[N[20:], N[:10], N[10:20][::-1]]
    clouded = [(v[order], (i * (1 + 0.3 * np.sin(N / 2)))[order]) for v, i in OWN]
    curves = read(tmp_path, "time,V,I\n" + "".join(rows(TIMES[k], *clouded[k]) for k in range(3)))
    assert_curves(curves, clouded)


def test_passes_that_fill_each_others_gaps_under_one_time_are_one_curve(tmp_path):
    def text(order):
        return "time,V,I\n" + "".join(rows(TIMES[k], v[order], i[order]) for k, (v, i) in enumerate(OWN))

    order = np.r_[N[::2], N[1::2]]
    assert_clean(read(tmp_path, text(order)), [(v[order], i[order]) for v, i in OWN])
    assert_clean(read(tmp_path, text(np.r_[N, N])), [pair for pair in OWN for _ in range(2)])


def listed(time, v, i):
    return f'{time},"{v.tolist()}","{i.tolist()}"\n'


def test_a_damaged_list_costs_the_other_rows_nothing(tmp_path):
    damaged = listed(TIMES[1], V, I[:-3])
    curves = read(tmp_path, "time,v,i\n" + listed(TIMES[0], V, I) + damaged + listed(TIMES[2], V, I3))
    assert_curves(curves.isel(curve=[0, 2]), [(V, I), (V, I3)])
    assert curves["notes"].values[1] == "line 3 lists 30 voltages and 27 currents"
    assert curves["current"][1].isnull().all() and "damaged lists" in curves.attrs["inferred"]
    with pytest.raises(ValueError, match="line 2 lists 30 voltages and 27 currents"):
        read(tmp_path, "time,v,i\n" + damaged * 2)


def test_lists_that_begin_after_a_long_night(tmp_path, monkeypatch):
    monkeypatch.setattr("pvlab.io._cells.lines.CHUNK_CHARACTERS", 4000)
    night = "2024-06-01 05:00:00,,,1.5,2.5\n" * 400
    curves = read(tmp_path, "time,v,i,a,b\n" + night + "".join(listed(TIMES[k], *OWN[k]) for k in range(3)))
    assert_curves(curves.isel(curve=slice(400, None)), OWN)


def test_a_log_of_operating_points_is_doubted(tmp_path):
    text = "Voltage (V),Current (A)\n" + rows(30 + 3e4 * NOISE[:4].ravel(), 5 + 1e5 * NOISE[4:8].ravel())
    assert read(tmp_path, text)["doubts"].item() == "the numbers do not look like I-V curves"


def test_a_bare_e_is_the_irradiance_beside_a_voltage(tmp_path):
    assert read(tmp_path, "E,V,I\n" + rows(800, V, I))["irradiance"].item() == 800
    assert read(tmp_path, "E,v,i\n" + listed(800, V, I))["irradiance"].item() == 800
    assert "irradiance" not in read(tmp_path, "E,V,I\n" + rows(V + 0.2, V, I))


@pytest.mark.parametrize("scale", [1, 1e3, 1e6])
def test_a_density_and_the_area_give_a_dark_currents_unit(tmp_path, scale):
    v, j = curve(light=0)
    text = "Area: 0.32 cm2\nV,J,I\n" + rows(v, -1e3 * j, -0.32 * scale * j)
    assert_clean(read(tmp_path, text), [(v, 0.32 * j)])


def test_simsalabim_writes_si_units(tmp_path):
    assert_clean(read(tmp_path, "Vext Jext errJ\n" + rows(V, -I * 1e4, 1e-6, sep=" ")), [(V, I)], "A/cm²")


def test_a_hint_overrides_a_saved_simulated_set(tmp_path):
    made = pvlab.simulate([9, 8, 7], 1e-10, 0.3, 400, 1.55)
    pvlab.save(made, tmp_path / "made.csv")
    np.testing.assert_allclose(pvlab.read_curves(tmp_path / "made.csv", sign=-1)["current"], -made["current"])


def test_a_gap_in_the_first_row_costs_the_others_no_point(tmp_path):
    text = blocks("vip", ["V", "I", "P"]).replace("V,0,", "V,,", 1) + line("Total", V)
    assert_clean(read(tmp_path, text), [(V[1:], I[1:]), *OWN[1:]])


def test_one_list_of_currents_is_not_taken_for_pairs(tmp_path):
    with pytest.raises(ValueError, match="^a.csv"):
        read(tmp_path, "id,data\n" + f'a,"{I.tolist()}"\n' * 2)


def test_an_overflow_does_not_hide_the_ids(tmp_path):
    text = "time,V,I\n" + "".join(rows(TIMES[k], *OWN[k]) for k in range(3)).replace(",0,", ",9.9e37,", 1)
    assert len(set(read(tmp_path, text)["label"].str[:22].values)) == 3


def test_blocks_of_rows_keep_their_conditions(tmp_path):
    text = blocks("vig", ["T,2{k}\nV", "I", "Irradiance"]).replace("T,", "Temperature (C),")
    curves = read(tmp_path, text)
    assert_clean(curves, OWN)
    assert curves["irradiance"].values.tolist() == [900, 899, 898]
    assert curves["temperature"].values.tolist() == [20, 21, 22]


def night(count, filler=",", hour=0):
    return "".join(
        f"2024-06-01 {hour + k // 60:02d}:{k % 60:02d}:00{filler * len(V)}\n" for k in range(count)
    )


DAY = "".join(line(time, i) for time, (_, i) in zip(TIMES, SHARED, strict=True))


@pytest.mark.parametrize(
    "head",
    [
        line("timestamp", V),
        line("", V),
        line(V),
        line("Current (A)", V),
        line("t", [f"I at {x:.9f} V" for x in V]),
    ],
)
@pytest.mark.parametrize("filler", [",", ",NaN", ""])
def test_voltages_above_rows_that_are_empty_at_night(tmp_path, head, filler):
    curves = read(tmp_path, head + night(300, filler) + DAY + night(200, filler, 20))
    assert_clean(curves, SHARED)
    assert (curves["time"].values == np.array(TIMES, "M8[ns]")).all()
    assert len(curves.attrs["inferred"].splitlines()) < 8


def test_rows_under_voltages_with_noise_at_night_gaps_and_conditions_after(tmp_path):
    dark = "".join(line(f"2024-06-01 03:{k:02d}:00", noise, 0) for k, noise in enumerate(NOISE))
    day = "".join(line(time, i[:27], [""] * 3, 800) for time, (_, i) in zip(TIMES, SHARED, strict=True))
    curves = read(tmp_path, line("time", V, "POA") + dark + day)
    assert_clean(curves, [*((V, noise) for noise in NOISE), *((v[:27], i[:27]) for v, i in SHARED)])
    assert curves["irradiance"].values[-1] == 800 and "sign was changed" not in curves.attrs["inferred"]


def test_numbered_names_above_a_long_night(tmp_path):
    head = line("time", [f"V{k}" for k in N], [f"I{k}" for k in N])
    curves = read(tmp_path, head + night(30, ",,") + "".join(line(TIMES[k], *OWN[k]) for k in range(3)))
    assert_clean(curves.isel(curve=slice(-3, None)), OWN)


ORDERS = {
    "runs": np.r_[20:12:-1, 21:30, 0:13],
    "as text": np.argsort([str(k) for k in N]),
    "halves": np.r_[15:30, 0:15],
    "outwards": np.r_[12:30, 11:-1:-1],
    "coarse, then parts": np.r_[0:30:5, 29, 1:5, 6:10, 21:25, 26:29, 11:15, 16:20],
    "random": np.random.default_rng(0).permutation(30),
}


@pytest.mark.parametrize("order", ORDERS)
def test_points_out_of_order_under_one_id(tmp_path, order):
    expected = [(v[ORDERS[order]], i[ORDERS[order]]) for v, i in OWN]
    text = "time,V,I\n" + "".join(rows(time, *pair) for time, pair in zip(TIMES, expected, strict=True))
    assert_clean(read(tmp_path, text), expected)


@pytest.mark.parametrize("back", [np.repeat(N[::-1], 5), N[::-4], N[:17:-1]])
def test_a_sweep_back_over_the_same_voltages_stays_apart(tmp_path, back):
    order = np.r_[np.repeat(N, 5), back]
    assert read(tmp_path, "time,V,I\n" + rows(TIMES[0], V[order], I[order])).sizes["curve"] == 2


def test_ids_that_come_back_with_the_rest_of_their_points(tmp_path):
    parts = [rows(TIMES[k], v[part], i[part]) for part in np.split(N, 3) for k, (v, i) in enumerate(OWN)]
    assert_clean(read(tmp_path, "time,V,I\n" + "".join(parts)), OWN)


def test_ids_that_come_back_with_whole_sweeps_stay_apart(tmp_path):
    text = "id,V,I\n" + "".join(rows(key, *pair) for key, pair in zip("aba", OWN, strict=True))
    assert_clean(read(tmp_path, text), OWN)


def test_a_named_curve_among_numbered_ones(tmp_path):
    text = "id,V,I\n" + "".join(rows(key, *pair) for key, pair in zip(["1", "2", "b"], OWN, strict=True))
    assert_clean(read(tmp_path, text + "Pmax,0.5,0.03\n"), OWN)


def test_stray_spaces_in_ids(tmp_path):
    spelled = ["m {}", "m  {}", " m {} ", '"m {} "', "m{}", "m\xa0{}"]
    text = "id,V,I\n" + "".join(rows([spelled[n // 5].format(k) for n in N], *OWN[k]) for k in range(3))
    curves = read(tmp_path, text)
    assert_clean(curves, OWN)
    assert curves["label"].values[1] == "a.csv: m 1"


def joined(values, sep=";", form="{:.10g}"):
    return sep.join(form.format(x) for x in values)


def paired(v, i, inner, outer):
    return outer.join(inner.format(f"{a:.10g}", f"{b:.10g}") for a, b in zip(v, i, strict=True))


def printed(x):
    return np.array2string(x, precision=12, max_line_width=40)


LISTS = {
    "semicolons": ("V,I", lambda v, i: f"{joined(v)},{joined(i)}"),
    "a separator at the end": ("V,I", lambda v, i: f"{joined(v)};,{joined(i)};"),
    "bars": ("I,V", lambda v, i: f"{joined(i, '|')},{joined(v, '|')}"),
    "spaces": ("volts_curve,amps_curve", lambda v, i: f"{joined(v, ' ')},{joined(i, ' ')}"),
    "brackets without quotes": ("V,I", lambda v, i: f"{v.tolist()},{i.tolist()}"),
    "braces": ("V,I", lambda v, i: f'"{{{joined(v, ",")}}}","{{{joined(i, ",")}}}"'),
    "across lines": ("V,I", lambda v, i: f'"{printed(v)}","{printed(i)}"'),
    "a line for each": ("V,I", lambda v, i: '"{}","{}"'.format(joined(v, "\n"), joined(i, "\n"))),
    "numpy's scalars": ("V,I", lambda v, i: f'"{list(v)}","{list(i)}"'),
    "decimal commas": ("V,I", lambda v, i: f'"{joined(v)}","{joined(i)}"'.replace(".", ",")),
    "no names": ("x,y", lambda v, i: f"{joined(i)},{joined(v)}"),
    "other units": ("U (mV),I (mA)", lambda v, i: f"{joined(v * 1e3)},{joined(i * 1e3)}"),
    "with powers": ("P,V,I", lambda v, i: f"{joined(v * i)},{joined(v)},{joined(i)}"),
    "beside single values": (
        "DC Voltage (V),DC Current (A),Voltage Trace,Current Trace,Voc (V)",
        lambda v, i: f"600,5,{joined(v)},{joined(i)},{v[-1] / 1.03}",
    ),
    "pairs": ("iv", lambda v, i: "V*I#" + paired(v, i, "{}*{}", "#") + "#"),
    "pairs, current first": ("iv", lambda v, i: "I:V " + paired(i, v, "{}:{}", " ")),
    "pairs with spaces": ("data", lambda v, i: paired(i, v, "{} {}", ";")),
    "tuples": ("data", lambda v, i: '"[' + paired(v, i, "({}, {})", ", ") + ']"'),
    "a printed matrix": ("data", lambda v, i: f'"{printed(np.c_[v, i])}"'),
    "two lists in one cell": ("data", lambda v, i: f'"{[v.tolist(), i.tolist()]}"'),
    "a mapping": ("data", lambda v, i: f'"{ {"current": i.tolist(), "voltage": v.tolist()} }"'),
    "records": ("data", lambda v, i: '"[' + paired(v, i, '{{""v"": {}, ""i"": {}}}', ", ") + ']"'),
    "in turn": ("data", lambda v, i: joined(np.c_[v, i].ravel())),
}


@pytest.mark.parametrize("case", LISTS)
def test_lists_in_cells(tmp_path, case):
    names, cells = LISTS[case]
    body = "".join(f"{TIMES[k]},{cells(*OWN[k])},{40 + k}\n" for k in range(3))
    curves = read(tmp_path, f"My log\ntmst,{names},modt\n{body}Total,,,\nThe end\n")
    assert_clean(curves, OWN)
    assert curves["temperature"].values.tolist() == [40, 41, 42]
    assert (curves["time"].values == np.array(TIMES, "M8[ns]")).all()


@pytest.mark.parametrize("sep", ["\t", ";"])
def test_lists_after_a_night_and_with_other_separators(tmp_path, sep):
    body = "".join(
        sep.join([TIMES[k], joined(v, ","), joined(i, ",")]) + "\n" for k, (v, i) in enumerate(OWN)
    )
    dark = sep.join(["2024-06-01 03:00:00", "", "\n"]) * 60
    assert_clean(read(tmp_path, f"time{sep}V{sep}I\n{dark}{body}"), [([], [])] * 60 + OWN)


def test_a_quoted_list_may_cross_the_pieces_of_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr("pvlab.io._cells.lines.CHUNK_CHARACTERS", 700)
    assert_clean(read(tmp_path, "V,I\n" + f'"{printed(V)}","{printed(I)}"\n' * 300), [(V, I)] * 300)


def test_long_quoted_lists(tmp_path):
    v, i = curve(count=300)
    assert_clean(read(tmp_path, "time,v,i\n" + listed("a", v, i) * 3), [(v, i)] * 3)


def test_a_list_that_numpy_shortened_is_refused(tmp_path):
    v, i = curve(count=2000)
    with pytest.raises(ValueError, match="cut short"):
        read(tmp_path, f'id,V,I\na,"{v}","{i}"\nb,"{v}","{i}"\n')


def summary(rows_of, header):
    return header + "\n" + "".join(line(*row, sep="\t") for row in rows_of)


@pytest.mark.parametrize("head", ["U [V]/Exposure [h]\t0\t0\t0\n", "Voltage\ta\tb\tc\n", "U\t1\t2\t3\n", ""])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("hints", [{}, {"voltage_column": 1, "current_column": [2, 3, 4]}])
def test_a_summary_above_the_points(tmp_path, head, named, hints):
    areas = (0.5, 0.25, 0.2)
    results = [
        [*[f"run{k}"] * named, 0, -i[0], -1e3 * i[0] / area, np.interp(0, -i, V), 100 * area]
        for k, ((_, i), area) in enumerate(zip(SHARED, areas, strict=True))
    ]
    text = summary(results, "File\t" * named + "Time [h]\tISC[A]\tJSC [mA/cm2]\tVoc [V]\tCell Area [mm2]")
    text += "\n" + head + rows(V, *(-1e3 * i / a for (_, i), a in zip(SHARED, areas, strict=True)), sep="\t")
    assert_clean(read(tmp_path, text, **hints), SHARED)


def test_many_dark_sweeps_above_a_light_one_are_kept(tmp_path):
    dark = curve(0)[1] + 1e-6
    text = "V,I\n" + rows(V, dark) * 5 + "Sample,V,I\n" + rows("a", V, I)
    assert_clean(read(tmp_path, text), [(V, dark)] * 5 + [(V, I)])


def test_a_summary_gives_each_id_its_own_conditions(tmp_path):
    text = "id,Isc (A),Temperature (C)\n3,0.0105,55\n1,0.035,25\n2,0.021,40\n\nid,V,I\n"
    curves = read(tmp_path, text + "".join(rows(k + 1, *OWN[k]) for k in range(3)))
    assert_clean(curves, OWN)
    assert curves["temperature"].values.tolist() == [25, 40, 55]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Isc: 35 mA\nVoc: 0.6 V\n" + rows(0.05 * N + 0.3, V, I * 1e3), [(V, I)]),
        ("Isc: 35 mA\nVoc: 0.6 V\n" + rows(V, I * 250, I), [(V, I)]),
        (f"Pmax (mW): {1e3 * (V * I).max():.2f}\nV,I\n" + rows(V, I * 1e3), [(V, I)]),
        ("V,I,P (mW)\n" + rows(V, I * 1e3, V * I * 1e3), [(V, I)]),
        (line("V", V) + line("I", I * 1e3) + line("P (W)", V * I), [(V, I)]),
        ("V,x,y\n" + rows(V, I, V * I), [(V, I)]),
        (rows(*(x for v, i in OWN for x in (v, i, v * i))), OWN),
        ("Short-circuit current (mA): 35\nV,I\n" + rows(V, I * 1e3), [(V, I)]),
    ],
    ids=range(8),
)
def test_the_files_own_results_settle_columns_and_units(tmp_path, text, expected):
    assert_clean(read(tmp_path, text), expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Voc (V): 1.2\nV (V),I (A)\n" + PLAIN, "'Voc (V)' as 1.2, but the points give 0.59"),
        ("V (V),I (A)\n" + rows(V, I * 1e3) + "Isc,35 mA\n", "'Isc [mA]' as 35, but the points give 3.5e+04"),
        ("V (V),I (A),P (mW)\n" + rows(V, I * 1e3, V * I * 1e3), "0.001 times the voltage times the current"),
        ("v,i\n" + rows(V * 2, I * 600), "21 A is unlikely from a 1.2 V device"),
        ("v,i\n" + rows(V, I * 1e3), "35 A is unlikely"),
        ("v,i\n" + rows(V * 10, I * 5e3), "175 A is unlikely"),
        ("u,i\n" + rows(V * 1e3, I), "V is unlikely"),
        ("Area: 100 cm2\nv,i\n" + rows(V, I * 500), "175 mA/cm² is unlikely"),
        ("Temperature: 123\nV,I\n" + PLAIN, "123 °C is unlikely"),
    ],
    ids=range(9),
)
def test_what_speaks_against_a_reading_is_put_on_the_curve(tmp_path, text, words):
    assert words in read(tmp_path, text)["doubts"].item()


@pytest.mark.parametrize(
    "text",
    [
        "v,i\n" + rows(V * 1.15, I * 500),  # a large silicon wafer
        "v,i\n" + rows(V * 80, I * 500),  # a module
        "v,i\n" + rows(V * 2000, I * 400),  # a string
        "v,i (A)\n" + rows(V * 2, I * 600),
        "Isc: 21 A\nv,i\n" + rows(V * 2, I * 600),
        "Rated Isc (A): 0.1\nVoc at STC (V): 0.8\nV,I\n" + PLAIN,
        "Isc (A): 0.07\nIrradiance (W/m2): 500\nV,I\n" + PLAIN,
        "Isc (A): 0.035\nV,I\n" + rows(np.tile(V, 2), np.r_[I2, I]),
        "Isc (A): 0.1\nV,I\n" + rows(np.tile(V, 3), np.r_[I, I2, I3]),
        "Isc (A): 0.035\nVoc (V): 0.6\nV,I\n" + rows(V, curve(0)[1]),
        "Isc (A): 0.035\nVoc (V): 0.6\nPmax (W): 0.016\nV,I\n" + rows(V[:15], I[:15]),
        "".join(f"V,I\n{rows(V, i)}Isc = {i[0]} A\n" for i in (I, I2, I3)),
    ],
    ids=range(12),
)
def test_usual_files_are_not_doubted(tmp_path, text):
    assert "doubts" not in read(tmp_path, text)


def test_numbers_that_are_no_curves_are_skipped_in_a_folder(tmp_path):
    (tmp_path / "a.csv").write_text("V,I\n" + PLAIN)
    (tmp_path / "spectrum.csv").write_text(rows(N * 10 + 300, np.exp(-(((N - 20) / 5) ** 2))))
    curves = pvlab.read_curves(tmp_path)
    assert_clean(curves, [(V, I)])
    assert "spectrum.csv: skipped: the numbers do not look like I-V curves" in curves.attrs["inferred"]


@pytest.mark.parametrize(
    "name",
    [
        "Temperatura do módulo",
        "组件温度",
        "modt",
        "Tmod",
        "T_mod",
        "module_temp",
        "ModTemp",
        "temp_module",
        "Tbom",
        "BOM_temp",
        "Tpanel",
        "T_back",
        "temp_cell",
        "Modultemperatur",
    ]
    + ["Back-of-module temperature (C)", "Temp. módulo", "Module Temp 1", "MODULE_TEMPERATURE"],
)
def test_names_of_the_modules_temperature(tmp_path, name):
    curves = read(tmp_path, f"Tamb,Ref cell temp,{name},V,I\n" + rows(9, 30, 41, V, I))
    assert curves["temperature"].item() == 41


@pytest.mark.parametrize(
    "name",
    [
        "poay",
        "E eff",
        "RefCell Irradiance",
        "Irradiance_before_POA",
        "Solar sim. intensity [W/m2]",
        "poa",
        "poa_global",
        "G_POA",
        "GTI",
        "Gi",
        "Irr",
        "effective_irradiance",
        "E0_pyr",
        "G_tilt",
    ]
    + ["In-plane irradiance", "Pyranometer (W/m2)", "Plane of array irradiance"],
)
def test_names_of_the_irradiance(tmp_path, name):
    assert read(tmp_path, f"GHI,{name},V,I\n" + rows(500, 812, V, I))["irradiance"].item() == 812


@pytest.mark.parametrize(
    "preamble",
    [
        "Pmax,012-2019_temperature\n0.016,31.7",
        "Monitor cell 12: temperature = 31.7 C, area = 4 cm2",
        "[Reference cell]\nTemperature: 31.7\nArea: 4 cm2\n[Data]",
        "Monitor temperature (C): 31.7",
        "Monitor cells: 012-2019\nCell 012-2019, temperature, 31.7",
    ],
)
def test_a_monitor_cells_conditions_are_not_the_devices(tmp_path, preamble):
    assert not {"temperature", "area"} & set(read(tmp_path, f"{preamble}\nV,I\n{PLAIN}"))


@pytest.mark.parametrize(
    ("names", "stamps"),
    [
        ("timestamp", ["45444.375000", "45444.416667"]),
        ("time", ["45444.375000", "45444.416667"]),
        ("Date,Time", ["45444,0.375", "45444,0.416667"]),
        ("Date,Time", ["45444,09:00:00", "45444,10:00:00"]),
        ("datenum", ["739404.375", "739404.416667"]),
        ("timestamp", ["20240601090000", "20240601100000"]),
        ("timestamp", ["20240601_0900", "20240601_1000"]),
        ("timestamp", ["3800077200", "3800080800"]),
        ("time", ["1717232400000000000", "1717236000000000000"]),
    ],
)
def test_times_as_numbers(tmp_path, names, stamps):
    curves = read(tmp_path, f"{names},V,I\n" + rows(stamps[0], V, I) + rows(stamps[1], V, I2))
    assert (curves["time"].values == np.array(["2024-06-01T09", "2024-06-01T10"], "M8[ns]")).all()


def test_seconds_of_the_day_are_no_dates(tmp_path):
    curves = read(tmp_path, "time,V,I\n" + rows(45444, V, I) + rows(45504, V, I2))
    assert "time" not in curves and "'time' holds no date" in curves.attrs["inferred"]


@pytest.mark.parametrize("sign", [1, -1])
def test_noise_at_night_takes_the_sign_of_the_day(tmp_path, sign):
    expected = [*((V, noise - 1e-5) for noise in NOISE[:9]), (V, I)]
    curves = read(tmp_path, "id,V,I\n" + "".join(rows(k, v, sign * i) for k, (v, i) in enumerate(expected)))
    assert_clean(curves, expected)
    assert ("sign was changed" in curves.attrs["inferred"]) == (sign < 0)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("v1\tI(D1)", (V, -I)),
        ("V(n001)\tI(V1)\tV(n001)*I(V1)", (V, I, V * I)),
        ("v1\tV(out)\t-I(Vload)", (V, V, -I)),
        ("Index\tv-sweep\tvload#branch", (N, V, I)),
        ("V_V1\tI(R_load)", (V, I)),
        ("Base Voltage\tBase Current\tBase Power", (V, -I, -V * I)),
        (
            "time\tanode OuterVoltage\tanode InnerVoltage\tanode eCurrent\tanode hCurrent\tanode TotalCurrent"
            "\tcathode OuterVoltage\tcathode TotalCurrent",
            (N / 29, V, V * 0.99, -I * 0.3, -I * 0.7, -I, 0, I),
        ),
        (
            "Anode Voltage\tAnode Current\tCathode Voltage\tCathode Current\tAvailable photo current",
            (V, -I, 0, I, 0.04),
        ),
        ("voltage\tcurrent\ttrue_voltage\ttrue_current", (V, I, V * 1.01, I * 1.01)),
        ("Vd\tId", (V, -I)),
        ("Vapp\tItot\tIrec", (V, -I, 0.04 - I)),
        ("V0 (V)\tTerminal current (A)", (V, -I)),
        ("V_PV\tI_PV\tP_PV", (V, I, V * I)),
        ("Voltage\ti_sc", (V, I)),
    ],
    ids=range(14),
)
def test_simulators_names(tmp_path, header, columns):
    assert_clean(read(tmp_path, header + "\n" + rows(*columns, sep="\t")), [(V, I)])


@pytest.mark.parametrize("hints", [{}, {"current_column": "j_sc"}])
def test_a_sweep_under_the_name_jsc_is_a_density(tmp_path, hints):
    assert_clean(read(tmp_path, "Voltage,j_sc\n" + rows(V, -I * 1e3), **hints), [(V, I)], "A/cm²")


def workbook(**sheets):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(list(row))
    book.save(packed)
    return packed.getvalue()


POINTS = [("V", "I"), *zip(V, I, strict=True)]
RANDOM = np.random.default_rng(1).uniform(1, 40, (30, 8))


@pytest.mark.parametrize(
    "overview",
    [
        [
            (name, *row)
            for name, row in zip(["Isc [A]", "Imp [A]", "Voc [V]", "a", "b"], RANDOM, strict=False)
        ],
        [("Module", "Isc", "Voc", "Pmax"), *((f"m{k}", *row[:3]) for k, row in enumerate(RANDOM))],
        [("Isc", "Voc", "FF", "n", "J0 (A/cm2)"), *((*row[:4], 1e-9 * np.exp(row[3] / 9)) for row in RANDOM)],
        RANDOM,
        RANDOM[:, :2],
    ],
    ids=range(5),
)
def test_an_overview_sheet_is_skipped(tmp_path, overview):
    curves = read(tmp_path, workbook(overview=overview, module=POINTS), "a.xlsx")
    assert_clean(curves, [(V, I)])
    assert "[overview]: skipped" in curves.attrs["inferred"]


@pytest.mark.parametrize("saved", ["", "0"])
def test_formulas_without_saved_values(tmp_path, saved):
    content = workbook(a=[("V", "I"), *((v, f"=1-A{k + 2}") for k, v in enumerate(V))])
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name, re.sub(rb"</f><v ?/>|</f><v></v>", f"</f><v>{saved}</v>".encode(), old.read(name))
            )
    with pytest.raises(ValueError, match="^a.xlsx: its formulas have no saved values"):
        pvlab.read_curves(tmp_path / "a.xlsx")
    assert "no saved values" in read_table(tmp_path / "a.xlsx").attrs["inferred"]


@pytest.mark.parametrize("kind", ["xls", "ods"])
def test_other_workbooks(tmp_path, kind):
    table = pd.DataFrame({"id": np.repeat([7, 8], 30), "U (V)": np.r_[V, V], "I (mA)": np.r_[I, I2] * 1e3})
    path = tmp_path / f"a.{kind}"
    if kind == "ods":
        pytest.importorskip("odf")
        table.to_excel(path, index=False, startrow=2, startcol=1)
    else:
        book = pytest.importorskip("xlwt").Workbook()
        sheet = book.add_sheet("points")
        for (row, column), value in np.ndenumerate(np.array([table.columns, *table.values.tolist()], object)):
            sheet.write(row, column, value)
        book.save(path)
    curves = pvlab.read_curves(path)
    assert_clean(curves, SHARED[:2])
    assert curves["label"].values[0] == f"a.{kind}: id 7"
    pd.testing.assert_frame_equal(read_table(path), table.astype(float))
    with pytest.raises(ValueError, match="damaged"):
        read(tmp_path, path.read_bytes()[:700], "cut")


LONG = pd.DataFrame(
    {
        "time": pd.to_datetime(np.repeat(TIMES, 30)),
        "U (mV)": np.tile(V, 3) * 1e3,
        "I": np.r_[I, I2, I3],
        "Tmod": 41,
    }
)
WIDE = pd.DataFrame(np.c_[I, I2, I3], pd.Index(V, name="V"), ["a", "b", "c"])
FRAMES = {
    "long": LONG,
    "indexed by time": LONG.set_index("time"),
    "filtered": LONG.set_axis(np.arange(90) * 2 + 5),
    "two indexes": LONG.set_index(["time", "U (mV)"]),
    "nullable and zoned": LONG.convert_dtypes().assign(time=LONG["time"].dt.tz_localize("UTC")),
    "wide": WIDE,
    "wide, without a name": WIDE.rename_axis(None),
    "transposed": WIDE.T,
    "bare": pd.DataFrame(np.c_[V, I, I2, I3]),
    "two levels": pd.concat(
        {k: pd.DataFrame({"V": V, "I": i}) for k, i in zip("abc", (I, I2, I3), strict=True)}, axis=1
    ),
    "arrays in cells": pd.DataFrame({"G": [1000, 600, 300], "v": [V] * 3, "i": [I, I2, list(I3)]}),
    "several": [pd.DataFrame({"V": v, "I": i}) for v, i in SHARED],
    "series": [WIDE[name] for name in WIDE],
}


@pytest.mark.parametrize("case", FRAMES)
def test_data_frames(case):
    assert_clean(pvlab.read_curves(FRAMES[case]), SHARED)


def test_a_data_frame_reads_like_its_file(tmp_path):
    from_file = read(tmp_path, LONG.to_csv(index=False), current_unit="mA")
    (from_frame,) = iter_curves(LONG, current_unit="mA")
    xr.testing.assert_equal(from_frame.drop_vars("label"), from_file.drop_vars("label"))
    assert from_frame["time"].values[0] == np.datetime64(datetime(2024, 6, 1, 10))
    with pytest.raises(ValueError, match="^table: "):
        pvlab.read_curves(pd.DataFrame())


@pytest.mark.parametrize("start", [b"PAR1", b"MATLAB 5.0", b"SQLite format 3\0", b"RDX3\nX\n", b"\xfd7zXZ\0"])
def test_other_formats_are_sent_through_a_data_frame(tmp_path, start):
    with pytest.raises(ValueError, match="give read_curves the DataFrame"):
        read(tmp_path, start + bytes(200))


# What a message is about, a file that draws it, and the hints that it suggests with values that should work.
COLUMNS = {"voltage_column": 1, "current_column": 2}
ADVICE = {
    "have no names": (rows(0.05 * N, V, I), {"voltage_column": 2, "current_column": 3}),
    "may be a stepped current": (
        rows(0.035 * N / 29, 0.6 + 0.05 * np.log(1.00001 - N / 29)),
        {"voltage_column": 2, "current_column": 1},
    ),
    "trace no curve": (rows(V, np.sin(N * 9)), COLUMNS),
    "do not look like": (rows(V, np.exp(-(((N - 20) / 5) ** 2))), COLUMNS),
    "but the points give": ("Voc: 5 V\nIsc: 0.3 A\n" + PLAIN, COLUMNS),
    "no columns of voltage": ("Voc,Isc\n" + PLAIN, COLUMNS),
    "no current column": ("V,Efficiency\n" + PLAIN, {"voltage_column": 1, "current_column": "Efficiency"}),
    " column found": ("Step,I\n" + PLAIN, COLUMNS),
    "do not pair up": ("V1,V2,I\n" + rows(V, V / 2, I), {"voltage_column": 1, "current_column": 3}),
    "does not line up": (
        "Voltage (V) of it Current (A) x\n" + PLAIN,
        COLUMNS | {"voltage_unit": "V", "current_unit": "A"},
    ),
    "is not known": ("V,I (a.u.)\n" + PLAIN, {"current_unit": "A"}),
    "and reaches": ("U,I\n" + rows(V * 1e4, I), {"voltage_unit": "mV"}),
    "at 0 V": ("V,J\n" + rows(V, I * 1e4), {"current_unit": "A/m2"}),
    "too much for": ("Area: 1 cm2\nV,I\n" + rows(V, I * 1e3), {"current_unit": "mA"}),
    "thousands mark": ("V\tI (mA)\n" + rows(V, [f"{x:,.0f}" for x in I * 3e4], sep="\t"), {"decimal": "."}),
    "no table of numbers": ("words\n" * 5100 + PLAIN, {"skip_rows": 5100}),
    "A is unlikely": ("v,i\n" + rows(V, I * 1e3), {"current_unit": "mA/cm2"}),
    "V is unlikely": ("u,i\n" + rows(V * 1e3, I), {"voltage_unit": "mV"}),
    "only count the points": (line("", N) + line("a", I) + line("b", I2), {"voltage_unit": "V"}),
    "°C is unlikely": ("Temperature: 123\nV,I\n" + PLAIN, {"temperature": -150}),
    "times the voltage": (
        "V (V),I (A),P (mW)\n" + rows(V, I * 1e3, V * I * 1e3),
        {"voltage_unit": "V", "current_unit": "mA"},
    ),
    "an assumption;": ("V,I\n" + PLAIN, {"current_unit": "A"}),
    "no area is known": ("V,J (A/cm2)\n" + PLAIN, {"area": 2}),
    "sign was changed; ": ("V,I\n" + rows(V, -I), {"sign": -1}),
    "turns back": ("V,I\n" + PLAIN * 2, {"split_sweeps": False}),
    "compliance limit were": (
        "Compliance (A): 0.05\nV,I\n" + rows(*curve(end=1.2)[:1], curve(end=1.2)[1].clip(-0.05)),
        {"compliance": np.inf},
    ),
    "is not one of": ("Time (s),I\n" + PLAIN, {"voltage_unit": "V"}),
    "day comes first": ("Date: 01/02/2024\nV,I\n" + PLAIN, {"day_first": True}),
    "several values of": ("Temperature (C),20,50\nV,I\n" + PLAIN, {"temperature": 20}),
    "was not used": ("Intensity: 100\nV,I\n" + PLAIN, {"irradiance": 1000}),
}


def said(tmp_path, text, **hints):
    """Whether the file was read, and every line of what the reader had to say."""
    try:
        curves = read(tmp_path, text, **hints)
    except ValueError as error:
        return False, [str(error)]
    return True, [*curves.attrs["inferred"].splitlines(), *np.ravel(curves.get("doubts", []))]


def suggested(message):
    return set(re.findall(rf"\b({'|'.join(hint.name for hint in fields(Hints))})=", message))


@pytest.mark.parametrize("about", ADVICE)
def test_the_hints_that_a_message_suggests_work(tmp_path, about):
    text, hints = ADVICE[about]
    given = {"voltage_column": 1} if about == "is not one of" else {}
    (message,) = {line for line in said(tmp_path, text, **given)[1] if about in line}
    assert suggested(message) == hints.keys()
    was_read, lines = said(tmp_path, text, **given, **hints)
    assert was_read and not [line for line in lines if about in line and suggested(line)], lines


def test_the_other_suggested_hints_work(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="layout='rows' needs"):
        read(tmp_path, "V,I\n" + PLAIN, layout="rows")
    two_ways = line("V", V) + line("I", I)
    assert "layout='columns' overrides" in read(tmp_path, two_ways).attrs["inferred"]
    assert "one curve a row" not in "".join(said(tmp_path, two_ways, layout="columns")[1])

    monkeypatch.setattr("pvlab.io._limits.MAX_POINTS", 20)
    halves = "Step,V,I\n" + rows(N // 15, V, I)
    with pytest.raises(
        ValueError, match="limit of 20 points; thin it out; it can be read with curve_column=1"
    ):
        read(tmp_path, halves)
    assert_curves(read(tmp_path, halves, curve_column="Step"), [(V[:15], I[:15]), (V[15:], I[15:])])

    (tmp_path / "t.csv").write_text("G of day:T of cell:note\n900:41:at 3 4\n800:39:at 5 6\n")
    with pytest.raises(ValueError, match="does not line up with .*; it can be read with separator=':'"):
        read_table(tmp_path / "t.csv")
    assert read_table(tmp_path / "t.csv", separator=":")["T of cell"].tolist() == [41, 39]


def test_every_message_that_suggests_a_hint_is_tried():
    tried = [*ADVICE, "{layout:option}", "is unlikely"]  # These have tests of their own.
    advice = [text for text in WORDINGS.values() if ":option}" in text or "{hint}" in text]
    assert len(advice) > 10 and not [text for text in advice if not any(words in text for words in tried)]


def outcome(tmp_path, text, name):
    """A condition's value, or what else tells on which side of a limit a file fell."""
    try:
        curves = read(tmp_path, text)
    except ValueError as error:
        return as_finding(error).code
    if name == "i_sc":
        return float(curves["current"][0, 0])
    return ("doubts" in curves) if name == "doubts" else float(curves[name][0]) if name in curves else None


# A file with a place for one number, what to look at, and the outcomes just below and just above a limit.
LIMITS = {
    "suns": (lambda x: f"Sun level: {x}\nV,I\n{PLAIN}", "irradiance", {45: 45_000, 55: None}),
    "intensity": (lambda x: f"Intensity: {x}\nV,I\n{PLAIN}", "irradiance", {180: None, 220: 220}),
    "millivolts": (lambda x: "E,V,I\n" + rows(x, V, I), "irradiance", {23: None, 27: 27}),
    "two areas": (lambda x: f"Area: 1 cm2\nArea: {x} cm2\nV,I\n{PLAIN}", "area", {1.018: 1, 1.022: None}),
    "two sensors": (lambda x: f"T: 25 C\nT: {x} C\nV,I\n{PLAIN}", "temperature", {27.7: 25, 28.3: None}),
    "a bare t": (lambda x: "t,V,I\n" + rows(x, V, I), "temperature", {4.5: None, 5.5: 5.5}),
    "A/cm²": (lambda x: "V,J\n" + rows(V, I * x / 0.035), "i_sc", {0.055: 0.055, 0.065: 65e-6}),
    "mA/cm²": (lambda x: "V,J\n" + rows(V, I * x / 0.035), "i_sc", {90: 0.09, 110: "large_density"}),
    "A": (
        lambda x: "Area: 1 cm2\nV,I\n" + rows(V, I * x / 0.035),
        "doubts",
        {1.8: True, 2.2: "large_current"},
    ),
    "V": (
        lambda x: "U,I\n" + rows(V / V[-1] * x, I * 200),
        "doubts",
        {1600: False, 2300: True, 2700: "large_voltage"},
    ),
    "V with a density": (lambda x: "U,J (A/cm2)\n" + rows(V / 0.6 * x, I), "doubts", {90: False, 110: True}),
    "power": (lambda x: "V (V),I (A),P (W)\n" + rows(V, I, V * I * x), "doubts", {90: False, 110: True}),
}


@pytest.mark.parametrize("limit", LIMITS)
def test_the_limits_for_numbers_without_a_unit(tmp_path, limit):
    text, name, expected = LIMITS[limit]
    assert {x: outcome(tmp_path, text(x), name) for x in expected} == pytest.approx(expected)


def test_a_dark_sweep_far_into_reverse_keeps_its_leads(tmp_path):
    v = np.linspace(-5, 0.62, 80)
    i = -1e-8 * np.expm1(v / 0.04) - v / 2000
    assert_curves(read(tmp_path, "V,I\n" + rows(v, i)), [(v, i)])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("V,I1,I2,V,I3\n" + rows(V, I, I2, V * 1.1, I3), [(V, I), (V, I2), OWN[2]]),
        ("V (V),V (mV),I (A)\n" + rows(V, V * 1e3, I), [(V, I)]),
    ],
    ids=["the voltage to its left", "one voltage in two units"],
)
def test_more_currents_or_voltages_than_pairs(tmp_path, text, expected):
    assert_clean(read(tmp_path, text), expected)
