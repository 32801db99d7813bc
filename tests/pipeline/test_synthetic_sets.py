from functools import partial

import numpy as np
import pandas as pd
import pvlib
import pytest

import pvlab
from pvlab.pipeline import _data
from pvlab.pipeline.stages import STAGES
from pvlab.quantities import PARAMETERS

run_stage = partial(_data.run_stage, STAGES)

SETS = {"module": "invented", "model": "desoto", "irradiance": [1000, 200], "temperature": [50, 30]}
CASES = {"quiet": {"sigma_v": 1e-3, "sigma_i": 1e-4}, "rough": {"sigma_i": 4e-4, "jitter_v": 0.02}}
SIZES = {"curves": 30, "points": 50, "cases": CASES, "seed": 0}


def true_parameters(irradiance, temperature):
    conditions = np.array(irradiance, float), np.array(temperature, float)
    return pvlib.pvsystem.calcparams_desoto(*conditions, 0.003, 1.0, 5.0, 2e-9, 300.0, 0.3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("project")
    (root / "params.yaml").touch()
    (root / "data/external").mkdir(parents=True)
    irradiance, temperature = (x.ravel() for x in np.meshgrid([100, 200, 400, 800, 1100], [15, 25, 50, 65]))
    matrix = pd.DataFrame(pvlab.key_points(*true_parameters(irradiance, temperature)))
    matrix = matrix.assign(
        module="invented", cells_in_series=36, irradiance=irradiance, temperature=temperature
    )
    matrix.to_csv(root / "data/external/mpert.csv")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        run_stage("reference_sets", SETS)
        yield root / "data/synthetic"


def truth(curves):
    return [curves[f"true_{name}"] for name in PARAMETERS]


def test_reference_sets_are_the_modules_parameters(folder):
    sets = pvlab.load(folder / "reference_sets.nc")
    expected = true_parameters(SETS["irradiance"], SETS["temperature"])
    np.testing.assert_allclose([sets[name] for name in PARAMETERS], expected, rtol=1e-3)


def test_noise_curves_carry_the_noise_that_they_state(folder):
    section = {
        "curves": 20,
        "points": [50, 2000],
        "sigma_v": [1e-3, 3e-3],
        "sigma_i": [1e-4, 5e-4],
        "seed": 0,
    }
    run_stage("noise_curves", section)
    curves = pvlab.load(folder / "noise_curves.nc")
    np.testing.assert_array_equal(curves.voltage.count("point"), np.repeat([50, 2000], 20))
    long = curves.isel(curve=curves.resolution == 2000)
    ramp = np.outer(pvlab.voltage(0.0, *truth(long)), np.linspace(0, 1, 2000))
    np.testing.assert_allclose((long.voltage - ramp).std("point"), long.true_sigma_v, rtol=0.08)
    assert 1e-3 < long.true_sigma_v.min() < 2e-3 < long.true_sigma_v.max() < 3e-3


def test_cases_are_labelled_independent_and_repeatable(folder):
    run_stage("ratio_curves", SIZES)
    first = (folder / "ratio_curves.nc").read_bytes()
    run_stage("ratio_curves", SIZES)
    assert (folder / "ratio_curves.nc").read_bytes() == first
    curves = pvlab.load(folder / "ratio_curves.nc")
    errors = curves.current - pvlab.current(curves.voltage, *truth(curves))
    rough = [errors[(curves.case == "rough") & (curves.set == k)].values.ravel() for k in (1, 2)]
    assert np.std(rough, axis=1) == pytest.approx(4e-4, rel=0.08)  # The current follows the jitter.
    assert abs(np.corrcoef(rough)[0, 1]) < 0.1
    run_stage("jitter_curves", SIZES)
    assert set(pvlab.load(folder / "jitter_curves.nc").set.values) == {1}


@pytest.mark.parametrize(
    ("name", "section", "message"),
    [
        ("reference_sets", SETS | {"module": "other"}, "no module 'other', only invented"),
        ("reference_sets", SETS | {"temperature": [25]}, "one length"),
        ("ratio_curves", SIZES | {"curvs": 3}, "unexpected keyword argument 'curvs'"),
        ("ratio_curves", SIZES | {"curves": 0}, "curves must be whole"),
        ("ratio_curves", SIZES | {"cases": {"low": {"sigma": 1}}}, "case 'low'"),
    ],
)
def test_a_bad_section_is_named(folder, name, section, message):
    with pytest.raises(ValueError, match=message):
        run_stage(name, section)
