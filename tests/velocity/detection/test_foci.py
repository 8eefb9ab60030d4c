import dask
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import xgpr
from tests.helpers import chunkings, nothing_computed

SURVEY = {"length": 16.0, "time_window": 100.0, "antenna_offset": 0.5, "direct_wave": False, "noise": 0.03}
TARGETS = [(4.03, 1.51), (8.0, 2.8, -1.4), (11.46, 1.9)]


def line(targets=TARGETS, reflectors=(), velocity=0.1, **changes):
    return xgpr.synthetic.line(velocity, targets, reflectors, **SURVEY | changes)


def test_diffractors_are_placed_below_the_grid_step():
    found = line().gpr.foci()
    np.testing.assert_allclose(found.focus_position, [4.03, 8.0, 11.46], atol=0.01)
    np.testing.assert_allclose(found.focus_time, [30.2, 56.0, 38.0], atol=0.15)
    np.testing.assert_allclose(found.focus_depth, [1.51, 2.8, 1.9], atol=0.01)
    np.testing.assert_allclose(found.focus_velocity, 0.1, rtol=0.004)
    assert (found.focus_semblance > 0.7).all() and (found.focus_velocity_std > found.focus_fit_std).all()
    assert found.gpr.history()[-1]["step"] == "foci"


@pytest.mark.parametrize("velocity", [0.033, 0.2])
def test_water_and_snow_need_no_range(velocity):
    scale = velocity / 0.1
    found = line([(8 * scale, 2 * scale)], velocity=velocity, length=16 * scale).gpr.foci()
    assert found.focus_velocity.item() == pytest.approx(velocity, rel=0.005)


def test_the_antennas_phase_is_undone_only_on_request():
    on_ground, in_air = line(TARGETS[:1]), line(TARGETS[:1], antenna_phase=False)
    assert on_ground.gpr.foci(antenna_phase=False).focus_velocity.item() > 0.1015
    assert in_air.gpr.foci(antenna_phase=False).focus_velocity.item() == pytest.approx(0.1, rel=0.003)


def test_crossing_limbs_and_reflectors_are_no_foci():
    found = line([(6.5, 1.5), (9.5, 1.5)], [2.4, (0.6, 3.6)]).gpr.foci()
    np.testing.assert_allclose(found.focus_position, [6.5, 9.5], atol=0.03)


def test_a_row_of_bars_gives_no_foci_between_them():
    section = line([(x, 1.5) for x in range(2, 15)], time_window=70.0)
    found = section.gpr.separate().gpr.foci(section=section)
    np.testing.assert_allclose(found.focus_position, range(2, 15), atol=0.03)


def test_ringing_under_a_target_is_no_focus():
    section = line([(8.0, 1.2)], noise=0.01)
    ringing = sum(0.6**n * section.shift(time=28 * n, fill_value=0) for n in range(4))
    assert ringing.assign_attrs(section.attrs).gpr.foci().focus_time.item() == pytest.approx(24, abs=0.5)


def test_a_diffractor_off_the_end_gives_no_focus():
    found = line([(-0.8, 1.5), (8.0, 2.0), (16.1, 2.0)]).gpr.foci()
    assert found.focus_position.item() == pytest.approx(8.0, abs=0.02)


def test_events_in_the_air_are_reported_apart():
    section = line([(4.0, 1.5), (9.0, -5.0, 1.5)])
    for found in (section.gpr.foci(), section.gpr.separate().gpr.foci((0.08, 0.12), section=section)):
        assert found.focus_position.item() == pytest.approx(4.0, abs=0.02)
        assert found.air_position.item() == pytest.approx(9.0, abs=0.1)
        assert found.air_velocity.item() == pytest.approx(0.3, rel=0.02)


@pytest.mark.parametrize("smoothing", [0, 1.5, 6])
def test_noise_and_gaussian_clutter_hold_no_focus(smoothing):
    blank = line([], noise=1.0, seed=3).gpr.bandpass(low=100, high=400)
    clutter = blank.copy(data=ndimage.gaussian_filter(blank.values, (0, smoothing)))
    assert clutter.gpr.foci().sizes["focus"] == 0


def test_a_circle_is_fitted_by_its_own_traveltime():
    section = line([(8.0, 1.2)], radius=0.6)
    assert section.gpr.foci().focus_velocity.item() > 0.11
    found = section.gpr.foci(target_radius=0.6)
    assert found.focus_velocity.item() == pytest.approx(0.1, rel=0.005)
    assert found.focus_depth.item() == pytest.approx(1.2, abs=0.02)


def test_time_zero_doubt_widens_the_error_as_its_share_of_the_time():
    section = line(TARGETS[:1])
    sure, unsure = (section.gpr.foci(time_zero_std=std).focus_velocity_std.item() for std in (0.0, 1.0))
    assert np.sqrt(unsure**2 - sure**2) / 0.1 == pytest.approx(1 / (2 * 30.2), rel=0.4)


def test_chunks_change_nothing_and_computing_can_wait():
    section = line()
    expected = section.gpr.foci()
    for chunks in chunkings(section):
        xr.testing.assert_allclose(section.chunk(chunks).gpr.foci(), expected)
    with nothing_computed():
        lazy = section.chunk(position=50).gpr.foci(compute=False)
    assert dask.is_dask_collection(lazy)
    xr.testing.assert_allclose(lazy.compute(), expected)


def test_a_focus_on_the_seam_of_two_tiles_is_found_once(monkeypatch):
    section = line([(x, 1.2) for x in (8.0, 21.0, 24.04, 27.0, 40.0)], length=48.0, time_window=60.0)
    whole = section.gpr.foci()
    monkeypatch.setattr("xgpr.blocks.TILE", 240)
    xr.testing.assert_allclose(section.gpr.foci().focus_velocity, whole.focus_velocity, rtol=2e-3)
    assert whole.sizes["focus"] == 5


def test_each_line_of_further_dimensions_is_searched_alone():
    grid = {"length": 6.0, "time_window": 60.0, "direct_wave": False, "noise": 0.05}
    lines = [xgpr.synthetic.line(0.1, targets, **grid) for targets in ([(2.0, 1.0), (4.0, 1.8)], [(3.0, 1.2)])]
    lines.append(lines[0].copy(data=np.random.default_rng(0).standard_normal(lines[0].shape)))
    section = xr.concat(lines, "line").assign_coords(line=["a", "b", "noise"]).expand_dims(channel=1)
    found = section.gpr.foci(time_zero_std=xr.DataArray([0.3, 0.2, 0.1], {"line": ["noise", "b", "a"]}))
    assert found.focus_time.count("focus").values.tolist() == [[2, 1, 0]]
    alone, own = lines[1].gpr.foci(time_zero_std=0.2), found.isel(channel=0).sel(line="b")
    for name in ("rms_velocity", "rms_velocity_std"):
        np.testing.assert_allclose(*(xgpr.velocity_field(one, lines[1])[name] for one in (own, alone)), rtol=1e-5)
    with nothing_computed():
        lazy = section[0, :2].chunk(position=30).gpr.foci(compute=False)
    np.testing.assert_allclose(lazy.compute().focus_velocity, found.focus_velocity[0, :2], rtol=1e-4)


def test_bad_input_is_named():
    section = line()
    with pytest.raises(xgpr.InputError, match="Call it on the diffractions"):
        section.expand_dims(velocity=[0.1, 0.11]).gpr.foci()
    with pytest.raises(xgpr.InputError, match="m/s"):
        section.gpr.foci([8e7, 1.2e8])
