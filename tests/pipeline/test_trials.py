import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pvlab
from pvlab.pipeline.subsets import draw, select
from pvlab.report.claims import at_least, at_most, monte_carlo, outcome, percent_true


@pytest.mark.parametrize("statistic", [np.mean, lambda x, axis: np.sqrt(np.mean(x**2, axis=axis)), np.median])
def test_the_bootstrap_matches_the_scatter_of_repeated_experiments(statistic):
    trials = np.random.default_rng(0).standard_normal((200, 600))  # A column an experiment.
    found = monte_carlo(lambda rows: statistic(rows, axis=0), trials)
    assert np.sqrt(np.mean(found["error"] ** 2)) == pytest.approx(found["ours"].std(), rel=0.12)


def test_one_trial_settles_nothing():
    found = monte_carlo(lambda rows: rows.x.mean(), pd.DataFrame({"x": [0.5]}))
    assert found["ours"] == 0.5 and outcome(at_most(1), found) == "is too close to call"


def test_a_few_trials_without_a_miss_do_not_prove_a_high_rate():
    assert outcome(at_least(95), percent_true([True] * 10)) == "is too close to call"
    assert outcome(at_least(95), percent_true([True] * 100)) == "holds"
    assert percent_true([True, False] * 50) == pytest.approx({"ours": 50, "error": 5})


def test_select_trims_padding_and_names_what_there_is():
    curves = pvlab.make_curves([[0, 1, 2], [0, 1]], [[2, 1, 0], [1, 0]], label=["long", "short"])
    assert select(curves, label="short").voltage.values.tolist() == [[0, 1]]
    with pytest.raises(ValueError, match="no curve has label 'other'; the set has long, short"):
        select(curves, label="other")


def test_draw_takes_from_each_module_without_repeats():
    curves = xr.Dataset({"module": ("curve", ["a"] * 50 + ["b"] * 3), "number": ("curve", np.arange(53))})
    drawn = draw(curves, 10, seed=1)
    assert drawn.module.values.tolist() == ["a"] * 10 + ["b"] * 3
    assert (np.diff(drawn.number) > 0).all()
    assert drawn.equals(draw(curves, 10, seed=1)) and not drawn.equals(draw(curves, 10, seed=2))
