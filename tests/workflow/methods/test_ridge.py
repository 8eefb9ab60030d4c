import numpy as np
import pytest
import xarray as xr
from scipy import signal

import xgpr
from tests.benchmarks.ridge import errors
from tests.helpers import DATA, needs_data, simulated


@pytest.fixture(scope="module")
def section():
    targets = [(3.0, 1.0), (6.0, 2.2), (9.0, 1.5)]
    return xgpr.synthetic.line(0.08, targets, length=12.0, antenna_offset=0.3, delay=8.0, noise=0.05)


def test_a_uniform_ground_is_recovered_and_imaged(section):
    result = xgpr.velocity_analysis(section, method="ridge", antenna_phase=True)
    np.testing.assert_allclose(result.rms_velocity.sel(time=slice(25, 55)), 0.08, rtol=0.02)
    image = abs(result.image.sel(position=slice(5, 7), depth=slice(1.5, 3)))
    brightest = image[image.argmax(...)]
    assert (float(brightest.position), float(brightest.depth)) == pytest.approx((6.0, 2.2), abs=0.11)


def test_chunks_do_not_change_the_result(section):
    whole = xgpr.velocity_analysis(section, method="ridge", lateral_smoothing=0.5)
    chunked = xgpr.velocity_analysis(section.chunk(position=50), method="ridge", lateral_smoothing=0.5)
    np.testing.assert_allclose(chunked.rms_velocity, whole.rms_velocity, rtol=0.002)


def test_the_options_reach_their_steps(section):
    trust = xr.DataArray([1.0, 3.0], {"time": [0.0, 80.0]})
    options = {"signal": "real", "window": 2.0, "envelope": False, "time_smoothing": 9.0, "lateral_smoothing": 0.0}
    of_dix = {"smoothing": 4.0, "bounds": (0.075, 0.09), "dix_lateral_smoothing": 1.5, "dix_weights": trust}
    result = xgpr.velocity_analysis(section, (0.07, 0.1), method="ridge", **options, **of_dix)
    diffractions, trials = result.diffractions, np.geomspace(0.07, 0.1, 37)
    weights = diffractions.gpr.coherence(max_slope=2 / 0.07).gpr.weights()
    cube = diffractions.gpr.semblance(trials, weights=weights, signal="real", window=2.0)
    rms = cube.gpr.pick(time_smoothing=9.0, lateral_smoothing=0.0)
    trust = 1 + rms.time.clip(max=80) / 40
    interval = rms.gpr.dix(smoothing=4.0, bounds=(0.075, 0.09), lateral_smoothing=1.5, weights=trust)
    np.testing.assert_allclose(result.interval_velocity, interval, rtol=1e-4)
    for bad in ({"envelope": diffractions}, {"dix_weights": 1.0}):
        with pytest.raises(xgpr.InputError, match=next(iter(bad))):
            xgpr.velocity_analysis(section, method="ridge", **bad)


def test_the_destruction_residual_gives_the_velocity_and_the_whole_section_the_image(tmp_path):
    section = xgpr.synthetic.line(0.08, [(2.5, 1.0), (5.5, 1.5)], [0.6], length=8.0, delay=8.0, noise=0.02)
    options = {"method": "ridge", "separation": "destruction", "antenna_phase": True}
    result = xgpr.velocity_analysis(section, **options)
    np.testing.assert_allclose(result.diffractions, result.section.gpr.separate(method="destruction"), atol=1e-5)
    np.testing.assert_allclose(result.rms_velocity.sel(time=slice(25, 38)), 0.08, rtol=0.04)
    assert float(abs(result.image).median("position").idxmax()) == pytest.approx(0.6, abs=0.05)
    assert "destruction" in result.quality_reasons
    stored = xgpr.velocity_analysis(section.chunk(position=50), store=tmp_path / "line.zarr", **options)
    np.testing.assert_allclose(stored.rms_velocity, result.rms_velocity, rtol=0.002)
    for method in ("foci", "wavefront"):
        with pytest.raises(xgpr.InputError, match="apex"):
            xgpr.velocity_analysis(section, method=method, separation="destruction")


def test_a_surface_velocity_beyond_the_scan_is_honoured(section):
    result = xgpr.velocity_analysis(section, method="ridge", surface_velocity=0.12)
    np.testing.assert_allclose(result.rms_velocity[0], 0.12, rtol=0.01)


def test_a_ridge_with_nothing_to_follow_is_flagged(section):
    noise = section.copy(data=np.random.default_rng(0).normal(size=section.shape))
    with pytest.warns(xgpr.GPRWarning, match="No diffraction stands out"):
        xgpr.velocity_analysis(noise, method="ridge", time_zero=0.0)
    with pytest.warns(xgpr.GPRWarning, match="outside the trial velocities"):
        xgpr.velocity_analysis(section, (0.09, 0.13), method="ridge")


@needs_data
def test_the_bars_in_concrete_come_out_at_its_velocity():
    section = xgpr.open_section(DATA / "field" / "fhwa" / "Lab_specimen_data.DZT", antenna_offset=0.058)
    result = xgpr.velocity_analysis(section, method="ridge")
    np.testing.assert_allclose(result.rms_velocity.sel(time=slice(0.5, 2)), 0.1025, atol=0.0125)
    strength = result.image.sel(depth=slice(0.02, 0.09)).std("depth")
    assert signal.find_peaks(strength, prominence=0.25 * float(strength.max()))[0].size == 14


@needs_data
@pytest.mark.parametrize(("name", "limit"), [("gradient", 2.5), ("layered", 2.5), ("lateral", 4), ("aquifer", 4)])
def test_full_wave_lines(name, limit):
    section, truth = simulated(name, true_time_zero=True)
    assert errors(xgpr.velocity_analysis(section, method="ridge", time_zero=0.0), truth)[0] < limit
