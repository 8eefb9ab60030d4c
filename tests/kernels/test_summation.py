import numpy as np
import pytest
from scipy import signal

from xgpr.kernels.analytic import analytic_signal
from xgpr.kernels.curves import Layout, Mixer, aperture_reach, diffraction_distance, interpolate_rows, window_mean
from xgpr.kernels.semblance import semblance_sides
from xgpr.kernels.traveltime import antenna_phase, diffraction_time


@pytest.mark.parametrize("oversampling", [1, 3])
def test_analytic_signal_of_a_wave_packet(oversampling):
    def packet(time):
        return np.exp(-(((time - 50) / 12) ** 2) + 0.9j * time)[:, None] * np.ones(300)

    block = packet(np.arange(101)).real
    real, imag = analytic_signal(block, oversampling)
    assert real.dtype == imag.dtype == np.float32
    np.testing.assert_allclose(real + 1j * imag, packet(np.arange(101 * oversampling) / oversampling), atol=1e-4)
    np.testing.assert_allclose(imag[::oversampling], signal.hilbert(block, axis=0).imag, atol=1e-4)


def test_the_end_of_a_trace_does_not_wrap_to_its_start():
    block = np.zeros((128, 1))
    block[-3:, 0] = -0.5, 1, -0.5
    assert np.hypot(*analytic_signal(block))[:5].max() < 0.03


@pytest.mark.parametrize(
    ("traces", "core", "skip"),
    [(2, slice(None), 1), (37, slice(None), 1), (60, slice(20, 43), 3), (2100, slice(None), 2)],
)
def test_sums_match_a_sum_trace_by_trace(traces, core, skip):
    layout = Layout.of((40, traces), start=-2.0, dt=1.0, dx=0.1, period=8.0, reach=1.2, offset=0.3, core=core)
    real, imag = np.random.default_rng(0).normal(size=(2, 40 * layout.oversampling, traces))
    time, velocity = np.array([-1.0, 0.7, 11.3, 20.1, 35.2, 50.0]), 0.103
    curves = layout.curves(time, velocity, 1.07, phase=True, skip=skip)

    total, stack, fold = np.zeros((3, time.size, traces), complex)
    reach = np.maximum(np.minimum(1.07, diffraction_distance(time, 37.0, velocity, 0.3)), 0.05 * skip)
    for t, lag in np.ndindex(4, 25):
        t, lag = t + 1, skip * (lag - 12)
        share = np.clip((reach[t] - 0.1 * abs(lag)) / (0.1 * skip) + 0.5, 0, 1)
        row = min(round((diffraction_time(time[t], 0.1 * lag, velocity, 0.3) + 2) * layout.oversampling), 39 * 3)
        apexes = np.arange(max(-lag, 0), min(traces - lag, traces))
        turn = np.exp(1j * antenna_phase(time[t], 0.1 * lag, velocity, 0.3))
        total[t, apexes] += share * real[row, apexes + lag]
        stack[t, apexes] += share * turn * (real + 1j * imag)[row, apexes + lag] if share else 0
        fold[t, apexes] += share

    stack_real, stack_imag = curves.stack(layout.pad(real), layout.pad(imag))
    np.testing.assert_allclose(curves.sum(layout.pad(real)), total.real[:, core], atol=1e-4)
    np.testing.assert_allclose(curves.fold(), fold.real[:, core], atol=1e-4)
    assert np.linalg.norm(stack_real + 1j * stack_imag - stack[:, core]) < 0.01 * np.linalg.norm(stack[:, core])


def test_distance_inverts_traveltime():
    time, distance = np.array([5.0, 20.0, 80.0]), np.array([0.3, 2.0, 1.0])
    arrival = diffraction_time(time, distance, 0.1, 0.8)
    np.testing.assert_allclose(diffraction_distance(time, arrival, 0.1, 0.8), distance)


def test_rows_are_interpolated_and_averaged():
    ramp = np.arange(6.0)[:, None] * [1, 2]
    np.testing.assert_allclose(interpolate_rows(ramp, np.array([-1, 1.25, 9]))[:, 1], [0, 2.5, 10])
    np.testing.assert_allclose(window_mean(ramp, 2)[:, 0], [1 / 3, 1, 2, 3, 4, 14 / 3], rtol=1e-6)


def test_fields_of_another_shape_never_reach_the_kernels():
    layout = Layout.of((40, 20), start=0.0, dt=1.0, dx=0.1, period=8.0, reach=1.0)
    with pytest.raises(ValueError, match="layout"):
        layout.curves(np.arange(40.0), 0.1, 1.0).sum(np.zeros((40, 20), np.float32))
    with pytest.raises(ValueError, match="size"):
        Mixer.window(10, 3)(np.zeros((5, 4)))


@pytest.mark.parametrize(("traces", "core"), [(2, slice(None)), (60, slice(20, 43)), (1100, slice(None))])
def test_the_fast_path_of_semblance_follows_the_same_curves(traces, core):
    layout = Layout.of((40, traces), start=-2.0, dt=1.0, dx=0.1, period=8.0, reach=1.2, offset=0.3, core=core)
    fields = [layout.pad(field) for field in np.random.default_rng(0).random((4, 40 * layout.oversampling, traces))]
    time, velocity = np.array([-1.0, 0.7, 11.3, 20.1, 35.2, 50.0]), np.linspace(0.061, 0.153, 23)
    reach, skips = aperture_reach(time, velocity[:, None], 60.0, 1.07), 1 + np.arange(23) // 8
    found = semblance_sides(layout, fields, time, velocity, reach, skips)
    for speed, extent, skip, sides in zip(velocity, reach, skips, found, strict=True):
        curves = layout.curves(time, speed, extent, skip=skip)
        real, imag, power, weights = map(curves.sum, fields)
        np.testing.assert_allclose(sides, [real**2 + imag**2, power * weights, curves.fold()], rtol=1e-4)
