"""What an event's evidence and its other measures answer to."""

import numpy as np
import pytest
import xarray as xr
from scipy import fft

from xgpr.synthetic.wavelets import analytic_ricker
from xgpr.velocity.events.antenna import Antenna
from xgpr.velocity.events.geometry import Geometry
from xgpr.velocity.events.limb_phase import pooled_strength, strength_of
from xgpr.velocity.events.size import least_size
from xgpr.velocity.events.wavefield import Wavefield
from xgpr.velocity.events.whitening import whitened

TIME, X, PERIOD = 0.4 * np.arange(260)[:, None], 0.05 * np.arange(241) - 6, 5.0
NOISE = np.random.default_rng(0).standard_normal((TIME.size, X.size))
PLACE = np.array([120.0, 6.0, 0.1])
CURVE = np.hypot(30, 20 * X)


def event(arrival=CURVE, phase=0.0):
    return (analytic_ricker((TIME - arrival) / PERIOD) * np.exp(-1j * phase)).real


def field(data, section=None, strength=0.0, noise=0.1, **attrs):
    line = xr.DataArray(np.float32(data + noise * NOISE), {"time": TIME[:, 0], "position": X}, attrs=attrs)
    geometry = Geometry.of(line, 60.0, None, Antenna(strength=strength), 0.0)
    return Wavefield(line.values, geometry, PERIOD, section=section)


def evidence(wavefield):
    found = wavefield.follow(PLACE, 5.0)
    return found.evidence if found else 0.0


@pytest.mark.parametrize("lit", [X < 0.5, np.abs(X) > 0.9, np.abs(X) < 0.3])
def test_evidence_needs_both_limbs_and_the_apex(lit):
    assert evidence(field(event() * lit)) < 2.5 < 20 < evidence(field(event()))


def test_a_scrap_of_what_was_subtracted_has_little_evidence():
    assert evidence(field(event(), section=np.float32(5 * event()))) < 1


def test_ringing_is_traced_to_its_event_and_subtracted_with_it():
    wavefield = field(event() + 0.9 * event(CURVE + 11) + 0.7 * event(CURVE + 22), noise=0.02)
    copy = wavefield.follow(np.array([120.0, 8.2, 0.09]), 3.0)
    first = wavefield.first_of_train(copy, 3.0)
    assert copy.place[1] > 8 and first.place == pytest.approx(PLACE, rel=0.01)
    before = np.sum(np.abs(wavefield.traces[70:170]) ** 2)
    wavefield.remove(first)
    assert np.sum(np.abs(wavefield.traces[70:170]) ** 2) < 0.05 * before


def test_the_gain_does_not_move_the_apex():
    gained = event() * 10 ** (0.5 * TIME / 20) / 10
    history = '[{"step": "gain", "power": 0.0, "rate": 0.5, "until": 1000.0}]'
    told, untold = (field(gained, noise=0, **attrs).follow(PLACE, 2.0).place[1] for attrs in ({"history": history}, {}))
    assert abs(told - 6) < 0.005 < 0.02 < untold - 6


def test_whitening_raises_the_limbs_over_flat_clutter_and_moves_nothing():
    flat = sum(2 * np.cos(X / 3 + time) * event(time + 0 * X) for time in range(8, 100, 9))
    data = np.float32(event() + flat + 0.02 * NOISE) / 4
    spectra = whitened(data, [np.float32(event())], 0.4, 0.05, PERIOD, dips=True)
    white, alone = (fft.idct(part, n=TIME.size, axis=0) for part in spectra)
    assert evidence(field(white, noise=0)) > 2 * evidence(field(data, noise=0))
    assert field(alone, noise=0).follow(PLACE, 5.0).place == pytest.approx(PLACE, rel=0.004)


@pytest.mark.parametrize(("share", "low", "high"), [(0.0, 0.1, 0.4), (1.0, 0.9, 1.1)])
def test_the_limbs_tell_how_strongly_the_antennas_turn_their_phase(share, low, high):
    phase = 2 * Antenna().leg_phase(PERIOD, 0.1, 3.0, np.arctan(np.abs(X) / 1.5))
    wavefield = field(event(phase=share * phase), strength=1.0, noise=0.02)
    strength, std = strength_of(wavefield, wavefield.follow(PLACE, 5.0))
    assert strength == pytest.approx(share, abs=0.3)
    assert low < pooled_strength(np.array([strength]), np.array([std]), 400.0)[0] < high


def test_without_a_measure_low_frequencies_are_taken_for_bare_dipoles():
    (low, _), (high, doubt) = (pooled_strength(np.zeros(1), np.array([np.inf]), rating) for rating in (100.0, 1600.0))
    assert low > 0.8 > 0.6 > high and doubt > 0.3


@pytest.mark.parametrize(("radius", "low", "high"), [(0.0, 0.0, 0.0), (0.9, 0.15, 0.6)])
def test_only_a_circle_shows_a_size(radius, low, high):
    wavefield = field(event(20 * (np.hypot(1.5 + radius, X) - radius)), noise=0.02)
    assert low <= least_size(wavefield, wavefield.follow(PLACE * [1, 1, 1 + radius / 5], 6.0)) <= high
