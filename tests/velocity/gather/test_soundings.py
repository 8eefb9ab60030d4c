import csv

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import xgpr
from tests.helpers import DATA, needs_data
from xgpr.cli import main
from xgpr.velocity.gather.geometry import settled
from xgpr.velocity.gather.recognition import refuse_gather

SPEEDS, HEIGHTS = np.array([0.12, 0.08]), np.array([2.2, 1.8])
TIMES = np.cumsum(2 * HEIGHTS / SPEEDS)
RMS = np.sqrt(np.cumsum(2 * HEIGHTS * SPEEDS) / TIMES)
OFFSET, LATE = np.arange(0.8, 12, 0.4), 23.0


def recorded(offset=OFFSET, position=None):
    """A gather as an instrument gives it: on a clock that starts early, and over whatever it calls position."""
    gather = xgpr.synthetic.gather(SPEEDS, HEIGHTS, offset=offset, noise=0.05)
    gather = gather.assign_coords(time=gather.time + LATE).rename(offset="position")
    return gather.assign_coords(position=offset if position is None else position)


@pytest.fixture(scope="module")
def sounding():
    return recorded().gpr.gather_analysis()


def test_the_waves_and_the_layers_are_found(sounding):
    assert sounding.air_wave_velocity == pytest.approx(0.2998, rel=0.01)
    assert sounding.ground_wave_velocity == pytest.approx(SPEEDS[0], rel=0.01)
    assert sounding.time_zero == pytest.approx(LATE, abs=0.3)
    np.testing.assert_allclose(sounding.reflector_velocity, RMS, rtol=0.01)
    np.testing.assert_allclose(sounding.rms_velocity.interp(time=TIMES), RMS, rtol=0.01)
    np.testing.assert_allclose(sounding.interval_velocity.interp(time=TIMES - 10), SPEEDS, rtol=0.03)
    assert (abs(sounding.reflector_depth - HEIGHTS.cumsum()) < 2 * sounding.reflector_depth_std).all()
    assert (sounding.reflector_velocity_std < 0.03 * RMS).all()
    assert sounding.quality == "good"


def test_a_shallow_reflection_is_told_from_the_ground_wave_that_it_runs_into():
    found = xgpr.synthetic.gather([0.108], [1.53]).gpr.gather_analysis()
    np.testing.assert_allclose(found.reflector_velocity, [0.108], rtol=0.01)


def test_antennas_that_turn_the_phase_do_not_speed_the_ground_up():
    time, speed = np.arange(0, 120, 0.5)[:, None], 0.1
    arrival = np.hypot(50, OFFSET / speed)
    sine = OFFSET / speed / arrival
    lead = 2 * np.angle(np.sqrt(1 - sine**2) + np.sqrt((speed / 0.2998) ** 2 - sine**2 + 0j))  # of a line source
    values = np.exp(-(((time - arrival) / 5) ** 2)) * np.cos(2 * np.pi * (time - arrival) / 10 + lead)
    found = xr.DataArray(values, {"time": time[:, 0], "offset": OFFSET}).gpr.gather_analysis(time_zero=0)
    np.testing.assert_allclose(found.reflector_velocity, [speed], rtol=0.015)
    assert np.isnan(found.air_wave_velocity) and np.isnan(found.ground_wave_velocity)


@pytest.mark.parametrize(
    ("offset", "position"),
    [
        (OFFSET, OFFSET / 2),
        (OFFSET, OFFSET + 100),
        (OFFSET[::-1], OFFSET - OFFSET[0]),
        (np.arange(-7.8, 10, 0.4), np.arange(0, 17.8, 0.4)),
    ],
    ids=["half", "any start", "inward", "two sides"],
)
def test_the_direct_waves_correct_the_header(offset, position):
    gather = settled(recorded(offset, position), None, None, None)
    np.testing.assert_allclose(gather.offset, np.sort(offset), atol=0.1)
    assert gather.time_zero == pytest.approx(LATE, abs=0.5)


def test_what_is_ambiguous_is_asked_and_what_is_given_is_used():
    in_feet = recorded(position=OFFSET / 0.3048)
    with pytest.raises(xgpr.InputError, match=r"in feet.*offset_step"):
        in_feet.gpr.gather_analysis()
    np.testing.assert_allclose(settled(in_feet, 0.8, 0.4, None).offset, OFFSET)
    with pytest.raises(xgpr.InputError, match="common-offset profile"):
        xgpr.synthetic.line().gpr.gather_analysis()
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(150, 28)), {"time": np.arange(150.0), "offset": OFFSET})
    with pytest.raises(xgpr.NoDiffractionsError, match="neither"):
        noise.gpr.gather_analysis(time_zero=0)


def test_a_file_over_offset_opens_and_a_blank_one_is_named(tmp_path):
    gather = recorded().rename(position="offset")
    gather.to_netcdf(tmp_path / "own.nc")
    np.testing.assert_allclose(xgpr.open_gather(tmp_path / "own.nc").offset, OFFSET)
    with pytest.raises(xgpr.InputError, match="constant or NaN"):
        (0 * gather).gpr.gather_analysis()


def test_a_gather_is_not_analysed_as_a_profile():
    two_sided = recorded(np.arange(-7.8, 10, 0.4))
    for gather in (two_sided, two_sided.rename(position="offset")):
        with pytest.raises(xgpr.InputError, match="gather_analysis"):
            gather.gpr.velocity_analysis(fallback_velocity=0.1)


@pytest.mark.parametrize("fading", [0, 0.5])
def test_a_profile_hung_from_a_slope_that_mimics_the_air_wave_is_no_gather(fading):
    line = xgpr.synthetic.line(0.1, [(3.0, 1.0), (6.0, 2.0)])
    sloping = line.gpr.correct_time_zero(-line.position / 0.2998 - 10) * np.exp(-fading * line.position)
    refuse_gather(sloping, 1000 / float(sloping.dominant_frequency))


def test_a_sounding_images_and_pins_a_line(sounding):
    line = xgpr.synthetic.line(0.1, [(3.0, 1.0)]).isel(position=slice(40))
    result = line.gpr.velocity_analysis(known_velocity=sounding, time_zero=0.0)
    assert "sounding" in result.quality_reasons
    assert result.velocity_model.sel(depth=1.0, method="nearest").mean() == pytest.approx(SPEEDS[0], rel=0.015)
    pinned = result.gpr.pin_velocity(sounding, position=1.0)
    assert pinned.rms_velocity.interp(position=1.0, time=TIMES[0]) == pytest.approx(RMS[0], rel=0.02)


def test_the_command_writes_a_store_a_figure_and_a_table(tmp_path):
    recorded(position=OFFSET / 2).gpr.save(tmp_path / "cmp.nc")
    words = ["gather", str(tmp_path / "cmp.nc"), "-o", str(tmp_path)]
    run = CliRunner().invoke(main, words)
    assert "half the offset" in run.output
    assert (tmp_path / "cmp_gather.png").stat().st_size
    np.testing.assert_allclose(xgpr.open_store(tmp_path / "cmp_gather.zarr").reflector_velocity, RMS, rtol=0.01)
    rows = csv.DictReader((tmp_path / "cmp_gather_reflectors.csv").read_text().splitlines())
    np.testing.assert_allclose([float(row["reflector_depth_m"]) for row in rows], HEIGHTS.cumsum(), rtol=0.02)
    assert "already exists" in CliRunner().invoke(main, words).output


@needs_data
def test_a_real_warr_whose_header_says_reflection():
    path = DATA / "field" / "gprpy" / "warr" / "XLINE00.DT1"
    found = xgpr.open_gather(path).sel(time=slice(250)).gpr.gather_analysis()
    assert found.air_wave_velocity == pytest.approx(0.2998, rel=0.02)
    assert found.ground_wave_velocity == pytest.approx(0.099, abs=0.003)


@needs_data
def test_a_real_reflection_is_not_lost_to_the_stronger_one_that_it_runs_into():
    # Its trough, picked trace by trace, lies on t² = (46 ns)² + (x / 0.110 m/ns)² within 0.7 ns.
    found = xgpr.open_gather(DATA / "field" / "cornino" / "cmp.DT1").gpr.gather_analysis()
    np.testing.assert_allclose(found.reflector_velocity[abs(found.reflector_time - 46) < 6], [0.11], atol=0.004)
