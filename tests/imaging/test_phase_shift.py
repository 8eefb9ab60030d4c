import numpy as np
import pytest
import xarray as xr

import xgpr
from tests.benchmarks.reverse_time import misses
from tests.helpers import assert_lazy_and_equal, nothing_computed
from xgpr.velocity.hyperbola.layers import layered_ray

TIME, POSITION = 0.5 * np.arange(-10, 150), 0.1 * np.arange(101)


def event(arrival, time=TIME, **attrs):
    phase = (np.pi * 0.2 * (time[:, None] - arrival + 0 * POSITION)) ** 2
    data = ((1 - 2 * phase) * np.exp(-phase)).astype("f4")
    return xr.DataArray(data, {"time": time, "position": POSITION}, attrs=attrs)


def migrate(section, velocity, **options):
    return xgpr.migrate(section, velocity, method="phase_shift", **options)


def peak(image):
    envelope = xgpr.envelope(image)
    return float(envelope.max("time").idxmax()), float(envelope.max("position").idxmax()), float(envelope.max())


def test_at_zero_offset_it_is_gazdags_recursion():
    velocity = np.interp(TIME, [0, 70], [0.12, 0.08])
    taper = np.exp(-(((POSITION - 5) / 1.2) ** 2))
    section = event(35 + 4 * (POSITION - 5)) * taper
    omega, wavenumber = 2 * np.pi * np.fft.rfftfreq(400, 0.5)[:, None], 2 * np.pi * np.fft.fftfreq(256, 0.1)
    field = np.fft.fft(np.fft.rfft(section.values[10:], 400, axis=0), 256, axis=1)
    expected = np.zeros(section.shape)
    for row in range(11, TIME.size):
        vertical = omega**2 - (velocity[row - 1 : row + 1].mean() * wavenumber / 2) ** 2
        field *= (vertical > 0) * np.exp(0.5j * np.sqrt(np.abs(vertical)))
        expected[row] = np.fft.ifft(field.sum(axis=0)).real[:101] / 200
    np.testing.assert_allclose(migrate(section, velocity, aperture=80), expected, atol=0.02)


@pytest.mark.parametrize("offset", [0.0, 1.5])
def test_a_diffraction_under_layers_collapses_to_its_vertical_time(offset):
    arrival = layered_ray([0.7, 0.7], [0.14, 0.07], POSITION - 5, offset=offset).time
    section = event(arrival, antenna_offset=offset)
    layers = xr.DataArray([0.14, 0.07], {"time": [9.9, 10.1]})
    position, time, height = peak(migrate(section, layers))
    assert (position, time) == pytest.approx((5.0, 30.0), abs=0.26)
    assert height > 1.1 * max(peak(migrate(section, layers * factor))[2] for factor in (0.9, 1.1))


def test_a_model_in_depth_gives_an_image_in_depth():
    section = event(layered_ray([0.7, 0.7], [0.14, 0.07], POSITION - 5, offset=0.5).time, antenna_offset=0.5)
    depth = np.arange(0, 4, 0.01)
    model = xr.DataArray(np.where(depth < 0.7, 0.14, 0.07), {"depth": depth})
    image = migrate(section, model)
    assert image.dims == ("depth", "position") and np.isfinite(image).all()
    assert misses(image, [5.0], [1.4]) < 0.015
    with nothing_computed():
        lazy = migrate(section.chunk(position=60), model.expand_dims(position=[0.0, 10.0]).chunk())
    np.testing.assert_allclose(lazy, image, atol=1e-3 * float(image.max()))
    corners = xr.DataArray([0.14, 0.07], {"depth": [0.69, 0.7]})
    assert misses(migrate(section, corners, depth=depth), [5.0], [1.4]) < 0.015


def test_a_level_reflector_keeps_its_wavelet_however_finely_it_is_sampled():
    time = 0.05 * np.arange(1200)
    image = migrate((1e-20 * event(np.hypot(40, 10), time)).assign_attrs(antenna_offset=1.0), 0.1)
    np.testing.assert_allclose(1e20 * image.sel(position=5.0), event(40.0, time)[:, 0], atol=0.06)


def test_undoing_the_antennas_phase_sharpens_the_focus():
    section = xgpr.synthetic.line(0.1, [(4.0, 1.5)], length=8, time_window=70, direct_wave=False)
    assert peak(migrate(section, 0.1, antenna_phase=True))[2] > 1.05 * peak(migrate(section, 0.1))[2]


@pytest.mark.parametrize("max_distance", [None, 1.0])
def test_it_is_lazy_and_blocks_change_nothing(max_distance):
    section = xgpr.synthetic.line(0.1, [(4, 1), (8.2, 0.8)], length=12, time_window=35, antenna_offset=0.4, noise=0.1)
    assert_lazy_and_equal(lambda s: migrate(s, 0.1, max_distance=max_distance), section)


def test_a_narrow_operator_leaves_no_ghost_above_the_limbs():
    arrival = np.hypot(30, 20 * (POSITION - 5))
    image = abs(migrate(event(arrival), 0.1, max_distance=0.5))
    assert image.where(image.time < image.position.copy(data=arrival) - 12).max() < 0.03 * image.max()


def test_traces_far_closer_than_a_wavelength_give_the_same_image():
    fine = xgpr.synthetic.line(0.1, [(2, 1)], length=4, trace_spacing=0.005, time_window=40, direct_wave=False, noise=0)
    image, coarse = migrate(fine, 0.1), migrate(fine[:, ::8], 0.1)
    np.testing.assert_allclose(image[:, ::8], coarse, atol=0.02 * float(coarse.max()))
    assert_lazy_and_equal(lambda s: migrate(s, 0.1), fine)


def test_rms_velocity_is_converted_and_a_lateral_change_warns():
    section = event(layered_ray([0.7, 0.7], [0.14, 0.07], POSITION - 5).time)
    interval = xr.DataArray(np.where(TIME < 10, 0.14, 0.07), {"time": TIME})
    expected = migrate(section, interval)
    assert abs(migrate(section, xgpr.rms_velocity(interval)) - expected).max() < 0.1 * abs(expected).max()
    with pytest.warns(xgpr.GPRWarning, match="only that mean"):
        mean = migrate(section, interval * (0.8 + 0.04 * section.position))
    np.testing.assert_allclose(mean, expected, atol=1e-3)
    with pytest.raises(xgpr.InputError, match="faster than light"):
        migrate(section, 100.0)
