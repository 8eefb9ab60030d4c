import numpy as np
import pytest
import xarray as xr
from scipy import stats

from xgpr.velocity.field.errors import Laws, _with_excess


def field(velocity, time):
    count = len(velocity)
    columns = {"position": np.linspace(1, 29, count), "time": time, "velocity": velocity}
    columns |= {"aperture": np.full(count, 0.3), "velocity_std": 0.004 * velocity}
    foci = xr.Dataset({f"focus_{name}": ("focus", values) for name, values in columns.items()})
    grid = xr.DataArray(np.zeros((120, 31)), {"time": np.arange(120.0), "position": np.arange(31.0)})
    return foci.assign_attrs(dominant_frequency=200.0).gpr.velocity_field(grid).sel(time=slice(20, 100))


def test_the_density_and_its_derivatives_are_those_of_an_exponentially_modified_gaussian():
    miss, step = np.linspace(-0.03, 0.2, 24), 1e-5
    density, slope, bend = _with_excess(miss, np.full(24, 0.01**2), np.full(24, 0.03))
    before, here, after = (stats.exponnorm.logpdf(miss + shift, 3, scale=0.01) for shift in (-step, 0, step))
    np.testing.assert_allclose(density, here)
    np.testing.assert_allclose(slope, (before - after) / (2 * step), rtol=1e-4)
    np.testing.assert_allclose(bend, (2 * here - before - after) / step**2, rtol=1e-3, atol=0.01)


def test_the_stand_ins_give_the_exact_posterior_and_evidence_of_a_common_level():
    data, ones = np.array([0.02, 0.021, 0.03, 0.055, 0.026, 0.09]), np.ones((1, 6))
    laws = Laws(np.zeros(1), *(value * ones for value in (0.005**2, 0.02, 0.009, 0, 0, 2500, 0))).started(data)
    laws, evidence, _, _ = laws.settled(data, np.full((1, 6, 6), 0.1**2))
    level = np.linspace(-0.2, 0.2, 8001)
    exact = stats.norm.pdf(level, scale=0.1) * stats.exponnorm.pdf(data - 0.009 - level[:, None], 4, scale=0.005).prod(
        1
    )
    assert laws.pull.sum() / (laws.precision.sum() + 100) == pytest.approx(level @ exact / exact.sum(), abs=3e-4)
    assert evidence[0] == pytest.approx(np.log(np.trapezoid(exact, level)), abs=0.15)


def test_the_field_keeps_to_the_slow_edge_of_foci_that_err_on_the_fast_side():
    rng = np.random.default_rng(0)
    speeds = 0.1 * np.exp(rng.gamma(2, 0.02, 40) + rng.normal(0, 0.004, 40))
    fitted = field(speeds, rng.uniform(15, 100, 40))
    miss = abs(fitted.rms_velocity - 0.1)
    assert miss.mean() < (speeds.mean() - 0.1) / 4 and (miss < 2 * fitted.rms_velocity_std).mean() > 0.9


@pytest.mark.parametrize(("count", "tolerance"), [(1, 0.01), (30, 0.002)])
def test_foci_that_agree_are_not_slowed(count, tolerance):
    rng = np.random.default_rng(1)
    speeds = 0.1 * np.exp(rng.normal(0, 0.004, count))
    assert float(field(speeds, rng.uniform(15, 100, count)).rms_velocity.mean()) == pytest.approx(
        speeds.mean(), rel=tolerance
    )
