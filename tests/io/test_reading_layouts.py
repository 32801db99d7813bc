"""Each file here is made up, after the manner of some instrument or program, from known points."""

import numpy as np
import pytest
from iv_files import I2, I3, I, V, assert_curves, curve, line, read, rows

N = np.arange(len(V))
T = 0.05 * N
PLAIN = rows(V, I)
CLOCK = [f"2024-03-15 12:00:{k // 4:02d}" for k in N]


def comma(text):
    return text.replace(".", ",")


@pytest.mark.parametrize(
    ("header", "v_scale", "i_scale"),
    [
        ("V,I", 1, 1),
        ("VOLTS,AMPS", 1, 1),
        ("u,i", 1, 1),
        ("voltage_v,current_ma", 1, 1e3),
        ("VoltageV,CurrentmA", 1, 1e3),
        ("Voltage [mV],Current [µA]", 1e3, 1e6),
        ("VOLTAGE (MV),CURRENT (UA)", 1e3, 1e6),
        ("Ewe/V,<I>/mA", 1, 1e3),
        ("E / V,I / nA", 1, 1e9),
        ("Spannung in mV,Stromstärke in mA", 1e3, 1e3),
        ("Tension (V),Intensité (mA)", 1, 1e3),
        ("Voltaje (V),Corriente (mA)", 1, 1e3),
        ("電圧（Ｖ）,電流（ｍＡ）", 1, 1e3),
        ("WE(1).Potential (V),WE(1).Current (A)", 1, 1),
        ("Potential vs. Ag/AgCl (mV),Current (milliamps)", 1e3, 1e3),
        ("Vmeas,Imeas", 1, 1),
        ("Voltage V,Current M A", 1, 1e3),
        ("U (V),I(U)", 1, 1),
        ("U_V,I_mA", 1, 1e3),
        ("AnodeV,AnodeI", 1, 1),
        ("SMU-1 Voltage (V)[1],SMU-1 Current (mA)[1]", 1, 1e3),
        ("Module voltage,Module current", 1, 1),
        ("V_A,I_A", 1, 1),
        ("VmV,ImA", 1e3, 1e3),
        ("Ua,Ia", 1, 1),
        ("Voltage sensor (V),Current sensor (mA)", 1, 1e3),
        ("Bias (V),Isc (mA)", 1, 1e3),
        ("P3HT_2R_V_L,P3HT_2R_I_L", 1, 1),
        ("mV,mA", 1e3, 1e3),
        ("[V],[mA]", 1, 1e3),
        ("Source (V),Reading (mA)", 1, 1e3),
        ("Voltage,Current\nmV,mA", 1e3, 1e3),
        ("Voltage,Current\nV,mA\nfirst run,first run", 1, 1e3),
        ("Cell 3,\nVoltage (V),Current (mA)", 1, 1e3),
        ('"Voltage\n(V)","Current\n(mA)"', 1, 1e3),
        ("# Voltage (V), Current (mA)", 1, 1e3),
        ("# voltage current_mA", 1, 1e3),
        ("V (V),I (mA)\n-----,-----", 1, 1e3),
        ("x,Current (mA)", 1, 1e3),
        ("Voltage (mV),Sample 7", 1e3, 1),
        ("x,y", 1, 1),
        ("Column 1: Voltage [V]\nColumn 2: Current [mA]\n**Data**", 1, 1e3),
    ],
)
def test_names_and_units(tmp_path, header, v_scale, i_scale):
    assert_curves(read(tmp_path, f"{header}\n{rows(V * v_scale, I * i_scale)}"), [(V, I)])


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("J (mA/cm2)", 1e3),
        ("J [mA cm⁻²]", 1e3),
        ("j / mA.cm-2", 1e3),
        ("J_mAcm2", 1e3),
        ("Current density (A/cm^2)", 1),
        ("Stromdichte [A/m²]", 1e4),
        ("Current (mA/cmÂ²)", 1e3),
        ("J (µA/sq cm)", 1e6),
        ("50% Sun (mA/cm2)", 1e3),
        ("J (мА/см²)", 1e3),
        ("J", 1e3),
        ("J", 1),
    ],
)
def test_a_density_stays_per_area_until_the_area_is_known(tmp_path, name, scale):
    text = f"V,{name}\n{rows(V, I * scale)}"
    assert_curves(read(tmp_path, text), [(V, I)], "A/cm²")
    assert_curves(read(tmp_path, text, area=0.25), [(V, I / 4)])
    assert_curves(read(tmp_path, f"Active area: 50 mm²\n{text}"), [(V, I / 2)])
    assert_curves(read(tmp_path, f"Active area: 50 mm²\n{text}", area=2), [(V, I * 2)])


ONE_CURVE = {
    "no header": PLAIN,
    "no header, current first": rows(I, V),
    "no header, negative current first": rows(-I, V, sep=" "),
    "no header, index and power": rows(N, V, I, V * I),
    "no header, preamble with numbers": f"Run 12\n25.0,1000,3\nArea,0.16\n{PLAIN}",
    "decimal commas": "U;I\n" + comma(rows(V, I, sep=";")),
    "decimal commas and spaces": comma(rows(V, I, sep="  ")),
    "quoted decimal commas": "V,I\n" + comma(rows(V, I, sep="@", form='"{:.10g}"')).replace("@", ","),
    "bars": "| V | I |\n|---|---|\n" + rows("", V, I, "", sep=" | "),
    "padded with tabs": "Voltage\tCurrent (mA)\n" + rows(V, I * 1e3, sep="\t\t"),
    "aligned": "  Time (s)  Voltage (V)  Current (mA)\n" + rows(T, V, I * 1e3, sep="", form="{:18.9e}"),
    "spaced names": "t / s U / mV I / mA\n" + rows(T, V * 1e3, I * 1e3, sep=" "),
    "a date and a time under one name": "Time V I\n" + rows(CLOCK, V, I, sep=" "),
    "row names": '"V" "I"\n' + rows([f'"{k + 1}"' for k in N], V, I, sep=" "),
    "a data frame's index": ",I,V\n" + rows(N, I, V),
    "an index called i": "i,V,I\n" + rows(N, V, I),
    "trailing separators": "V;I;;\n" + rows(V, I, "", "", sep=";") + ";;;\n",
    "separator line": "sep=;\nV;I\n" + rows(V, I, sep=";"),
    "fortran exponents": rows(V, I, sep=" ", form="{:.9E}").replace("E", "D"),
    "typographic minus": "V,I\n" + rows(V, -I).replace("-", "−"),
    "units in cells": "a,b\n" + rows([f"{x * 1e3:.9f} mA" for x in I], [f"{x:.9f}V" for x in V]),
    "thousands": "V (mV);I (uA)\n" + comma(rows(V * 1e3, I * 1e6, sep=";", form="{:_.5f}")).replace("_", "."),
    "comments, blank rows": f"V,I\n# start\n{rows(V[:9], I[:9])}\n# 0.1,0.2\n\n{rows(V[9:], I[9:])}# end\n",
    "header on every page": f"V,I\n{rows(V[:14], I[:14])}V,I\n{rows(V[14:], I[14:])}",
    "footer": f"V,I\n{PLAIN}Total,12.5\nIsc,Voc\n0.035,0.6\nEnd of file\n",
    "total under a text column": "Note,V,I\n" + rows("ok", V, I) + "Total,9.2,0.8\n",
    "another table below": f"V,I\n{PLAIN}\nTime (s),Power (W)\n" + rows(T, T + 1),
    "another table above": "Time (s),Voltage (V)\n" + rows(T, 0.6 - T / 99) + f"\nV,I\n{PLAIN}",
    "settings above": f"Voltage,Current\n0.7,0.1\n\nV,I\n{PLAIN}",
    "summary on the right": "V,I,,Result,Value\n" + rows(V, I, "", ["Isc", "Voc"], [0.035, 0.6]),
    "summary on the right, spaces": "V I\n" + rows(V, I, ["Isc", "Voc"], [0.035, 0.6], sep=" "),
    "summary on the left": ",,,V,I\n" + rows(["Isc", "Voc", "FF"], [0.035, 0.6, 0.7], "", V, I),
    "set and measured": "V set (V),V meas (V),I (A),P (W)\n" + rows(V.round(1), V, I, V * I),
    "current and density": "V,J (mA/cm2),I (mA),I (A)\n" + rows(V, I * 5e3, I * 1e3, I),
    "measured and corrected": "Time[us],Umeas[V],Imeas[A],Irrad.[kW/m²],Ucorr[V],Icorr[A]\n"
    + rows(N * 10, V, I, 0.99, V * 1.01, I * 1.01),
    "a current logged as a voltage": "Umeas[V],Imeas[V],Ucorr[V],Icorr[A]\n" + rows(V * 0.99, I / 10, V, I),
    "a monitor cell": "V,I,Ref cell current (A),Pyranometer (mV),I std (A)\n" + rows(V, I, 0.1, 8.1, I / 99),
    "a coarse clock and a range": "Timestamp,Range,V,I,T\n"
    + rows(CLOCK, ["lo"] * 20 + ["hi"] * 10, V, I, 25 + N // 8 / 10),
    "potentiostat": "ASCII FILE\nNb header lines : 4\n\n"
    "mode\ttime/s\tcontrol/V\tEwe/V\t<I>/mA\tcycle number\tEce/V\tI Range\n"
    + comma(rows(2, T, V.round(2), V, -I * 1e3, 1.0, -V / 9, 41, sep="\t")),
    "indented, with an open-circuit table": "TAG\tCV\nOCV\tTABLE\t4\n\tPt\tT\tVf\tVm\n\t#\ts\tV vs. Ref.\tV\n"
    + rows("", N[:4], T[:4], 0.6, 0.6, sep="\t")
    + "CURVE\tTABLE\n\tPt\tT\tVf\tIm\tVu\tSig\tIERange\tOver\n\t#\ts\tV vs. Ref.\tA\tV\tV\t#\tbits\n"
    + rows("", N, T, V, -I, 0.0, V.round(2), 9, "...........", sep="\t"),
    "a buffer with unit columns": "Style,Standard\nCapacity,100000\nCount,30\n"
    "Reading,Unit,Range Digits,Limit1 High,Value,Unit,Source Limit,Date,Time\n"
    + rows(-I, "Amp DC", 0.1, "F", V, "Volt DC", "F", "03/15/2024", [x[11:] for x in CLOCK]),
    "measurement file": "Separator\tTab\n***End_of_Header***\nChannels\t2\t\t\nSamples\t30\t30\t\n"
    "Y_Unit_Label\tVolts\tAmps\t\nX0\t0.0\t0.0\t\nDelta_X\t1.0\t1.0\t\n***End_of_Header***\t\t\t\n"
    "X_Value\tVoltage\tCurrent\tComment\n" + rows("", V, I, sep="\t"),
    "no unit, but a stated Jsc": "Area = 0.5 cm2\nJsc (mA/cm2)\t-70.0\nVoltage\tCurrent1\n"
    + rows(V, -I * 2e3, sep="\t"),
    "no unit, but a stated Voc and Isc": "Voc: 0.6 V\nIsc: 0.035 A\n" + rows(V * 1e3, I * 1e3),
    "units above the table": "Units: V, mA\nVoltage,Current\n" + rows(V, I * 1e3),
    "axes above the table": "X axis: Voltage (mV)\nY axis: Current (mA)\n" + rows(V * 1e3, I * 1e3),
    "no header, conditions first": f"1000,25\n{PLAIN}",
    "no header, a count first": f"30,1\n{PLAIN}",
    "no header, a meter's five readings": rows(V, -I, 9.91e37, T + 1234.5, 21508, form="{:+.9E}"),
    "a long spectrum above": "Wavelength (nm),EQE\n" + rows(np.arange(300, 900), 0.8) + f"V,I\n{PLAIN}",
    "a summary below, with ids": "id,V,I\n"
    + rows("a", V, I)
    + "id,Isc,Voc\n"
    + rows(list("abcdef"), 0.03, 0.6),
    "a line for each column": "Label1:\tVoltage\t[V]\nLabel2:\tCurrent\t[mA]\nLabel3:\tMonitor\t[V]\nData\n"
    + rows(V, I * 1e3, 2.5, sep="\t"),
    "a comment for each column": "# Column 1: Time (s)\n# Column 2: Voltage (V)\n# Column 3: Current (A)\n"
    + rows(T, V, I, sep="\t"),
    "a far longer column beside it": "V\tI\tTemp\n" + rows(V, I, np.full(2000, 25.5), sep="\t"),
    "a total and its parts": "Area: 1 cm2\nv(V),jtot(A/cm2),j_total_rec(A/cm2),j_SRH(A/cm2)\n"
    + rows(V, -I, 0.04 - I, 0.038 - I),
    "a monitor's voltage and current": "Umod,Imod,Uref,Iref\n" + rows(V, I, 0.1 + np.sin(9 * N) / 1e4, 0.2),
    "a load from short to open": "R (ohm),V,I\n" + rows(["short", *(V / I)[1:-1], "Open circuit"], V, I),
    "a power and a load are no currents": "V,P,R,Cell\n" + rows(V, V * I, V / abs(I), I),
    "padded with zeros": f"V,I\n{PLAIN}" + "0,0\n" * 40,
    "padded with one zero": f"V,I\n{PLAIN}0,0\n",
    "values before their names": "V,J,I,Value,Meaning\n"
    + rows(V, I * 2e3, I * 1e3, [0.6, 70, 0.5], ["Voc (V)", "Jsc (mA/cm2)", "Cell area (cm2)"]),
    "no unit, nor has the stated Jsc": rows(V, I * 2e3) + "70,Jsc\n0.5,Area\n",
    "reversed leads": "V,I\n" + rows(-V, -I),
    "reversed voltage": "V,I\n" + rows(-V, I),
    "two rows": line(V) + line(I),
    "two named rows": "My cell\n"
    + line("Voltage (mV)", V * 1e3)
    + line("Current (mA)", I * 1e3)
    + line("Power (W)", V * I),
}


@pytest.mark.parametrize("case", ONE_CURVE)
def test_one_curve(tmp_path, case):
    assert_curves(read(tmp_path, ONE_CURVE[case]), [(V, I)])


def long(header, *keys):
    return header + "\n" + "".join(rows(key, V, i) for key, i in zip(keys, (I, I2, I3), strict=True))


def across(*leads):
    return "".join(line(*lead, *points) for lead, points in zip(leads[::2], leads[1::2], strict=True))


NUMBERED = [f"V{k}" for k in N], [f"I{k}" for k in N]
THREE_CURVES = {
    "id": long("curve,V,I", 1, 2, 3),
    "text id": long("Pixel,V,I", "a", "b", "c"),
    "unknown id": long("Position,V,I", "left", "middle", "right"),
    "id on the first row only": long("Sample,V,I", ["a"], ["b"], ["c"]),
    "time": long("time,V,I", *CLOCK[:12:4]),
    "irradiance": long("G (W/m2),V,I", 1000, 600, 300),
    "id without a header": long("", 1, 2, 3),
    "interleaved": "id,V,I\n"
    + rows(np.tile(["a", "b", "c"], len(V)), np.repeat(V, 3), np.ravel([I, I2, I3], "F")),
    "a point counter is no id": long("Sample,V,I", N, N, N),
    "one after another": "V,I\n" + rows(np.tile(V, 3), np.r_[I, I2, I3]),
    "blocks": "".join(f"Sweep {k}\nV,I\n{rows(V, i)}\n" for k, i in enumerate((I, I2, I3))),
    "blocks under one header": "V,I\n"
    + "".join(f"Cell {k}\n{rows(V, i)}" for k, i in enumerate((I, I2, I3))),
    "blocks without a header": "\n\n".join(rows(V, i, sep=" ") for i in (I, I2, I3)),
    "blocks, other units": f"V,I\n{PLAIN}V (V),I (mA)\n{rows(V, I2 * 1e3)}I (A),V (mV)\n{rows(I3, V * 1e3)}",
    "samples' names": "V,I_control (A),I_target (A),I_new (A)\n" + rows(V, I, I2, I3),
    "rows of voltages, then currents": "".join(line(V, i) for i in (I, I2, I3)),
    "pairs": "V1,I1,V2,I2,V3,I3\n" + rows(V, I, V, I2, V, I3),
    "pairs with equal names": "a,,b,,c,\nI,V,I,V,I,V\n" + rows(I, V, I2, V, I3, V),
    "voltages, then currents": "V_a,V_b,V_c,I_a,I_b,I_c\n" + rows(V, V, V, I, I2, I3),
    "triples": "V,I,P,V,I,P,V,I,P\n" + rows(V, I, V * I, V, I2, V * I2, V, I3, V * I3),
    "pairs without a header": rows(V, I, V, I2, V, I3),
    "shared voltage": "V,I1 (mA),I2 (mA),I3 (mA)\n" + rows(V, I * 1e3, I2 * 1e3, I3 * 1e3),
    "shared voltage, pixels": "Voltage,A,B,C\n" + rows(V, I, I2, I3),
    "shared voltage, numbers": "V,1000,600,300\n" + rows(V, I, I2, I3),
    "shared voltage, units below": "U,a_rev,a_for,b_rev\n[V],[mA],[mA],[mA]\n"
    + rows(V, I * 1e3, I2 * 1e3, I3 * 1e3),
    "shared voltage, names like quantities": "V,P1,RS,G\n" + rows(V, I, I2, I3),
    "shared voltage, pixels like quantities": "V,A,B,G\n" + rows(V, I, I2, I3),
    "shared voltage, materials": "Area: 1 cm2\nV,E (A/cm2),V2O5 (A/cm2),Ref (A/cm2)\n" + rows(V, I, I2, I3),
    "shared voltage, ages": "V,I new,I after 5 min,I after 30 min\n" + rows(V, I, I2, I3),
    "shared voltage, tabs and spaces": "# voltage   P3HT_a.dat\tb.dat\tc.dat\n"
    + rows(V, I, I2, I3, sep="\t"),
    "one unit above samples": ",Current (mA),,\nVoltage,Trial 1,Trial 2,Trial 3\n"
    + rows(V, I * 1e3, I2 * 1e3, I3 * 1e3),
    "one unit above conditions": "Voltage,I (mA),,\nV,1000 W/m2,600 W/m2,300 W/m2\n"
    + rows(V, I * 1e3, I2 * 1e3, I3 * 1e3),
    "scans' initials": "V_FS,I_FS,V_RS,I_RS,V_R,I_R\n" + rows(V, I, V, I2, V, I3),
    "a sample called reference": "Reference,,b,,c,\nV,I,V,I,V,I\n" + rows(V, I, V, I2, V, I3),
    "each padded with zeros": "V,I\n" + "".join(rows(V, i) + "0,0\n" * 5 for i in (I, I2, I3)),
    "shared voltage without a header": rows(V, I, I2, I3),
    "rows under numbered names": line("id", *NUMBERED)
    + line("a", V, I)
    + line("b", V, I2)
    + line("c", V, I3),
    "rows under voltages": line("curve", V) + line(1, I) + line(2, I2) + line(3, I3),
    "rows under voltages, with conditions": line("time", "G", V)
    + "".join(line(CLOCK[4 * k], 900, i) for k, i in enumerate((I, I2, I3))),
    "alternating rows": "".join(line(V) + line(i) for i in (I, I2, I3)),
    "alternating named rows": "".join(
        line(k, "V", V) + line(k, "I", i) for k, i in zip("xyz", (I, I2, I3), strict=True)
    ),
    "lists in cells": "id,voltage,current\n"
    + "".join(f'{k},"{V.tolist()}","{i.tolist()}"\n' for k, i in enumerate((I, I2, I3))),
}


@pytest.mark.parametrize("case", THREE_CURVES)
def test_three_curves(tmp_path, case):
    curves = read(tmp_path, THREE_CURVES[case])
    assert_curves(curves, [(V, I), (V, I2), (V, I3)])
    assert len(set(curves["label"].values)) == 3


@pytest.mark.parametrize("sep", [",", "\t", " "])
def test_pairs_of_unequal_length(tmp_path, sep):
    table = rows(V[:20], I2[:20], V, I, sep="@", form="{:17.9e}")
    table = table.replace("@@", " " * 36).replace("@", " ") if sep == " " else table.replace("@", sep)
    curves = read(tmp_path, sep.join(["V1", "I1", "V2", "I2"]) + "\n" + table)
    assert_curves(curves, [(V[:20], I2[:20]), (V, I)])
    assert list(curves["notes"].values) == ["", ""]


@pytest.mark.parametrize("repeated", [False, True])
def test_there_and_back(tmp_path, repeated):
    back = slice(None, None, -1) if repeated else slice(-2, None, -1)
    text = "V,I\n" + rows(np.r_[V, V[back]], -np.r_[I, I2[back]])
    curves = read(tmp_path, text)
    assert_curves(curves, [(V, I), (V[back], I2[back])])
    assert list(curves["label"].values) == ["a.csv: sweep 1 (forward)", "a.csv: sweep 2 (reverse)"]
    assert read(tmp_path, text, split_sweeps=False).sizes["curve"] == 1


@pytest.mark.parametrize("fault", ["noise", "pile-up", "stray", "voc first", "return to zero", "shuffled"])
def test_one_untidy_sweep_stays_one(tmp_path, fault):
    rng = np.random.default_rng(1)
    v, i = curve(count=300, end=1.0)
    order = {
        "pile-up": np.r_[:300, [299] * 400],
        "stray": np.r_[:200, 0, 200:300],
        "voc first": np.r_[299, :300],
        "return to zero": np.r_[:300, 0],
        "shuffled": rng.permutation(300),
    }.get(fault, np.arange(300))
    v, i = v[order] + rng.normal(0, 0.015 if fault == "noise" else 0.002, len(order)), i[order]
    assert_curves(read(tmp_path, "V,I\n" + rows(v, i)), [(v, i)])


def test_pairs_in_uneven_steps(tmp_path):
    uneven = N[np.isin(N % 7, (0, 1, 4)) | (N > 24)]
    expected = [(V[uneven], I[uneven]), (V[uneven] * 0.9, I2[uneven])]
    assert_curves(read(tmp_path, rows(*expected[0], *expected[1])), expected)


def test_tracking_the_maximum_power_is_not_cut_into_sweeps(tmp_path):
    dither = np.sin(np.arange(300) / 3)
    assert read(tmp_path, "V,I\n" + rows(0.5 + 0.01 * dither, 0.03 - 0.001 * dither)).sizes["curve"] == 1


def test_a_module_is_not_doubted_for_an_area_without_a_unit(tmp_path):
    assert_curves(read(tmp_path, "Area: 1.63\nV,I\n" + rows(V * 60, I * 250)), [(V * 60, I * 250)])


def test_a_dark_sweep_may_end_at_zero(tmp_path):
    v, i = V[::-1], curve(0)[1][::-1]
    assert_curves(read(tmp_path, "V,I\n" + rows(v, i)), [(v, i)])


@pytest.mark.parametrize(
    ("preamble", "area"),
    [
        ("Cell size: 4 x 5 mm", 0.2),
        ("Area: 2 cm × 3 cm", 6),
        ("Area: 16 ± 1 mm²", 0.16),
        ("Cell area (cm2): 1.0\nMask area (cm2): 0.09", 0.09),
        ("Cell size: 125 mm", None),
        ("2. Area", None),
        ("Cell size: 4 x 5", None),
        ("Cell size: 4 mm x 5 cm", None),
    ],
)
def test_a_length_is_no_area(tmp_path, preamble, area):
    curves = read(tmp_path, f"{preamble}\nV,J (A/cm2)\n{PLAIN}")
    assert_curves(curves, [(V, I * (area or 1))], "A" if area else "A/cm²")


@pytest.mark.parametrize(("header", "encoding"), [("U, В;I, мА", "cp1251"), ("电压(伏);电流(毫安)", "gbk")])
def test_units_in_other_scripts(tmp_path, header, encoding):
    assert_curves(read(tmp_path, f"{header}\n{rows(V, I * 1e3, sep=';')}".encode(encoding)), [(V, I)])


def test_many_pairs_are_not_taken_for_rows(tmp_path):
    expected = [(V[::-1] * k, I[::-1]) for k in range(1, 7)]
    text = ",".join(f"V{k},I{k}" for k in range(6)) + "\n" + rows(*(x for pair in expected for x in pair))
    assert_curves(read(tmp_path, text), expected)


@pytest.mark.parametrize("mark", ["", "nan"])
@pytest.mark.parametrize("ids", ["ab", "12"])
def test_a_failed_first_curve_keeps_its_place(tmp_path, mark, ids):
    curves = read(tmp_path, "id,V,I (mA)\n" + rows(ids[0], V, mark) + rows(ids[1], V, I * 1e3))
    assert_curves(curves, [([], []), (V, I)])
    assert "no points" in curves["notes"].values[0]


def test_dark_sweeps_are_kept(tmp_path):
    dark = curve(0)[1]
    curves = read(tmp_path, "Irradiance: 1 sun\nVdark,Idark,Vlight,Ilight\n" + rows(V, -dark, V, -I))
    assert_curves(curves, [(V, dark), (V, I)])
    assert list(curves["irradiance"].values) == [0, 1000]


def test_absolute_currents_get_their_sign_back(tmp_path):
    v, i = curve(count=80, end=1.06)
    curves = read(tmp_path, "V,I\n" + rows(v, np.abs(i)))
    assert_curves(curves, [(v, i)])
    assert "absolute" in curves["notes"].item()


@pytest.mark.parametrize("preamble", ["", "Compliance [mA]: 50\n"])
def test_points_at_the_compliance_limit_are_left_out_and_counted(tmp_path, preamble):
    v, i = curve(count=60, end=1.3)
    free = i > -0.05
    text = preamble + "V,I\n" + rows(v[::-1], -np.maximum(i, -0.05 + 1e-7 * np.cos(v * 99))[::-1])
    curves = read(tmp_path, text)
    assert_curves(curves, [(v[free][::-1], i[free][::-1])])
    assert f"{np.count_nonzero(~free)} points at the compliance limit" in curves["notes"].item()
    assert read(tmp_path, text, compliance=np.inf).sizes["point"] == 60
    assert read(tmp_path, text, compliance=0.04).sizes["point"] == np.count_nonzero(i > -0.04)


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "#DIV/0!", "9.91E+37", "-9999", "inf", "about 0.03"])
def test_a_point_without_a_number_is_left_out_and_reported(tmp_path, mark):
    curves = read(tmp_path, "V,I\n" + rows(V, [*I[:7], mark, *I[8:]]))
    assert_curves(curves, [(np.delete(V, 7), np.delete(I, 7))])
    assert "1 point without" in curves["notes"].item() or "line 9" in curves.attrs["inferred"]


@pytest.mark.parametrize(
    "text",
    [
        "Cell area [cm2]:,4\nIntensity [mW/cm2]:,80\nTemperature ('C),35\nCells in series,2\n{}",
        "# area = 400 mm^2, irradiance = 0.8 suns, T = 308.15 K, Ns = 2\n{}",
        "Fläche: 4,0 cm²\nEinstrahlung: 800 W/m²\nModultemperatur: 35,0 °C\nZellen in Serie: 2\n{}",
        "Area (m2),Irradiance (kW/m2),Tcell (F),Cells\n0.0004,0.8,95,2\n\n{}",
        "Area,Irradiance,Temperature,Cells\ncm2,W/m2,degC,\n4,800,35,2\n\n{}",
        "Area,4,[cm²]\nAmbient temperature,20\nReference cell area,1\nTemperature coefficient,-0.4\n"
        "Measured at 35 °C, 800 W/m²\nNumber of cells,2\n{}",
        "Area,4\nIrradiance 1,800\nTemperature 1 (deg C),35\nTemperature 2 (deg C),\nCells,2\n{}",
        "{}Area (cm2),4\nIrradiance (W/m2),800\nTemperature (C),35\nCells,2\n",
    ],
)
def test_conditions_around_the_table(tmp_path, text):
    curves = read(tmp_path, text.format("V,J (mA/cm2)\n" + rows(V, I * 250)))
    assert_curves(curves, [(V, I)])
    found = [curves[name].item() for name in ("area", "irradiance", "temperature", "cells_in_series")]
    assert found == pytest.approx([4, 800, 35, 2])


@pytest.mark.parametrize(
    "text",
    [
        "id,Tamb,Tcell (K),V,I\n" + rows(1, 9, 298.15, V, I) + rows(2, 9, 323.15, V, I2),
        f"T = 25 C\nV,I\n{PLAIN}T = 50 C\nV,I\n{rows(V, I2)}",
        f"V,I\n{PLAIN}Temperature: 25 C\nV,I\n{rows(V, I2)}Temperature: 50 C\n",
        f"V,I\n# T = 25 C\n{PLAIN}# T = 50 C\n{rows(V, I2)}",
        ",b,a\nTemperature (°C),50,25\nV,I_a (A),I_b (A)\n" + rows(V, I, I2),
        "V,I (A) 25°C,I (A) 50°C\n" + rows(V, I, I2),
        "V1,I1,T1,V2,I2,T2\n" + rows(V, I, 25, V, I2, 50),
        line("Temperature", *NUMBERED) + line(25, V, I) + line(50, V, I2),
    ],
    ids=range(8),
)
def test_each_curve_gets_its_own_temperature(tmp_path, text):
    curves = read(tmp_path, text)
    assert_curves(curves, [(V, I), (V, I2)])
    assert curves["temperature"].values == pytest.approx([25, 50])


def test_a_summary_beside_the_table_gives_conditions(tmp_path):
    curves = read(tmp_path, "V,J (A/cm2),,,\n" + rows(V, I, "", ["Operator", "Area (cm2)"], ["nobody", 2]))
    assert_curves(curves, [(V, 2 * I)])


@pytest.mark.parametrize(
    "stamp",
    ["2024-03-15T13:04:05", "15.03.2024 13:04:05", "3/15/2024 1:04:05 PM", "15-Mar-2024 13:04:05",
     "2024-03-15 18:34:05+05:30", "2024-03-15T13:04:05Z", "1710507845", "1710507845000"],
)  # fmt: skip
def test_times(tmp_path, stamp):
    assert read(tmp_path, "time,V,I\n" + rows(stamp, V, I))["time"].values == np.datetime64(
        "2024-03-15T13:04:05"
    )


def test_an_ambiguous_date_is_not_guessed(tmp_path):
    text = f"Date: 01/02/2024\nTime: 10:00\nV,I\n{PLAIN}"
    curves = read(tmp_path, text)
    assert "time" not in curves and "day_first=" in curves.attrs["inferred"]
    assert read(tmp_path, text, day_first=True)["time"].values == np.datetime64("2024-02-01T10:00")
    assert read(tmp_path, text, day_first=False)["time"].values == np.datetime64("2024-01-02T10:00")


@pytest.mark.parametrize(
    ("text", "cause", "hints"),
    [
        (rows(T, V, I), "voltage_column=", {"voltage_column": 2, "current_column": 3}),
        (rows(V, I, I * 250), "current_column=", {"voltage_column": 1, "current_column": "2"}),
        ("V1,V2,I\n" + rows(V / 2, V, I), "voltage_column=", {"voltage_column": "v2"}),
        ("V,I (10^-3 A)\n" + rows(V, I * 1e3), "current_unit=", {"current_unit": "mA"}),
        ("V,I (?A)\n" + rows(V, I * 1e6), "current_unit=", {"current_unit": "uA"}),
        ("Area: 1 cm2\nV,I\n" + rows(V, I * 1e3), "current_unit=", {"current_unit": "mA"}),
        ("V,J\n" + rows(V, I * 1e4), "current_unit=", {"current_unit": "A/m2", "area": 1}),
        (
            "Time (s),Power (W)\n" + PLAIN,
            "voltage_column=",
            {"voltage_column": 1, "current_column": 2, "voltage_unit": "V", "current_unit": "A"},
        ),
    ],
    ids=range(8),
)
def test_an_ambiguous_file_names_the_hint_that_settles_it(tmp_path, text, cause, hints):
    with pytest.raises(ValueError, match=f"^a.csv: .*{cause}"):
        read(tmp_path, text)
    assert_curves(read(tmp_path, text, **hints), [(V, I)])


def test_commas_in_two_roles_are_refused(tmp_path):
    with pytest.raises(ValueError, match="both between columns and as decimal marks"):
        read(tmp_path, "V,I\n" + comma(rows(V, I, form="{:.4f}")))


def test_a_lone_mark_that_may_group_thousands_is_not_guessed(tmp_path):
    milliamps = np.round(I * 3e4)
    text = "V\tI (mA)\n" + rows(V, [f"{x:,.0f}" for x in milliamps], sep="\t")
    with pytest.raises(ValueError, match=r"'1,050'.*decimal="):
        read(tmp_path, text)
    assert_curves(read(tmp_path, text, decimal="."), [(V, milliamps / 1e3)])


def test_assumptions_are_recorded(tmp_path):
    inferred = read(tmp_path, rows(V, -I)).attrs["inferred"]
    for words in (
        "judged by the numbers",
        "read as V, an assumption",
        "read as A, an assumption",
        "sign was changed",
    ):
        assert words in inferred


def test_hints_override(tmp_path):
    text = "Temperature: 30 C\nrun,V1 (V),I1 (A),V2 (V),I2 (A)\n" + rows(N // 15, V, I, V * 2, I2)
    curves = read(
        tmp_path, text, current_column="I2", curve_column="none", voltage_unit="mV", sign=-1, temperature=40
    )
    assert_curves(curves, [(V / 500, -I2)])
    assert curves["temperature"].item() == 40
    halves = read(tmp_path, text, voltage_column=2, curve_column="run", irradiance=[5, 6])
    assert_curves(halves, [(V[:15], I[:15]), (V[15:], I[15:])])
    assert list(halves["irradiance"].values) == [5, 6]
