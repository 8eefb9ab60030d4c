import numpy as np
import pytest
import xarray as xr

import xgpr
from tests.benchmarks.reverse_time import misses
from tests.helpers import needs_data, simulated

OPTIONS = {"method": "envelope", "velocity": (0.08, 0.14), "time_zero": 0.0}


@pytest.fixture(scope="module")
def truth():
    return xgpr.synthetic.example()


@pytest.fixture(scope="module")
def result(truth):
    return xgpr.velocity_analysis(truth.amplitude, **OPTIONS)


def test_the_demo_line_is_recovered(truth, result):
    assert result.sizes["focus"] == truth.sizes["target"]
    np.testing.assert_allclose(result.focus_depth, truth.target_depth, rtol=0.02)
    true = truth.true_velocity.sel(depth=slice(0, 6))
    assert abs(result.velocity_model.interp_like(true) / true - 1).mean(skipna=False) < 0.02
    rms = truth.true_rms_velocity.sel(time=slice(20, 120))
    fields = result[["rms_velocity", "rms_velocity_std"]].interp_like(rms)
    assert (abs(fields.rms_velocity - rms) < 2 * fields.rms_velocity_std).mean() > 0.9
    assert (fields.rms_velocity_std / rms).median() < 0.02 and (result.velocity_model_std > 0).all()
    assert misses(result.image, truth.target_position.values, truth.target_depth.values).max() < 0.12


def test_a_store_gives_the_same(truth, result, tmp_path):
    stored = xgpr.velocity_analysis(truth.amplitude.chunk(position=150), store=tmp_path / "line.zarr", **OPTIONS)
    xr.testing.assert_allclose(stored.velocity_model.compute(), result.velocity_model, rtol=2e-3)
    assert abs(stored.image - result.image).max() < 0.03 * abs(result.image).max()


def test_one_pipe_gives_one_velocity():
    section = xgpr.synthetic.line(0.1, noise=0.02, delay=8)
    result = xgpr.velocity_analysis(section, **OPTIONS | {"time_zero": 8.0})
    assert result.sizes["focus"] == 1
    np.testing.assert_allclose(result.velocity_model, 0.1, rtol=0.01)


def test_the_radius_of_a_pipe_is_allowed_for():
    section = xgpr.synthetic.line(0.1, [(3.0, 1.2)], radius=0.5, length=6, time_window=55, noise=0.02)
    result = xgpr.velocity_analysis(section, target_radius=0.5, **OPTIONS)
    np.testing.assert_allclose(result.velocity_model, 0.1, rtol=0.02)
    np.testing.assert_allclose([result.focus_depth, result.focus_radius], [[1.2], [0.5]], atol=0.04)


def test_the_papers_model_is_that_of_the_picks():
    ground = xgpr.synthetic.gradient_model(0.13, 0.08, 3.0)
    section = xgpr.synthetic.line(ground, [(2.0, 0.8), (5.0, 2.0)], length=8, time_window=60, noise=0.02)
    result = xgpr.velocity_analysis(section, model="picks", smoothing=(0.4, 3.0), **OPTIONS)
    own = result.velocity_model.sel(depth=slice(2.5))
    expected = xgpr.model_from_picks(result, depth=own.depth, position=own.position, smoothing=(0.4, 3.0))
    assert result.sizes["focus"] == 2 and np.ptp(expected.values) > 0.005
    np.testing.assert_allclose(own, expected, rtol=0.003)
    for options, message in [({"model": "mean"}, "picks"), ({"smoothing": 1.0}, "pair of lengths")]:
        with pytest.raises(xgpr.InputError, match=message):
            xgpr.velocity_analysis(section, **options, **OPTIONS)


def test_noise_gives_no_model():
    with pytest.raises(xgpr.NoDiffractionsError, match="No hyperbola"):
        xgpr.velocity_analysis(xgpr.synthetic.line(0.1, [], noise=0.1, delay=8), **OPTIONS | {"time_zero": 8.0})


@needs_data
@pytest.mark.parametrize("equalize", [True, False])
def test_clutter_gives_no_model(equalize):
    with pytest.raises(xgpr.NoDiffractionsError):
        xgpr.velocity_analysis(simulated("clutter")[0], method="envelope", equalize=equalize)


@needs_data
def test_the_floors_of_culverts_are_no_picks_and_their_tops_can_be_corrected():
    section, truth = simulated("culverts")
    tops = xgpr.velocity_analysis(section, method="envelope").gpr.correct_foci(radius=0.75)
    np.testing.assert_allclose(tops.focus_velocity, 0.11, rtol=0.03)
    np.testing.assert_allclose(tops.focus_depth, truth.target_depth, atol=0.08)
