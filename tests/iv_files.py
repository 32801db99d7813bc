"""Curves with known points, and a way to write them down, for the readers' tests."""

import numpy as np

import pvlab
from pvlab.curves import points


def curve(light=1.0, count=30, end=1.03):
    """A 0.6 V cell of 35 mA at one sun, from an explicit equation."""
    v = np.linspace(0, 0.6 * end, count)
    return v, 0.035 * (light - np.expm1(v / 0.04) / np.expm1(0.6 / 0.04)) - v / 2000


V, I = curve()  # noqa: E741
I2, I3 = curve(0.6)[1], curve(0.3)[1]


def rows(*columns, sep=",", form="{:.10g}"):
    """One line a point. A column may be one value for all rows; a short one leaves cells empty."""
    count = max(np.size(column) for column in columns)
    cells = [[column] * count if np.ndim(column) == 0 else [*column, *[""] * count] for column in columns]
    return "".join(
        sep.join(x if isinstance(x, str) else form.format(x) for x in row) + "\n"
        for row in list(zip(*cells, strict=False))[:count]
    )


def line(*parts, sep=","):
    return (
        sep.join(x if isinstance(x, str) else f"{x:.10g}" for part in parts for x in np.atleast_1d(part))
        + "\n"
    )


def read(tmp_path, text, name="a.csv", **hints):
    path = tmp_path / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return pvlab.read_curves(path, **hints)


def assert_curves(curves, expected, units="A"):
    assert curves.sizes["curve"] == len(expected), curves["label"].values
    assert curves["current"].attrs["units"] == units
    for k, (v, i) in enumerate(expected):
        np.testing.assert_allclose(points(curves, k), (v, i), rtol=1e-6, atol=1e-9)
