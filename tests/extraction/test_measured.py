"""Key points from the points alone, against pvlib's curves and its ASTM E1036."""

import numpy as np
import pytest
from pvlib import pvsystem
from pvlib.ivtools.utils import astm_e1036

from pvlab.extraction._measured import MEASURED, examine

MODULE = (9.0, 2e-10, 0.3, 400.0, 1.6)
VOLTS = np.linspace(-15.0, 50.0, 13001)
AMPS = pvsystem.i_from_v(VOLTS, *MODULE)


def shaded(light, share):
    """A share of the module gets less light, and has a bypass diode."""
    amps = np.linspace(9.05, -9.0, 20001)
    parts = [np.maximum(pvsystem.v_from_i(amps, g * 9.0, *MODULE[1:]), -1.0) for g in (1.0, light)]
    return (1 - share) * parts[0] + share * parts[1], amps


SHAPES = {
    "diode": (VOLTS, AMPS),
    "peak on the first step": shaded(0.3, 1 / 3),
    "peak on the last step": shaded(0.7, 2 / 3),
    "s-shaped": (VOLTS - 2.0 * np.arcsinh(AMPS / 0.8), AMPS),
}


def truth(shape="diode"):
    v, i = SHAPES[shape]
    i_sc, v_oc, k = np.interp(0, v, i), np.interp(0, -i, v), np.argmax(v * i * (v > 0))
    return dict(zip(MEASURED, (i_sc, v_oc, i[k], v[k], v[k] * i[k], v[k] * i[k] / i_sc / v_oc), strict=True))


def sweeps(points=100, start=0.0, end=1.02, noise=0.0, count=1, shape="diode"):
    rng, true = np.random.default_rng(1), truth(shape)
    v = np.linspace(start, end * (1 + 0.02 * rng.random(count) * (count > 1)), points).T * true["v_oc"]
    i = np.interp(v, *SHAPES[shape]) + noise * true["i_sc"] * rng.normal(size=v.shape)
    return v + 0.5 * noise * true["v_oc"] * rng.normal(size=v.shape), i


def assert_near(v, i, rtol, shape="diode", names=("i_sc", "v_oc", "p_mp")):
    values = examine(v, i).values
    for name in names:
        np.testing.assert_allclose(values[name], truth(shape)[name], rtol=rtol, err_msg=name)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_its_key_points(shape):
    assert_near(*sweeps(200, shape=shape), 1e-3, shape, MEASURED)
    assert_near(*sweeps(50, shape=shape, count=20), 3e-3, shape)


@pytest.mark.parametrize(("points", "rtol"), [(10, 1e-2), (15, 3e-3), (26, 5e-4)])
def test_sparse_curves(points, rtol):
    assert_near(*sweeps(points, end=1.0, count=30), rtol)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("points", [26, 60, 400])
def test_errors_cover_the_truth(shape, points):
    _, values, errors = examine(*sweeps(points, noise=0.002, count=400, shape=shape))
    for name, true in truth(shape).items():
        miss = np.abs(values[name] - true)
        assert np.mean(miss < 1.96 * errors[name]) > 0.86, name
        if points > 26:
            assert np.median(errors[name]) < 2.5 * np.sqrt(np.mean(miss**2)), name


def test_order_gaps_and_scale_change_nothing():
    v, i = sweeps(noise=0.002)
    expected = examine(v, i).values
    order = np.random.default_rng(0).permutation(100)
    gaps = [np.insert(x, [0, 40, 100], bad, axis=1) for x, bad in ((v, 1.0), (i, [np.nan, np.inf, 9.9e37]))]
    for pair in ((v[:, ::-1], i[:, ::-1]), (v[:, order], i[:, order]), gaps):
        np.testing.assert_allclose(list(examine(*pair).values.values()), list(expected.values()))
    for volts, amps in ((0.02, 1e-4), (40.0, 3.0)):
        _, values, _ = examine(volts * v, amps * i)
        assert values["p_mp"] == pytest.approx(volts * amps * expected["p_mp"], rel=1e-6)
        assert values["fill_factor"] == pytest.approx(expected["fill_factor"], rel=1e-6)


def test_repeated_voltages_and_a_pile_at_open_circuit():
    v, i = sweeps(20, end=1.0)
    assert_near(np.repeat(v, 4, 1), np.repeat(i, 4, 1), 1e-3)
    jitter = 1e-3 * np.random.default_rng(0).normal(size=(2, 1, 8))
    assert_near(np.c_[v, v[0, -1] + jitter[0]], np.c_[i, jitter[1]], 1e-3)


def test_breakdown_and_far_forward_bias_are_ignored():
    v, i = sweeps(120, start=-0.35, end=1.25)
    assert_near(v, i + np.exp(-v - 11) - 5 * np.maximum(v - 42, 0) ** 2, 5e-4)


def test_there_and_back_gives_the_mean_and_shows_the_hysteresis():
    v, i = sweeps()
    _, values, errors = examine(np.c_[v, 0.96 * v[:, ::-1]], np.c_[i, i[:, ::-1]])
    assert values["p_mp"] == pytest.approx(0.98 * truth()["p_mp"], rel=1e-3)
    assert errors["p_mp"] == pytest.approx(0.02 * truth()["p_mp"], rel=0.05)


@pytest.mark.parametrize("fault", [lambda i: 0 * i, lambda i: i + 3, lambda i: i - 3])
def test_a_lone_bad_reading_anywhere_fools_nothing(fault):
    v, i = (np.repeat(x, 100, 0) for x in sweeps(end=1.05, noise=5e-4))
    np.fill_diagonal(i, fault(i.diagonal()))
    assert_near(v, i, 4e-3)


@pytest.mark.parametrize("limit", [0.0, -1.0])
def test_a_tracer_that_stops_at_a_limit(limit):
    v, i = sweeps(end=1.15, noise=5e-4, count=50)
    assert_near(v, np.maximum(i, limit), 4e-3)


@pytest.mark.parametrize("noise", [0.0, 0.003])
@pytest.mark.parametrize(
    ("start", "end", "reached"),
    [
        (0.03, 0.998, set(MEASURED)),
        (0.0, 0.93, {"i_sc", "i_mp", "v_mp", "p_mp"}),
        (0.0, 0.7, {"i_sc"}),
        (0.3, 1.02, {"v_oc", "i_mp", "v_mp", "p_mp"}),
        (0.88, 1.02, {"v_oc"}),
    ],
)
def test_what_the_sweep_does_not_reach_is_nan(start, end, reached, noise):
    v, i = sweeps(start=start, end=end, noise=noise)
    for found in examine(v, i)[1:]:
        assert {name for name, value in found.items() if np.isfinite(value[0])} == reached
    assert_near(v, i, 1e-2, names=reached)


def test_dark_empty_and_senseless_curves_give_nan():
    v, i = sweeps()
    dark = pvsystem.i_from_v(v, 0.0, *MODULE[1:]) + 1e-3 * np.random.default_rng(0).normal(size=(200, 100))
    for current in (dark, -dark, -i, 0 * i, np.nan * i):
        assert np.isnan(list(examine(v + 0 * current, current).values.values())).all()
    for shape in ((0, 9), (2, 0), (2, 3)):
        _, values, _ = examine(np.ones(shape), np.ones(shape))
        assert values["p_mp"].shape == shape[:1] and np.isnan(values["p_mp"]).all()


def test_it_agrees_with_astm_e1036():
    v, i = sweeps(150, start=-0.02, noise=2e-4)
    values, astm = examine(v, i).values, astm_e1036(v[0], i[0])
    for name, theirs in (("i_sc", "isc"), ("v_oc", "voc"), ("p_mp", "pmp"), ("fill_factor", "ff")):
        assert values[name][0] == pytest.approx(astm[theirs], rel=3e-3)


@pytest.mark.parametrize("points", [5, 8, 30])
def test_any_numbers_at_all_give_a_value_with_an_error_or_nan(points):
    rng = np.random.default_rng(0)
    v, i = sweeps(points, count=3000, noise=0.05)
    wild = rng.random((2, *v.shape)) < rng.random((3000, 1)) ** 2
    odd = rng.choice([0.0, 1.0, -1.0, 9.0, 39.0, 1e9, np.nan], wild.shape)
    _, values, errors = examine(*np.where(wild, odd, [v, i]))
    for name in MEASURED:
        found = ~np.isnan(values[name])
        assert (values[name][found] > 0).all() and (errors[name][found] >= 0).all(), name


EVEN = np.linspace(0, 1, 100)
GRIDS = {  # In shares of Voc.
    "clustered": np.sort(np.r_[np.linspace(0, 1, 10), [0.915] * 36, 0.9, [1] * 25]),
    "repeated": np.repeat(np.linspace(0, 1, 20), 4),
    "logarithmic": np.geomspace(1e-3, 1, 80),
    "dense towards Voc": 1.001 - np.geomspace(1, 1e-3, 80),
    "gap on the plateau": EVEN[(EVEN < 0.005) | (EVEN > 0.4)],
    "gap at the peak": EVEN[(EVEN < 0.7) | (EVEN > 0.92)],
    "gap before Voc": EVEN[(EVEN < 0.85) | (EVEN > 0.995)],
    "crowded late start": np.r_[np.linspace(0.09, 0.095, 10), np.linspace(0.1, 1, 60)],
    "random": np.sort(np.pad(np.random.default_rng(2).random((200, 41)), ((0, 0), (1, 0)))) ** 0.5,
    "rounded": np.linspace(0.01, 1, 300),
}
GRIDS["random"][:, -1] = 1.0


@pytest.mark.parametrize(("sigma_v", "sigma_i"), [(0.02, 0.005), (0.002, 0.02)])
@pytest.mark.parametrize("grid", GRIDS)
def test_values_stay_within_their_errors_on_any_grid(grid, sigma_v, sigma_i):
    rng, true = np.random.default_rng(0), pvsystem.singlediode(*MODULE)
    v = GRIDS[grid] * np.full((200, 1), true["v_oc"])
    i = pvsystem.i_from_v(v, *MODULE) + sigma_i * rng.normal(size=v.shape)
    size = rng.uniform(0.9, 1.1, 200)  # So that each curve is rounded differently.
    v, i = size[:, None] * (v + sigma_v * rng.normal(size=v.shape)), size[:, None] * i
    if grid == "rounded":
        v, i = v.round(1), i.round(2)
    faults, values, errors = examine(v, i)
    assert faults.any(1).mean() <= 0.02
    for name, scale in ("i_sc", size), ("v_oc", size), ("p_mp", size**2):
        miss = np.abs(values[name] - scale * true[name])
        assert np.mean(miss < 1.96 * errors[name]) > 0.88 and np.mean(miss < 5 * errors[name]) > 0.99, name
        if name != "p_mp":  # A gap at the peak leaves the power uncertain, and the error says so.
            assert np.median(errors[name]) < 0.005 * true[name], name


def test_readings_rounded_to_one_value_still_have_an_error():
    v = np.r_[np.linspace(0, 1, 200), [1] * 30] * truth()["v_oc"]
    _, values, errors = examine(v.round(2)[None], np.interp(v, VOLTS, AMPS).round(1)[None])
    for name, step in ("i_sc", 0.1), ("v_oc", 0.01):
        assert abs(values[name] - truth()[name]) < 2 * errors[name] < 2 * step


def test_a_current_that_falls_one_digit_at_a_time_is_seen_to_be_rounded():
    v, i = sweeps(1000, end=1.0)
    _, values, errors = examine(v, np.round(i / 0.4) * 0.4)
    assert abs(values["i_sc"] - truth()["i_sc"]) < 2 * errors["i_sc"] < 0.4


@pytest.mark.parametrize("points", [12, 18, 25])
def test_a_sparse_ramp_shows_the_noise_of_its_voltage(points):
    v, i = sweeps(points, count=400)
    noise = np.random.default_rng(0).normal(size=(2, *v.shape))
    _, values, errors = examine(v + 0.08 * noise[0], i + 1e-3 * noise[1])
    assert np.mean(np.abs(values["v_oc"] - truth()["v_oc"]) < 1.96 * errors["v_oc"]) > 0.9


def test_crowded_first_points_do_not_bend_isc():
    device = (5.6, 1e-6, 0.07, 5.0, 0.045)  # Its series resistance curves the plateau.
    true = pvsystem.singlediode(*device)
    v = np.r_[np.linspace(0.09, 0.1, 8), np.linspace(0.11, 1, 60)] * true["v_oc"]
    noise = np.random.default_rng(0).normal(size=(2, 100, len(v)))
    _, values, errors = examine(v + 5e-4 * noise[0], pvsystem.i_from_v(v, *device) + 2e-3 * noise[1])
    np.testing.assert_allclose(values["i_sc"], true["i_sc"], rtol=0.01)
    assert np.mean(np.abs(values["i_sc"] - true["i_sc"]) < 2 * errors["i_sc"]) > 0.88


@pytest.mark.parametrize("shape", SHAPES)
def test_the_direction_of_a_faulty_sweep_changes_nothing(shape):
    v, i = sweeps(noise=0.001, count=50, shape=shape)
    i += 0.5 * np.exp(-np.arange(100.0)) + 2.0 * (np.random.default_rng(0).random(i.shape) < 0.03)
    v = v.round(1)
    up, down = examine(v, i), examine(v[:, ::-1], i[:, ::-1])
    assert up.faults.any(1).mean() > 0.9 and ((up.faults > 0) == (down.faults[:, ::-1] > 0)).all()
    for name in MEASURED:
        np.testing.assert_allclose(up.values[name], down.values[name], rtol=1e-12)
