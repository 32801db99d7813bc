import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pvlab
from pvlab.inference import clone, maximum_likelihood, sample, to_arviz

pytestmark = pytest.mark.filterwarnings(r"ignore:\s*ArviZ is undergoing:FutureWarning")

CURVES = pvlab.simulate(5.0, 5e-8, 0.3, 250.0, 1.15, points=40, sigma_v=2e-3, sigma_i=4e-4)
QUICK = {"draws": 200, "thin": 3, "progress": False}


def normal(x):
    return -0.5 * x @ x


RESULTS = {
    "posterior": lambda: pvlab.posterior(CURVES, **QUICK),
    "estimability": lambda: pvlab.estimability(CURVES, **QUICK),
    "sample": lambda: sample(normal, [0.5, 0.5], **QUICK),
    "clone": lambda: clone(normal, normal, [0.5, 0.5], **QUICK),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_arviz_summarises_fresh_and_stored_results(kind, tmp_path):
    arviz, result = pytest.importorskip("arviz"), RESULTS[kind]()
    pvlab.save(result, tmp_path / "result.nc")
    ours = pvlab.inference.summary(result)
    for source in (result, pvlab.load(tmp_path / "result.nc")):
        theirs = arviz.summary(to_arviz(source), round_to="none")
        assert list(theirs.index) == list(ours.index)
        np.testing.assert_allclose(theirs["sd"], ours["stderr"], rtol=1e-3)


def test_a_cloned_run_is_drawn_by_corner():
    pytest.importorskip("arviz")
    corner = pytest.importorskip("corner")
    result = RESULTS["clone"]()
    data = to_arviz(result, clones=40)
    np.testing.assert_array_equal(data.posterior["theta_1"], result["theta_1"].sel(clones=40))
    assert [ax.get_xlabel() for ax in corner.corner(data).axes[2:]] == ["theta_1", "theta_2"]
    plt.close("all")


def test_what_cannot_be_converted_is_named(monkeypatch):
    result = RESULTS["sample"]()
    with pytest.raises(ValueError, match="needs draws"):
        to_arviz(maximum_likelihood(CURVES))
    with pytest.raises(ValueError, match="no run with 10 clones"):
        to_arviz(result, clones=10)
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match="pip install arviz"):
        to_arviz(result)
