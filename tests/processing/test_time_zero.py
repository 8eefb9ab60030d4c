import numpy as np
import pytest
import xarray as xr

import xgpr
from tests.ground.modeller import Site, simulate
from tests.helpers import DATA, needs_data, simulated
from tests.processing.lines import PERIOD, known, line, parts, raw, ricker
from xgpr.processing.time_zero import read_clock, time_zero_std


@pytest.mark.parametrize("delay", [0.0, 1.5, 5.3, 15.7])
def test_the_centre_of_the_pulse_is_found_under_wow_and_noise(delay):
    tolerance = 0.02 if delay > PERIOD else 0.1  # the record starts within the pulse
    assert float(xgpr.estimate_time_zero(raw(delay=delay))) == pytest.approx(delay, abs=tolerance * PERIOD)


def test_clipping_markers_dead_traces_and_a_shallow_target_do_not_move_it():
    section = raw(apex=1.2 * PERIOD) + 40 * parts(apex=1.2 * PERIOD)[1]
    section = section.clip(max=55)
    section[:2] = 3e4
    section[:, 10:40] = 0
    section[:, 50] = np.nan
    assert float(xgpr.estimate_time_zero(known(section))) == pytest.approx(9.1, abs=0.03 * PERIOD)


def test_an_air_wave_well_ahead_of_the_ground_wave_is_timed_alone():
    time = 0.25 * np.arange(400)[:, None] - 8
    section = line((ricker(time - 2 / 0.2998) + 2 * ricker(time - 2 / 0.08)) * np.ones(20), antenna_offset=2.0)
    assert float(xgpr.estimate_time_zero(known(section))) == pytest.approx(8, abs=0.05 * PERIOD)


@pytest.mark.parametrize("content", ["hyperbola", "flat", "dipping", "noise", "nothing"])
def test_without_a_direct_wave_it_warns_and_keeps_the_axis(content):
    echo = parts(apex=10.0, delay=0.0)[1]
    time, x = echo.time.values[:, None], echo.position.values
    section = {
        "hyperbola": echo,
        "flat": line(ricker(time - 40 + 0 * x)),
        "dipping": line(ricker(time - 8 - x)),
        "noise": line(np.random.default_rng(0).standard_normal(echo.shape)),
        "nothing": 0 * echo,
    }[content]
    with pytest.warns(xgpr.GPRWarning, match="No direct wave"):
        corrected = xgpr.correct_time_zero(section)
    np.testing.assert_allclose(corrected, section, atol=1e-5)


@pytest.mark.parametrize(
    ("speed", "offset", "faults"),
    [(0.09, 0.3, {"height": 0.025, "ringing": 0.3}), (0.13, 0.22, {"height": 0.005}), (0.165, 0.6, {"along": True})],
)
def test_bare_dipoles_are_told_from_a_line_source_by_their_wave(speed, offset, faults):
    bed = [(lambda x: 0.9 + 0.2 * x, 0.5)]
    site = Site(lambda depth: speed + 0 * depth, 0.25, 2.0, 40.0, offset, 0.05, beds=bed, **faults)
    clock = read_clock(simulate(site, np.random.default_rng(0))[0], speed)
    assert clock.time_zero == pytest.approx(8.0, abs=0.06 * 4)
    assert 0.06 * 4 < clock.std < time_zero_std(4.0, offset, speed)


@needs_data
@pytest.mark.parametrize("name", ["gradient", "layered", "aquifer", "culverts"])
def test_full_wave_lines(name):
    section, truth = simulated(name)
    found = xgpr.estimate_time_zero(section, surface_velocity=truth.surface_velocity)
    assert float(found) == pytest.approx(-float(truth.time[0]), abs=0.04 * PERIOD)


@needs_data
def test_gprmax_line():
    section = xgpr.open_section(DATA / "void" / "void_merged.h5", trace_spacing=0.05)
    assert float(xgpr.estimate_time_zero(section)) == pytest.approx(np.sqrt(2) / 0.5, abs=0.05)


@pytest.mark.parametrize("time_zero", [9.1, -2.3, 0.0])
def test_correction_is_exact_between_samples(time_zero):
    corrected = xgpr.correct_time_zero(parts(delay=time_zero)[1], time_zero)
    assert corrected.time[0] == 0
    assert float(corrected.time[-1]) == pytest.approx(79.75 - time_zero, abs=0.25)
    np.testing.assert_allclose(corrected[:250], parts(delay=0.0)[1][:250], atol=5e-3)


def test_each_trace_may_have_its_own_time_zero():
    drift = xr.DataArray(np.linspace(5, 9, 30), dims="position")
    section = line(ricker(0.25 * np.arange(200)[:, None] - 20 - drift.values))
    corrected = xgpr.correct_time_zero(section, drift)
    assert float(abs(corrected - ricker(corrected.time - 20)).max()) < 5e-3


def test_auto_is_not_applied_twice_or_against_the_user():
    once = xgpr.correct_time_zero(raw())
    np.testing.assert_allclose(xgpr.correct_time_zero(once), once, atol=1e-4)
    trusted = raw().assign_attrs(time_zero_source="user")
    np.testing.assert_allclose(xgpr.correct_time_zero(trusted), trusted, atol=1e-4)


def test_the_deviation_covers_an_antenna_that_passes_only_its_air_wave():
    time = 0.25 * np.arange(300)[:, None] - 8
    section = known(line(ricker(time - 0.5 / 0.2998) * np.ones(9), antenna_offset=0.5))
    miss = abs(float(xgpr.estimate_time_zero(section, surface_velocity=0.1)) - 8)
    assert 1 < miss / time_zero_std(PERIOD, 0.5, 0.1) < 2.5


@pytest.mark.parametrize("bad", ["first", 500.0, np.nan, None, xr.DataArray([1.0, 2.0], dims="position")])
def test_a_bad_time_zero_is_refused(bad):
    with pytest.raises(xgpr.InputError, match="time_zero"):
        xgpr.correct_time_zero(raw(), bad)


def spiked(section):
    section[:4] = np.array([45, -35, 25, -10])[:, None]
    return section


def wild(section):
    section[:, :5] = 400 * np.random.default_rng(0).standard_normal((section.sizes["time"], 5))
    return section


def drifting(section):
    return xgpr.correct_time_zero(section, xr.DataArray(np.linspace(-4, 4, 120), dims="position"))


@pytest.mark.parametrize(
    ("spoil", "delay"), [(spiked, 9.1), (spiked, 3.0), (wild, 9.1), (drifting, 12.0), (known, 37.0)]
)
def test_a_spike_wild_traces_drift_and_a_late_pulse_do_not_mislead_it(spoil, delay):
    section = known(spoil(known(raw(delay=delay, apex=25.0)))).drop_attrs()
    assert float(xgpr.estimate_time_zero(section)) == pytest.approx(delay, abs=0.05 * PERIOD)


def test_padding_ahead_of_a_cut_pulse_is_no_record():
    section = known(raw(delay=0.0))
    padded = section.copy(data=np.pad(section.values, ((70, 0), (0, 0)), "edge")[:-70])
    late = xgpr.estimate_time_zero(padded) - xgpr.estimate_time_zero(section)
    assert float(late) == pytest.approx(70 * 0.25, abs=0.05 * PERIOD)


def test_a_cut_pulse_is_timed_less_surely_and_its_mere_tail_not_at_all():
    whole, cut = (read_clock(known(raw(delay=delay))) for delay in (9.1, 0.5))
    assert cut.known and cut.std > 1.2 * whole.std
    with pytest.warns(xgpr.GPRWarning, match="No direct wave"):
        tail = read_clock(known(raw()).sel(time=slice(11.5, None)))
    assert (tail.time_zero, tail.known) == (0, False) and tail.std > PERIOD


def test_the_ringing_of_a_cropped_direct_wave_is_not_trusted():
    echo = parts(delay=-6.0)[1]
    with pytest.warns(xgpr.GPRWarning, match="tail"):
        clock = read_clock(known(echo + 4 * ricker(echo.time - 1)))
    assert not clock.known and abs(clock.time_zero + 6) < 2 * clock.std


def test_a_flat_bed_is_not_taken_for_a_direct_wave_that_was_removed():
    echo = parts(apex=45.0, delay=0.0)[1]
    with pytest.warns(xgpr.GPRWarning, match="No direct wave"):
        assert xgpr.estimate_time_zero(known(echo + 1.5 * ricker(echo.time - 28))) == 0
