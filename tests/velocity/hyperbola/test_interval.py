import numpy as np
import pytest
import xarray as xr

import xgpr

SPEEDS, HEIGHTS, OFFSET = (0.13, 0.07), (1.2, 1.5), 1.0


@pytest.fixture(scope="module")
def fits():
    ground = xr.DataArray(list(SPEEDS), {"depth": [1.195, 1.205]})
    survey = {"length": 15, "time_window": 110, "antenna_offset": OFFSET, "direct_wave": False, "antenna_phase": False}
    line = xgpr.synthetic.line(ground, [(3.0, 1.2), (10.0, 2.7, 2)], noise=0.02, **survey)
    return [line.gpr.fit_hyperbola(x, t, time_zero=0, antenna_phase=False) for x, t in ((3, 20), (10, 62))]


def test_the_layer_between_two_scatterers_is_found_in_either_order(fits):
    found = xgpr.interval_from_hyperbolas(*fits)
    assert found.interval_velocity == pytest.approx(SPEEDS[1], rel=0.02)
    assert found.interval_thickness == pytest.approx(HEIGHTS[1], rel=0.02)
    assert abs(found.interval_velocity - SPEEDS[1]) < 2 * found.interval_velocity_std < 0.15 * SPEEDS[1]
    xr.testing.assert_identical(fits[1].gpr.interval_from_hyperbolas(fits[0]), found)


def test_the_points_are_where_rays_of_one_slope_emerge(fits):
    found = xgpr.interval_from_hyperbolas(*fits)
    upper, lower = (h * np.tan(np.arcsin(found.slope * v / 2)) for v, h in zip(SPEEDS, HEIGHTS, strict=True))
    np.testing.assert_allclose(found.upper_distance, upper, rtol=0.03)
    np.testing.assert_allclose(found.lower_distance, upper + lower, rtol=0.03)


def test_under_layers_the_tangents_extrapolate_to_the_vertical_rms_velocity(fits):
    rms, fit = np.sqrt(np.dot(HEIGHTS, SPEEDS) / np.divide(HEIGHTS, SPEEDS).sum()), fits[1]
    assert abs(fit.apex_velocity - rms) < min(2 * fit.apex_velocity_std, abs(fit.tangent_velocity - rms) / 1.5)


def test_pairs_that_hold_no_layer_are_refused(fits):
    for pair, cause in [
        ((fits[0], fits[0]), "No layer"),
        ((fits[0], fits[1].section), "fit_hyperbola"),
        ((fits[0], fits[1].assign_coords(antenna_height=1.0)), "from the air"),
    ]:
        with pytest.raises(xgpr.InputError, match=cause):
            xgpr.interval_from_hyperbolas(*pair)
