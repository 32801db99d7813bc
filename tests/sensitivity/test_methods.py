"""The sensitivity methods, on functions with known answers."""

import math

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt

from pvlab.findings import findings_of
from pvlab.report.sensitivity_plots import plot_eigenvalues, plot_eigenvectors, plot_summary
from pvlab.sensitivity import active_subspace, minimize, morris, sobol_indices, starting_value

CUBE = dict.fromkeys("abc", (-1, 1))
MIXED = {"a": (0, 4), "b": (1e-9, 1e-9 * math.e**2, "log"), "c": (-7, -6)}
METHODS = [active_subspace, sobol_indices, morris]


def ridge(a, b, c):
    """On MIXED's cube, a function of 6*x1 - 2*x2 + 3*x3 alone."""
    return np.exp(0.1 * (3 * a - 2 * np.log(b * 1e9) + 6 * (c + 6)))


def ridge_gradient(a, b, c):
    value = ridge(a, b, c)
    return {"c": 0.6 * value, "b": -0.2 * value / b, "a": 0.3 * value}


def bowl(a, b, c):
    return 3 * a**2 + b**2 + 0.25 * c**2


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


@pytest.mark.parametrize(("gradient", "tolerance"), [(ridge_gradient, 1e-12), (None, 1e-6)])
def test_a_ridge_function_has_one_active_direction(gradient, tolerance):
    found = active_subspace(ridge, MIXED, gradient=gradient, samples=200, replicates=50)
    np.testing.assert_allclose(found.eigenvector.sel(direction=1), np.array([6, -2, 3]) / 7, atol=tolerance)
    assert found.eigenvalue[0] == pytest.approx(0.49 * np.mean(found.value.values**2), rel=1e-5)
    assert found.eigenvalue[1] < 1e-12 * found.eigenvalue[0]
    assert found.subspace_error_range.sel(dimension=1).max() < tolerance
    np.testing.assert_allclose(np.log(found.value), 0.1 + 0.7 * found.active_variable[:, 0], atol=1e-5)
    assert found.attrs["warning"] == ""


def test_bootstrap_ranges_match_the_sampling_error_of_a_quadratic():
    count = 4000
    found = active_subspace(bowl, CUBE, samples=count, level=0.95)
    exact = 4 * np.array([3, 1, 0.25]) ** 2 / 3
    error = exact * math.sqrt(0.8 / count)  # The variance of 3*x**2 is 0.8.
    assert (abs(found.eigenvalue - exact) < 4 * error).all()
    np.testing.assert_allclose(found.eigenvalue_range.diff("bound")[0], 2 * 1.96 * error, rtol=0.15)
    np.testing.assert_allclose(found.gap, -np.diff(exact) / exact[0], rtol=0.1)
    # To first order, the first eigenvector turns towards the k-th by C_1k/(lambda_1 - lambda_k).
    turn = np.sqrt(exact[0] * exact[1:] / count) / (exact[0] - exact[1:])
    np.testing.assert_allclose(found.eigenvector_range.diff("bound")[0, 1:, 0], 2 * 1.96 * turn, rtol=0.15)
    replicated = found.eigenvector_replicate.values[:, :, 0]
    sines = np.linalg.norm(np.cross(replicated, found.eigenvector.values[:, 0]), axis=1)
    assert found.subspace_error[0] == pytest.approx(sines.mean())


@pytest.mark.parametrize("method", [active_subspace, morris])
def test_results_depend_on_the_seed_and_not_on_the_threads(method, monkeypatch):
    results = []
    for threads, seed in (("1", 0), ("3", 0), ("1", 1)):
        monkeypatch.setenv("PVLAB_THREADS", threads)
        results.append(method(bowl, CUBE, seed=seed))
    xr.testing.assert_identical(results[0], results[1])
    assert not results[0].equals(results[2])


@pytest.mark.parametrize("method", METHODS)
def test_a_function_of_one_point_gives_the_same_result(method):
    one_point = method(lambda a, b, c: math.fsum([3 * a * a, b * b, 0.25 * c * c]), CUBE, vectorized=False)
    xr.testing.assert_allclose(one_point, method(bowl, CUBE), atol=1e-7)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_gradient_may_be_a_sequence_with_constants(vectorized):
    found = active_subspace(
        lambda a, b, c: 2 * a + b**2, CUBE, gradient=lambda a, b, c: (2, 2 * b, 0), vectorized=vectorized
    )
    np.testing.assert_allclose(found.eigenvalue, [4, 4 / 3, 0], rtol=0.1, atol=1e-12)


def test_finite_differences_stay_inside_the_box():
    found = active_subspace(lambda a, b, c: a + 0 * b, CUBE, step=0.5, replicates=2)
    np.testing.assert_allclose(found.gradient.sel(parameter="a"), 1)


@pytest.mark.parametrize("factor", [0, 1e-9, 1.1, -1])
def test_a_wrong_gradient_is_refused_by_name(factor):
    def wrong(a, b, c):
        right = ridge_gradient(a, b, c)
        return right | {"b": factor * right["b"]}

    with pytest.raises(ValueError, match="finite differences in b:"):
        active_subspace(ridge, MIXED, gradient=wrong)
    assert active_subspace(ridge, MIXED, gradient=wrong, check_gradient=False).attrs["gradient"] == "given"


def test_a_right_gradient_passes_despite_kinks_and_a_large_offset():
    found = active_subspace(
        lambda a, b, c: 1e9 + abs(a) + 1e-6 * b, CUBE, gradient=lambda a, b, c: (np.sign(a), 1e-6, 0)
    )
    assert found.eigenvalue[0] == pytest.approx(1)


def test_an_eigenvalue_that_rests_on_one_sample_is_flagged():
    with pytest.warns(RuntimeWarning, match="one sample supplies"):
        found = active_subspace(lambda a, b: a**-4 + b, {"a": (1e-5, 1), "b": (0, 1)}, replicates=2)
    assert "eigenvalue 1" in found.attrs["warning"]
    assert [(x.code, x.values["number"]) for x in findings_of(found)[0]] == [("heavy_tail", 1)]


def test_sobol_indices_of_ishigami():
    found = sobol_indices(ishigami, dict.fromkeys("abc", (-math.pi, math.pi)), nodes=20)
    v1, v2, v13 = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    variance = v1 + v2 + v13
    assert (found["mean"], found["variance"]) == pytest.approx((3.5, variance))
    np.testing.assert_allclose(found.first_order * variance, [v1, v2, 0], atol=1e-8)
    np.testing.assert_allclose(found.total * variance, [v1 + v13, v2, v13], atol=1e-8)
    np.testing.assert_allclose(found.second_order.sel(parameter="c") * variance, [v13, 0, np.nan], atol=1e-8)
    assert found.error.max() < 1e-6


def test_too_few_nodes_are_flagged():
    with pytest.warns(RuntimeWarning, match="use more nodes"):
        sobol_indices(ishigami, dict.fromkeys("abc", (-math.pi, math.pi)), nodes=5)


def test_a_linear_function_on_mixed_scales():
    def linear(a, b, c):
        return np.log(ridge(a, b, c))

    np.testing.assert_allclose(sobol_indices(linear, MIXED).total, np.array([36, 4, 9]) / 49)
    screened = morris(linear, MIXED, trajectories=10)
    np.testing.assert_allclose(screened.mu, [1.2, -0.4, 0.6])
    np.testing.assert_allclose(screened.mu_star, [1.2, 0.4, 0.6])
    assert screened.sigma.max() < 1e-12


def test_morris_sees_an_interaction_whose_mean_effect_is_zero():
    found = morris(lambda a, b, c: a * b, CUBE, trajectories=500)
    assert (abs(found.mu_star - [1, 1, 0]) <= 2 * found.mu_star_margin + 0.011).all()
    np.testing.assert_allclose(found.sigma, [2 / 3**0.5, 2 / 3**0.5, 0], rtol=0.1)
    assert abs(found.mu).max() < 0.2


def test_a_box_of_one_input():
    box = {"a": (0, 4)}
    assert active_subspace(lambda a: 3 * a, box).eigenvalue.item() == pytest.approx(36)
    assert sobol_indices(lambda a: 3 * a, box).total.item() == pytest.approx(1)
    assert morris(lambda a: 3 * a, box, trajectories=4).mu.item() == pytest.approx(12)


def test_the_starting_value_is_the_minimiser_nearest_to_the_centre():
    subspace = active_subspace(lambda a, b, c: (3 * a + 4 * b - 2.5) ** 2, CUBE, replicates=2)
    start = starting_value(subspace, dimensions=1)
    np.testing.assert_allclose(start.to_dataarray(), [0.3, 0.4, 0], atol=0.01)
    assert start.attrs["r_squared"] == pytest.approx(1)


def test_the_starting_value_meets_its_equations_on_the_boundary():
    subspace = active_subspace(lambda a, b, c: 6 * a - 2 * b + 3 * c, CUBE, replicates=2)
    start = starting_value(subspace, dimensions=1, degree=1)
    a, b, c = start.to_dataarray().values
    assert a == pytest.approx(-1) and max(abs(b), abs(c)) <= 1
    assert 6 * a - 2 * b + 3 * c == pytest.approx(subspace.value.min())


@pytest.mark.parametrize("units", [1e-12, 1, 1e12])
def test_minimize_finds_rosenbrocks_minimum_in_any_units(units):
    def rosenbrock(a, b):
        return units * ((1 - a) ** 2 + 100 * (b - a**2) ** 2)

    box, start = {"a": (-2, 2), "b": (0.01, 10, "log")}, {"a": -1.2, "b": 1}
    found = minimize(rosenbrock, box, start)
    np.testing.assert_allclose(found.to_dataarray(), 1, atol=1e-3)
    assert found.attrs["converged"] and found.attrs["start_value"] == pytest.approx(24.2 * units)
    assert not minimize(rosenbrock, box, start, iterations=3).attrs["converged"]


def test_minimize_goes_on_after_a_steep_start():
    found = minimize(lambda a, b, c: np.exp(40 * a) + (b - 0.5) ** 2 + c, CUBE, {"a": 1, "b": -1, "c": 0})
    assert (found.b, found.c) == pytest.approx((0.5, -1), abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("function", "box", "message"),
    [
        (bowl, [(0, 1)] * 3, "must map each input's name"),
        (bowl, CUBE | {"b": (1, 1)}, "b needs finite bounds"),
        (bowl, CUBE | {"b": (0, np.inf)}, "b needs finite bounds"),
        (bowl, CUBE | {"b": (0, 1, "log")}, "lower bound must be positive"),
        (bowl, CUBE | {"b": (1, 2, "ln")}, r"b needs \(low, high\)"),
        (bowl, CUBE | {"b": 3}, r"b needs \(low, high\)"),
        (lambda a, b, c: np.sum([a, b, c]), CUBE, "vectorized=False"),
        (lambda a, b, c: np.where(a > 0, a, np.nan), CUBE, "not finite at .* first at a=-"),
        (lambda a, b, c: a + 1j, CUBE, "real numbers"),
        (lambda a, b, c: None, CUBE, "real numbers"),
    ],
)
def test_bad_functions_and_boxes_are_refused(method, function, box, message):
    with pytest.raises(ValueError, match=message):
        method(function, box)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: active_subspace(bowl, CUBE, samples=3), "samples must be"),
        (lambda: active_subspace(bowl, CUBE, samples=1e3), "whole number"),
        (lambda: active_subspace(bowl, CUBE, level=95), "level must"),
        (lambda: active_subspace(bowl, CUBE, step=0), "step must"),
        (lambda: active_subspace(bowl, CUBE, gradient=lambda a, b, c: {"a": a}), "no entry for b, c"),
        (lambda: active_subspace(bowl, CUBE, gradient=lambda a, b, c: a), "for each of a, b, c"),
        (lambda: active_subspace(lambda a, b, c: 0 * a, CUBE), "zero at every sample"),
        (lambda: active_subspace(lambda a, b, c: 1e200 * a, CUBE), "overflows"),
        (lambda: sobol_indices(lambda a, b, c: 0 * a + 0.1, CUBE), "constant"),
        (lambda: sobol_indices(lambda a, b, c: 1e200 * a, CUBE), "overflows"),
        (lambda: sobol_indices(bowl, CUBE, nodes=1000), "exceed the limit"),
        (lambda: morris(bowl, CUBE, levels=5), "must be even"),
        (lambda: starting_value(sobol_indices(bowl, CUBE)), "result of active_subspace"),
        (lambda: starting_value(active_subspace(bowl, CUBE), dimensions=4), "only 3"),
        (lambda: starting_value(active_subspace(bowl, CUBE, samples=50), degree=9), "needs 110 samples"),
        (lambda: minimize(bowl, CUBE, {"a": 0, "b": 0}), "start must map"),
        (lambda: minimize(bowl, CUBE, {"a": 0, "b": 2, "c": 0}), "b is 2, outside"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_stored_subspace_still_gives_its_starting_value(tmp_path):
    subspace = active_subspace(ridge, MIXED, replicates=5)
    subspace.to_netcdf(tmp_path / "subspace.nc", engine="h5netcdf")
    stored = xr.load_dataset(tmp_path / "subspace.nc", engine="h5netcdf")
    xr.testing.assert_identical(starting_value(stored), starting_value(subspace))


def test_figures_draw_the_result():
    found = active_subspace(bowl, CUBE, samples=50, replicates=20)
    np.testing.assert_array_equal(plot_eigenvalues(found).axes[0].lines[0].get_ydata(), found.eigenvalue)
    second = plot_eigenvectors(found, labels={"b": "B"}).axes[1]
    np.testing.assert_array_equal(second.lines[-1].get_ydata(), found.eigenvector.sel(direction=2))
    assert [label.get_text() for label in second.get_xticklabels()] == ["a", "B", "c"]
    clouds, estimates = plot_summary(found, samples=10, replicates=3).axes[1].collections
    assert len(clouds.get_offsets()) == 30
    np.testing.assert_array_equal(estimates.get_offsets(), found.active_variable[:10, :2])
    plt.close("all")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("function", [lambda a, b, c: math.sin(a), lambda a, b, c: a if a > b else c])
def test_a_function_of_one_point_is_told_about_vectorized(method, function):
    with pytest.raises(ValueError, match="vectorized=False"):
        method(function, CUBE)
