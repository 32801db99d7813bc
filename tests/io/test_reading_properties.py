"""Random curves in random dialects come back as written; damaged files give a result or one clear line."""

import os
import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from iv_files import assert_curves, line, read, rows
from test_reading_checks import DAY, LISTS, OWN, blocks, night
from test_reading_layouts import ONE_CURVE, THREE_CURVES

from pvlab.io import read_table

EXAMPLES = int(os.environ.get("PVLAB_EXAMPLES", 150))
seeded = settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)


def random_curves(rng, count, shared):
    """From a microampere cell to a string, with noise, either way round, on even and uneven grids."""
    v_oc, i_sc = 10 ** rng.uniform(-0.5, 3), 10 ** rng.uniform(-5, 1.3)
    curves = []
    for _ in range(count):
        if not (shared and curves):
            x = np.linspace(0, 1, rng.integers(10, 250)) ** rng.choice([1, 1, 0.6])
            start = rng.choice([0, -0.2])
            x = (start + x * (rng.uniform(1, 1.03) - start))[:: rng.choice([1, -1])]
            v = v_oc * (x + rng.choice([0, 3e-4]) * rng.standard_normal(len(x)))
        sharp = rng.uniform(8, 25)
        y = (
            1
            - np.exp(sharp * (x - 1))
            - rng.uniform(0, 0.1) * x
            + rng.choice([0, 1e-3]) * rng.standard_normal(len(x))
        )
        curves.append((v, i_sc * rng.uniform(0.3, 1) * y))
    return curves


def random_file(rng, layout, curves):
    def pick(*options):
        return options[rng.integers(len(options))]

    sep = pick(",", ";", "\t", " ", "|")
    (v_unit, v_scale), (i_unit, i_scale) = (
        pick(("V", 1), ("mV", 1e3)),
        pick(("A", 1), ("mA", 1e3), ("µA", 1e6)),
    )
    style, case = pick("{}({})", "{} [{}]", "{}/{}", "{}_{}"), pick(str, str.lower, str.upper)
    v_name = case(style.format(pick("V", "U", "Voltage", "Ewe", "Spannung", "Bias"), v_unit))
    i_name = (
        case(style.format(pick("I", "Current", "<I>", "Strom", "Courant"), i_unit))
        .replace("Μ", "µ")
        .replace("μ", "µ")
    )
    sign = pick(1, -1)
    written = [(v * v_scale, sign * i * i_scale) for v, i in curves]
    if layout == "pairs":
        sep = sep.replace(" ", "\t")
        tables = [[(name, x) for pair in written for name, x in zip((v_name, i_name), pair, strict=True)]]
    elif layout == "shared":
        tables = [[(v_name, written[0][0]), *((i_name, i) for _, i in written)]]
    else:
        order = rng.permutation(5)[: pick(2, 3, 4, 5, 5)].tolist()
        order += [k for k in (0, 1, 2)[: 2 + (layout == "long")] if k not in order]
        every = [
            [
                (v_name, v),
                (i_name, i),
                ("curve", f"c{k}"),
                ("time(s)", 0.1 * np.arange(len(v))),
                ("P(W)", v * i),
            ]
            for k, (v, i) in enumerate(written)
        ]
        tables = [[columns[k] for k in order] for columns in every]
    header = sep.join(name for name, _ in tables[0]) + "\n"
    form, mark = pick("{:.10g}", "{:.9E}", "{:+.9e}", '"{:.10g}"'), "." if sep == "," else pick(".", ",")
    bodies = [rows(*(x for _, x in table), sep=sep, form=form).replace(".", mark) for table in tables]
    text = header + (header if layout == "blocks" else pick("", "\n")).join(bodies)
    text = text.replace("\n", pick("\n", "\n", sep + "\n", " \n"))
    text = (
        pick("", "My cell\n\n", "# one\n# two\n", f"Operator{sep}X\nRun{sep}12\n")
        + text
        + pick("", "\n\n", "End\n")
    )
    return text.replace("\n", pick("\n", "\r\n", "\r")).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))


@seeded
@given(seeds, st.sampled_from(["long", "blocks", "pairs", "shared"]), st.integers(1, 4))
def test_round_trip(tmp_path_factory, seed, layout, count):
    rng = np.random.default_rng(seed)
    curves = random_curves(rng, count, shared=layout == "shared")
    assert_curves(read(tmp_path_factory.getbasetemp(), random_file(rng, layout, curves)), curves)


SAMPLES = [text.encode() for text in (*ONE_CURVE.values(), *THREE_CURVES.values())]
SAMPLES += [f"t,{names}\n".encode() + 2 * f"a,{cells(*OWN[0])}\n".encode() for names, cells in LISTS.values()]
SAMPLES += [blocks(order, list(order)).encode() for order in ("vip", "ivp")]
SAMPLES += [(line("time", OWN[0][0]) + night(9) + DAY).encode()]
PIECES = [
    b"",
    b"\n",
    b",",
    b";",
    b"\t",
    b" ",
    b'"',
    b"#",
    b"\0",
    b"\xff",
    b"-",
    b"e999",
    b"V",
    b"I,V\n",
    b"nan",
    b"[",
    b"1/2/24",
]


@seeded
@given(seeds)
def test_damaged_files(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    content = SAMPLES[rng.integers(len(SAMPLES))]
    for _ in range(rng.integers(1, 6)):
        at, length = int(len(content) * rng.random() ** 3), rng.choice([0, 0, 1, 1, 5, 60, 10_000])
        piece, other = PIECES[rng.integers(len(PIECES))], SAMPLES[rng.integers(len(SAMPLES))]
        content = rng.choice(
            np.array(
                [
                    content[:at] + piece + content[at + length :],
                    content[:at] + other,
                    content.replace(content[at : at + 1] or b"0", piece),
                ],
                object,
            ),
            p=[0.8, 0.1, 0.1],
        )
    folder = tmp_path_factory.getbasetemp()
    for reader in (lambda: read(folder, content)["voltage"], lambda: read_table(folder / "a.csv")):
        try:
            with warnings.catch_warnings(action="error"):
                assert reader().ndim == 2
        except ValueError as error:
            origin = error
            while origin.__context__:
                origin = origin.__context__
            # Raised on purpose, by the package: not passed on from a library or from Python itself.
            trace = origin.__traceback__
            while trace.tb_next:
                trace = trace.tb_next
            assert "pvlab" in trace.tb_frame.f_globals["__name__"] or "may hold a decimal" in str(error), (
                content
            )
            assert "a.csv" in str(error) and "\n" not in str(error)
