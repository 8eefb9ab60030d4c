import numpy as np
import pytest
from scipy import optimize

from xgpr.kernels import diffraction, event_fit, event_shape, near_field
from xgpr.kernels.diffraction import LAGS, MARGIN, SAMPLES_PER_PERIOD, TAPER
from xgpr.kernels.shapes import circle_time
from xgpr.kernels.traveltime import diffraction_time, raised_time, transmission
from xgpr.synthetic.wavelets import analytic_ricker

SETUP = PERIOD, SPACING, OFFSET, _ = (5.0, 0.1, 0.5, 0.0)
EVENT = np.array([60.3, 8.0, 0.1])
DISTANCE = (np.arange(121) - EVENT[0]) * SPACING
TIMES = diffraction_time(40.0, DISTANCE, 0.1, OFFSET) / PERIOD
RNG = np.random.default_rng(0)


def law(strength=0.0, height=0.0):
    return diffraction.new_law(strength * near_field.phase_table(), np.full(121, height), np.zeros(400))


def noise(*shape):
    return RNG.standard_normal(shape) + 1j * RNG.standard_normal(shape)


def padded(traces):
    return np.pad(traces, ((0, 0), (MARGIN, MARGIN))).astype(np.complex64)


def read(traces, times, lags):
    axis = np.arange(-1, traces.shape[1] + 1) / SAMPLES_PER_PERIOD
    return np.array([np.interp(t + lags, axis, np.pad(trace, 1)) for t, trace in zip(times, traces, strict=True)])


def curve_in(rows, count):
    times, cosine, sine = rows[[diffraction.TIMES, diffraction.COSINE, diffraction.SINE], :count].astype(float)
    return times, cosine + 1j * sine


def curve(law, setup=SETUP):
    rows = diffraction.new_rows(121)
    diffraction.curve(0, 121, EVENT, setup, law, rows)
    return curve_in(rows, 121)


def hyperbola():
    return analytic_ricker(np.arange(400) / SAMPLES_PER_PERIOD - TIMES[:, None])


def fitted(traces, start, steps=10, strength=0.0, original=None):
    events, figures = np.array([start]), np.zeros((1, event_shape.FIGURES))
    room = diffraction.new_rows(121, 1), np.zeros((1, 121, 16), np.float32)
    signal, before = padded(traces), padded(traces if original is None else original)
    event_fit.fit(signal, events, SETUP, law(strength), (1.7, 60.0, 6.0, 24.5), steps, *room, figures)
    event_shape.measure(signal, before, events, SETUP, law(strength), *room, figures)
    return events[0], figures[0], room[0][0]


def matched(flat, weights):
    stack = weights @ flat
    wavelet = stack / np.sqrt(TAPER @ np.abs(stack) ** 2)
    return wavelet, flat @ (TAPER * wavelet.conj())


def test_the_curve_follows_the_law_and_the_table():
    times, turns = curve(law(1.0))
    np.testing.assert_allclose(times, TIMES, rtol=5e-7)
    phase = sum(near_field.near_phase(0.1, 4.0, np.arctan(np.abs(DISTANCE + side) / 2)) for side in (-0.25, 0.25))
    np.testing.assert_allclose(turns, np.exp(1j * phase), atol=2e-4)


def test_circles_and_raised_antennas_have_their_own_laws():
    circle, raised = curve(law(), (*SETUP[:3], 0.3))[0], curve(law(height=0.7))[0]
    np.testing.assert_allclose(circle * PERIOD, circle_time(40.0, DISTANCE, 0.1, OFFSET, 0.3), rtol=2e-6)
    np.testing.assert_allclose(raised * PERIOD, raised_time(40.0, DISTANCE, 0.1, OFFSET, 0.0, 0.7), rtol=2e-6)


def test_the_reach_ends_at_the_first_limit():
    cases = {(1.0, 99.0, 99.0, 99.0): 22.5, (9.0, 30.0, 99.0, 99.0): 30.0}
    for latest, limits in ((12.0, (9.0, 99.0, 99.0, 12.0)), (TIMES.min() + 3, (9.0, 99.0, 3.0, 99.0))):
        cases[limits] = np.interp(latest, TIMES[61:], DISTANCE[61:]) / SPACING
    for limits, expected in cases.items():
        assert diffraction.reach(EVENT, SETUP, law(), limits) == pytest.approx(expected, abs=0.03)


def test_gather_matches_plain_interpolation_to_both_ends_of_the_record():
    traces, turns, times = noise(121, 400), curve(law(1.0))[1], np.linspace(-6, 28, 121)
    flat = np.zeros((121, 24), np.complex64)
    diffraction.gather(padded(traces), 0, times, turns, flat)
    np.testing.assert_allclose(flat, turns[:, None] * read(traces, times, np.arange(24) / 16), atol=1e-5)


def test_adding_an_event_is_the_adjoint_of_gathering_it():
    traces, times, gains, wavelet = padded(noise(60, 400)), np.linspace(-3, 27, 60), noise(60), noise(15)
    flat, spread = np.zeros((60, 16), np.complex64), np.zeros_like(traces)
    diffraction.gather(traces, 0, times, np.ones(60, complex), flat)
    diffraction.add_event(spread, 0, times, gains, np.pad(wavelet, (1, 8)).astype(np.complex64))
    assert np.vdot(spread, traces) == pytest.approx(np.vdot(np.outer(gains, wavelet), flat[:, :15]), rel=1e-4)
    assert not spread[:, :MARGIN].any() and not spread[:, -MARGIN:].any()


def test_the_weights_are_a_triangular_mean_over_distance_and_fall_where_others_cross():
    traces = hyperbola() + 0.3 * noise(121, 400)
    _, (first, count, *_), rows = fitted(traces, EVENT, steps=1)
    span = np.arange(first, first + count, dtype=int)
    flat, ring = read(traces[span], TIMES[span], LAGS), np.rint(np.abs(span - EVENT[0]))
    weights = np.cos(1.4 * (span - EVENT[0]) / diffraction.reach(EVENT, SETUP, law(), (1.7, 60.0, 6.0, 24.5)))
    shares = np.maximum(ring.max() // 5 + 1 - np.abs(ring[:, None] - ring), 0)
    for _ in range(2):
        gains = matched(flat, weights)[1].real
        other = np.abs(flat) ** 2 @ TAPER - 0.9 * np.maximum(gains, 0) ** 2
        weights = shares @ gains / shares.sum(axis=1) * np.minimum(other.mean() / other, 1)
    np.testing.assert_allclose(rows[diffraction.WEIGHTS, : span.size], weights, rtol=1e-4)


def test_the_contrasts_match_plain_numpy():
    traces, taken = 0.5 * hyperbola() + 0.1 * noise(121, 400), 0.2 * hyperbola()
    (trace, time, speed), figures, rows = fitted(traces, EVENT, strength=1.0, original=traces + taken)
    first, count, half_width, _, cycles = figures[:5]
    span, (times, turns) = np.arange(first, first + count, dtype=int), curve_in(rows, int(count))
    weights = rows[diffraction.WEIGHTS, : span.size]
    wavelet, gains = matched(turns[:, None] * read(traces[span], times, LAGS), weights)
    pattern, fresnel = TAPER * wavelet.conj(), np.sqrt(2 * time + 1) * speed * PERIOD / SPACING / 2
    top = half_width * max(np.sqrt(0.25 / cycles), 1 / 3)
    parts = np.searchsorted([-half_width, -top, top, half_width], span - trace) - 1
    for part, contrast in enumerate(figures[8:]):
        own, sums = parts == part, []
        for aside, below in zip(event_shape.ASIDE, event_shape.BELOW, strict=True):
            moved, samples = span[own] + int(aside * fresnel), np.floor((times[own] + below) * 16 + 0.5).astype(int)
            if moved.min() >= 0 and moved.max() < 121 and samples.min() >= 0 and samples.max() < 400:
                pulses = padded(traces)[moved[:, None], MARGIN + samples[:, None] + np.arange(-12, 13, 4)]
                sums.append(abs(turns[own] @ pulses @ pattern))
        usual = np.sort(sums)[: (3 * len(sums) + 2) // 4].mean() / 0.675
        left = abs(turns[own] @ read(taken[span[own]], times[own], LAGS) @ pattern)
        assert contrast == pytest.approx(gains[own].real.sum() / np.hypot(usual, 0.35 * left), rel=1e-4)


@pytest.mark.parametrize("turn", [1, -1, 1j])
def test_the_fit_finds_an_exact_curve_whatever_the_wavelets_phase(turn):
    np.testing.assert_allclose(fitted(hyperbola() * turn, [61.0, 8.2, 0.103])[0], EVENT, rtol=2e-3)


@pytest.mark.parametrize("value", [0.0, np.nan, 1e30])
def test_blank_or_spoilt_traces_give_no_evidence(value):
    assert not (fitted(np.full((121, 400), value + 0j), EVENT)[1][8:] > 1).any()


def test_the_stated_error_matches_the_scatter_in_noise():
    errors, stated = [], []
    for _ in range(40):
        colour = np.apply_along_axis(np.convolve, 1, noise(121, 400), analytic_ricker(np.arange(-24, 25) / 16), "same")
        event, figures, _ = fitted(hyperbola() + 0.1 * colour, EVENT)
        errors.append(np.log(event[2] / EVENT[2]))
        stated.append(figures[7])
    assert 0.7 < np.mean(stated) / np.std(errors) < 1.5


@pytest.mark.parametrize("height", [0.05, 1.2, 10.0])
def test_a_refracted_ray_takes_the_least_time(height):
    def leg(distance):
        def time(entry):
            return np.hypot(height, distance - entry) / 0.299792458 + np.hypot(0.8, entry) / 0.09

        return optimize.minimize_scalar(time, bounds=(0, distance), method="bounded", options={"xatol": 1e-9}).fun

    distance = np.array([0.3, 1.0, 3.0, 8.0])
    expected = [leg(x - 0.1) + leg(x + 0.1) - 2 * height / 0.299792458 for x in distance]
    np.testing.assert_allclose(raised_time(1.6 / 0.09, distance, 0.09, 0.2, 0.0, height), expected, atol=2e-3)


def test_far_from_dipoles_along_the_line_the_phase_is_that_of_their_own_transmission():
    angles, index = np.radians([10, 50, 60]), 0.2998 / 0.168
    air = np.sqrt(1 - (index * np.sin(angles)) ** 2 + 0j)
    far = np.angle(air / (index * air + np.cos(angles)))
    found = near_field.near_phase(0.168, 25.0, angles, near_field.phase_table(along=True))
    np.testing.assert_allclose(np.exp(2j * found), np.exp(2j * far), atol=0.15)


def test_far_from_the_antenna_the_phase_is_that_of_transmission():
    angles = np.radians([0, 10, 45, 55, 65])
    far = np.angle(transmission(np.sin(angles), 0.1))
    np.testing.assert_allclose(near_field.near_phase(0.1, 25.0, angles), far, atol=0.06)
    assert np.abs(near_field.near_phase(0.2998, 2.0, angles)).max() < 0.01
