import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from scipy.signal import hilbert

import xgpr
from tests.benchmarks.envelope import PUBLISHED, as_in_the_paper, clusters, detections, full_wave_void, modelled_void
from tests.helpers import assert_lazy_and_equal, needs_data, nothing_computed, simulated
from xgpr import synthetic

TRIALS = np.linspace(0.08, 0.12, 17)
TARGETS = np.array([(3.03, 1.21), (8.0, 1.0), (8.0, 2.2), (9.96, 1.8), (20.0, 1.5), (26.5, 2.0)])


@pytest.fixture(scope="module")
def line():
    options = {"length": 30, "time_window": 80, "antenna_offset": 0.5, "noise": 0.03, "direct_wave": False}
    return synthetic.line(0.101, TARGETS, **options)


@pytest.fixture(scope="module")
def spectrum(line):
    return xgpr.velocity_spectrum(line, TRIALS)


@pytest.fixture(scope="module")
def noise():
    section = synthetic.line(0.1, [], length=20, time_window=100, noise=1, direct_wave=False)
    return xgpr.bandpass(section.assign_coords(dominant_frequency=200.0))


@pytest.mark.parametrize("signal", ["envelope", "amplitude"])
def test_without_equalizing_it_is_the_published_ratio(signal):
    section = synthetic.line(0.1, [(5.0, 2.0)], length=10, noise=0.05, time_step=0.1, direct_wave=False)
    section = xgpr.bandpass(section.assign_coords(dominant_frequency=200.0))
    options = {"aperture": 90, "max_distance": 1.55, "window": 1e-3, "threshold": 0.1, "equalize": False}
    spectrum = xgpr.velocity_spectrum(section, [0.1], signal=signal, **options)
    data = np.abs(hilbert(section.values, axis=0)) if signal == "envelope" else section.values
    lags = np.arange(-15, 16)
    for time, trace in [(40.0, 50), (41.2, 47), (60.0, 30)]:
        values = data[np.rint(np.hypot(time, 2 * lags) / 0.1).astype(int), trace + lags]
        expected = max(values.sum() ** 2 / (31 * (values**2).sum()) - 0.1, 0)
        assert spectrum[0, round(time / 0.1), trace] == pytest.approx(expected, abs=0.005)


def test_the_envelope_of_noise_scores_a_quarter_of_pi(noise):
    spectrum = xgpr.velocity_spectrum(noise, [0.1], threshold=0, equalize=False)
    assert spectrum.sel(time=slice(30, 80)).mean() == pytest.approx(np.pi / 4, abs=0.01)


@pytest.mark.parametrize("equalize", [True, False])
@pytest.mark.parametrize("signal", ["envelope", "amplitude"])
def test_the_default_threshold_clears_noise(noise, signal, equalize):
    spectrum = xgpr.velocity_spectrum(noise, TRIALS, signal=signal, equalize=equalize)
    assert (spectrum > 0).mean() < 1e-3
    assert xgpr.peaks(spectrum).sizes["focus"] == 0


def test_layers_ringing_and_silence_have_no_peak(noise):
    layers = synthetic.line(0.1, reflectors=[0.5, 1.5, 3.0, 4.6], length=20, time_window=100, direct_wave=False)
    for section in (layers + 0.02 * noise, np.sin(1.26 * noise.time) + 0.02 * noise, 0 * noise):
        assert xgpr.peaks(xgpr.velocity_spectrum(section, TRIALS)).sizes["focus"] == 0


def test_the_envelope_has_one_cluster_where_amplitude_has_several():
    section = synthetic.line(0.1, [(5.0, 2.0)], length=10, noise=0.01, direct_wave=False, time_step=0.2)
    panels = [xgpr.velocity_spectrum(section, TRIALS, signal=name)[..., 50] for name in ("envelope", "amplitude")]
    envelope, amplitude = (ndimage.label(panel > panel.max() / 2, np.ones((3, 3)))[1] for panel in panels)
    assert envelope == 1 < amplitude


def test_peaks_give_each_target_once_and_below_the_grid(spectrum):
    assert 0 <= spectrum.min() < spectrum.max() <= 1
    foci = xgpr.peaks(spectrum)
    found = np.c_[foci.focus_position, foci.focus_depth]
    assert len(found) == len(TARGETS)
    assert np.linalg.norm(found[:, None] - TARGETS, axis=2).min(axis=0).max() < 0.03
    np.testing.assert_allclose(foci.focus_velocity, 0.101, rtol=0.02)
    assert (abs(foci.focus_velocity - 0.101) < 2 * foci.focus_velocity_std).all()


@pytest.mark.parametrize(("frequency", "velocity", "oversampling"), [(50, 0.168, 1), (2000, 0.11, 4)])
def test_one_call_serves_ice_and_concrete(frequency, velocity, oversampling):
    period = 1000 / frequency
    sampling = {"time_step": period / 10 / oversampling, "trace_spacing": velocity * period / 5 / oversampling}
    section = synthetic.line(velocity, frequency=frequency, noise=0.05, direct_wave=False, **sampling)
    foci = xgpr.peaks(xgpr.velocity_spectrum(1e-20 * section, velocity * np.linspace(0.83, 1.2, 15)))
    assert foci.focus_velocity.values == pytest.approx([velocity], rel=0.01)


def test_spectrum_is_lazy(line):
    assert_lazy_and_equal(lambda section: xgpr.velocity_spectrum(section, TRIALS[::8]), line)


def test_peaks_do_not_depend_on_the_chunks(spectrum):
    xr.testing.assert_allclose(xgpr.peaks(spectrum.chunk(position=20, time=90)), xgpr.peaks(spectrum))


def test_peaks_can_be_delayed(line):
    part = line.sel(position=slice(16, 24))
    with nothing_computed():
        later = part.chunk(position=40).gpr.velocity_spectrum(TRIALS).gpr.peaks(compute=False)
    now = part.gpr.velocity_spectrum(TRIALS).gpr.peaks()
    assert now.sizes["focus"] == 1
    xr.testing.assert_allclose(later.compute(), now, rtol=1e-3)


def test_slices_pass_through_the_apexes_and_are_drawn(spectrum):
    foci = xgpr.peaks(spectrum)
    with nothing_computed():
        slices = spectrum.chunk(position=50).gpr.apex_slices(foci)
    heights = slices.sel(time=foci.focus_time, method="nearest").max("velocity")
    np.testing.assert_allclose(heights, foci.focus_semblance, rtol=0.1)
    figure = slices.gpr.plot()
    assert len(figure.axes) == len(TARGETS) + 1 and figure.axes[0].yaxis_inverted()
    plt.close(figure)


def test_mistakes_are_named(line, spectrum):
    for call, message in [
        (lambda: xgpr.velocity_spectrum(line, TRIALS, signal="phase"), "envelope"),
        (lambda: xgpr.velocity_spectrum(line, TRIALS, threshold=1.5), "at most 1"),
        (lambda: xgpr.velocity_spectrum(line, TRIALS * 1e9), "m/s"),
        (lambda: xgpr.velocity_spectrum(spectrum, TRIALS), "not a cube"),
        (lambda: xgpr.peaks(line), "velocity_spectrum"),
        (lambda: xgpr.peaks(spectrum[:2]), "three"),
        (lambda: xgpr.peaks(spectrum.expand_dims(line=2)), "one line"),
    ]:
        with pytest.raises(xgpr.InputError, match=message):
            call()


@needs_data
def test_the_void_of_the_paper():
    clean = xgpr.preprocess(full_wave_void())
    count, velocity = clusters(clean)
    assert count == 1 < clusters(clean, signal="amplitude")[0]
    assert velocity == pytest.approx(0.1, rel=0.03)


@needs_data
def test_the_published_ratio_gives_the_published_velocities():
    section = as_in_the_paper(full_wave_void())
    envelope, amplitude = (clusters(section, signal=signal, **PUBLISHED) for signal in ("envelope", "amplitude"))
    assert envelope[0] == 1 < amplitude[0]
    assert (envelope[1], amplitude[1]) == pytest.approx((0.098, 0.096), abs=0.001)


def test_without_noise_the_ratio_does_not_peak_on_what_filters_spread_ahead_of_an_echo():
    foci = xgpr.peaks(xgpr.velocity_spectrum(xgpr.preprocess(modelled_void()), TRIALS, equalize=False))
    assert foci.focus_velocity.values == pytest.approx([0.1], rel=0.03)


def test_the_ratio_finds_each_target_where_its_limbs_are_strong(line):
    foci = xgpr.peaks(xgpr.velocity_spectrum(xgpr.bandpass(line), TRIALS, equalize=False, aperture=45))
    found = np.c_[foci.focus_position, foci.focus_depth]
    assert len(found) == len(TARGETS)
    assert np.linalg.norm(found[:, None] - TARGETS, axis=2).min(axis=0).max() < 0.1


@needs_data
def test_the_reference_gradient():
    found, targets, false, errors = detections(*simulated("gradient", true_time_zero=True))
    assert (found, false) == (targets, 0) and abs(errors).mean() < 0.01


def test_targets_within_a_wavelength_of_the_surface_are_found():
    options = {"length": 6, "trace_spacing": 0.04, "antenna_offset": 0.2, "time_window": 40, "direct_wave": False}
    section = synthetic.line(0.1, [(2.0, 0.3), (4.0, 0.22)], noise=0.03, **options)
    foci = xgpr.peaks(xgpr.velocity_spectrum(section, TRIALS))
    assert foci.focus_depth.values == pytest.approx([0.3, 0.22], abs=0.03)
