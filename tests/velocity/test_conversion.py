import numpy as np
import pytest
import xarray as xr

import xgpr
from tests.helpers import assert_lazy_and_equal
from xgpr.kernels.smoothing import smooth
from xgpr.section import LIGHT_SPEED


def gradient(start=0.0, samples=300):
    """Interval velocity that is linear in time, and its exact RMS."""
    time = xr.DataArray(np.linspace(start, 150, samples), dims="time")
    time = time.assign_coords(time=time)
    change = -3e-4 * time.clip(min=0)
    return 0.12 + change, np.sqrt(0.12**2 + 0.12 * change + change**2 / 3)


def noisy(level, traces=30):
    rms = gradient()[1].expand_dims(position=np.arange(float(traces))).T
    return rms * (1 + level * np.random.default_rng(0).standard_normal(rms.shape))


def test_the_banded_solver_matches_dense_least_squares():
    values, weights, tension, slope, stiffness = np.random.default_rng(0).random((5, 12, 3))
    found = smooth(values, weights, tension=tension[1:], slope=slope[1:], stiffness=stiffness[2:])
    one = np.eye(12)
    for x in range(3):
        root = np.sqrt(np.r_[weights[:, x], tension[1:, x], stiffness[2:, x]])
        rows = np.vstack([one, np.diff(one, axis=0), np.diff(one, 2, axis=0)]) * root[:, None]
        expected = np.linalg.lstsq(rows, root * np.r_[values[:, x], slope[1:, x], np.zeros(10)])[0]
        np.testing.assert_allclose(found[:, x], expected)


@pytest.mark.parametrize(("start", "samples"), [(0, 300), (-7.1, 300), (0.2, 300), (10, 300), (0, 10000)])
def test_both_directions_match_the_analytic_gradient(start, samples):
    interval, rms = gradient(start, samples)
    np.testing.assert_allclose(xgpr.rms_velocity(interval), rms, rtol=0.015 if start > 1 else 1e-3)
    np.testing.assert_allclose(xgpr.dix(rms), interval, rtol=0.015)


def test_smoothing_tames_noise():
    assert abs(xgpr.dix(noisy(0.005), smoothing=12) / gradient()[0] - 1).mean() < 0.015


def test_impossible_input_gives_a_possible_velocity():
    wild = noisy(0.2).clip(0.02, 0.29)
    wild[:, 3], wild[100:200, 4] = np.nan, np.nan
    for smoothing in (0, None):
        interval = xgpr.dix(wild, smoothing=smoothing).astype(float)
        assert ((interval >= 0.03) & (interval <= LIGHT_SPEED)).all()


def test_neighbours_make_up_for_a_bound():
    time = np.arange(200.0)
    rms = xgpr.rms_velocity(xr.DataArray(np.where(abs(time - 70) < 10, 0.2, 0.08), {"time": time}))
    interval = xgpr.dix(rms, bounds=(0.05, 0.15))
    assert interval.max() <= 0.15
    assert (interval.slowest_velocity, interval.fastest_velocity) == (0.05, 0.15)
    np.testing.assert_allclose(xgpr.rms_velocity(interval)[150:], rms[150:], rtol=0.005)


def test_weights_set_bad_picks_aside():
    interval, rms = gradient()
    good = abs(rms.time - 70) > 10
    np.testing.assert_allclose(xgpr.dix(rms.where(good, 0.2), weights=1e6 * good), interval, rtol=0.015)


def test_lateral_smoothing_tames_noise_and_keeps_a_trend():
    plain, smoothed = (
        abs(xgpr.dix(noisy(0.005), smoothing=3, lateral_smoothing=length) / gradient()[0] - 1).mean()
        for length in (0, 4)
    )
    assert smoothed < plain / 2.5
    trend = noisy(0, traces=60) * (1 + 0.003 * np.arange(60))
    np.testing.assert_allclose(xgpr.dix(trend, lateral_smoothing=4)[:, 14:-14], xgpr.dix(trend)[:, 14:-14], rtol=2e-4)


def test_neighbours_stand_in_for_empty_and_distrusted_traces():
    rms = noisy(0)
    rms[:, 3], rms[:, 20] = np.nan, 0.2
    interval = xgpr.dix(rms, weights=1.0 * (rms.position != 20), lateral_smoothing=2)
    assert abs(interval / gradient()[0] - 1).max() < 0.015
    np.testing.assert_array_equal(xgpr.dix(rms[:, 0], lateral_smoothing=2), xgpr.dix(rms[:, 0]))


@pytest.mark.parametrize(
    "step",
    [
        xgpr.dix,
        xgpr.rms_velocity,
        lambda rms: xgpr.dix(rms, weights=rms**2),
        lambda rms: xgpr.dix(rms, weights=rms**2, lateral_smoothing=1.5),
    ],
)
def test_lazy_and_equal(step):
    assert_lazy_and_equal(step, noisy(0.03))


def test_bad_input_is_refused():
    rms = gradient()[1]
    for message, call in {
        "m/s": lambda: xgpr.dix(1e9 * rms),
        "NaN everywhere": lambda: xgpr.dix(np.nan * rms),
        "slowest, fastest": lambda: xgpr.dix(rms, bounds=(0.2, 0.1)),
        "grid": lambda: xgpr.dix(rms, weights=rms[:5]),
        "negative": lambda: xgpr.dix(rms, weights=-rms),
        "lateral_smoothing": lambda: xgpr.dix(rms, lateral_smoothing=-1),
        "between traces": lambda: xgpr.dix(noisy(0).drop_vars("position"), lateral_smoothing=1),
        "'time'": lambda: xgpr.rms_velocity(rms.rename(time="depth")),
    }.items():
        with pytest.raises(xgpr.InputError, match=message):
            call()
