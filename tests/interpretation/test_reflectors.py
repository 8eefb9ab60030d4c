import csv
import json

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import xgpr
from xgpr.cli import main
from xgpr.interpretation import following

SPEED, PERIOD = 0.1, 5.0
X, T = np.arange(0, 24, 0.08), np.arange(0, 130, 0.4)


def pulse(arrival, phase=0.0):
    lag = (T[:, None] - arrival) / PERIOD
    return np.exp(-((2 * lag) ** 2)) * np.cos(2 * np.pi * lag + phase)


def result_of(values, offset=0.0, noise=0.1):
    """A result for uniform ground, with a velocity known to 2 %."""
    values = values + noise * np.random.default_rng(1).normal(size=values.shape)
    fields = {"section": values, "rms_velocity": SPEED, "interval_velocity": SPEED, "rms_velocity_std": 0.02 * SPEED}
    variables = {name: (("time", "position"), field + 0 * values) for name, field in fields.items()}
    coords = {"time": T, "position": X, "dominant_frequency": 1000 / PERIOD}
    return xr.Dataset(variables, coords, {"antenna_offset": offset, "time_zero_std": 0.0})


def echo(depth, offset=0.0):
    """The least time from the transmitter to a bed, which goes on beyond the line, and to the receiver."""
    along = np.arange(-4, 28, 0.02)[:, None]
    return sum(np.hypot(along - X + side * offset / 2, depth(along)) for side in (-1, 1)).min(axis=0) / SPEED


@pytest.mark.parametrize("depth", [lambda x: 1 + 0.2 * x, lambda x: 2.5 + 0.6 * np.sin(x / 2)], ids=["plane", "folded"])
def test_depth_allows_for_the_offset_and_the_dip(depth):
    times = echo(depth, offset=1.0)
    # The point is on a side lobe of a wavelet that is not symmetric.
    bed = result_of(pulse(times, 1.0), offset=1.0).gpr.track_reflector(X[150], times[150] - 0.45 * PERIOD)
    np.testing.assert_allclose(bed.reflector_time, times, atol=0.1 * PERIOD)
    np.testing.assert_allclose(bed.reflector_depth[15:-15], depth(X)[15:-15], atol=0.025)
    assert (bed.reflector_depth_std / bed.reflector_depth).median() == pytest.approx(0.022, abs=0.003)


def test_it_runs_through_stronger_events_and_a_short_gap():
    times = 50 + 0.8 * X
    gap = (X > 15) & (X < 16.2)
    others = 3 * pulse(np.hypot(35, 2 * (X - 6) / SPEED)) + 1.5 * pulse(times + 2 * PERIOD) + 2 * pulse(130 - 3 * X)
    bed = result_of(pulse(times) * ~gap + others).gpr.track_reflector(12.0, 60.0)
    np.testing.assert_allclose(bed.reflector_time[:250], times[:250], atol=0.3 * PERIOD)
    assert (bed.reflector_match[gap] == 0).mean() > 0.6


@pytest.mark.parametrize("below", [0.0, 0.1, 0.2, 0.3])
def test_it_goes_on_past_a_bright_apex_that_touches_it(below):
    times = 50 - 0.6 * X
    stone = np.hypot(50 - 0.6 * 14 + below * PERIOD, 2 * (X - 14) / SPEED)
    result = result_of(pulse(times) + 4 * (stone.min() / stone) ** 5 * pulse(stone), noise=0.03)
    bed, clear = result.gpr.track_reflector(6.0, 46.4), np.abs(X - 14) > 1.5
    np.testing.assert_allclose(bed.reflector_time[clear], times[clear], atol=0.1 * PERIOD)


def test_it_is_lost_rather_than_jump_and_goes_on_from_a_second_point():
    times, gap = 50 + 0.3 * X, (X > 10) & (X < 16)
    result = result_of(pulse(times) * ~gap + 2 * pulse(times + 1.6 * PERIOD))
    assert result.gpr.track_reflector(4.0, 51.0).reflector_depth[X > 10.5].isnull().all()
    bed = result.gpr.track_reflector([4.0, 20.0], [51.0, 56.0])
    assert bed.reflector_depth[(X > 10.5) & (X < 15.5)].isnull().all()
    clear = (X < 9.5) | (X > 16.5)
    np.testing.assert_allclose(bed.reflector_time[clear], times[clear], atol=0.15 * PERIOD)
    with pytest.warns(xgpr.GPRWarning, match="do not meet"):
        result.gpr.track_reflector([2.0, 8.0], [50.6, 60.4])


@pytest.mark.parametrize("seed", range(3))
def test_it_does_not_wander_on_through_noise_that_looks_like_the_pulse(seed):
    rng = np.random.default_rng(seed)
    noise = pulse(T) @ rng.normal(size=(T.size, X.size))
    bed = result_of(pulse(50 + 0.3 * X) * (X < 10) + 0.3 * noise / noise.std(), noise=0).gpr.track_reflector(4.0, 51.0)
    assert bed.reflector_time[X < 9.5].notnull().all()
    assert bed.reflector_time[X > 11.5].isnull().all()


def test_raised_antennas_cross_their_offset_mostly_in_the_air():
    height, offset, depth = 1.0, 0.8, 1.0
    entry = np.linspace(0, offset / 2, 400)
    time = 2 * (np.hypot(entry, height) / 0.2998 + np.hypot(offset / 2 - entry, depth) / SPEED).min()
    result = result_of(pulse(time - 2 * height / 0.2998 + 0 * X), offset, 0.01)
    result = result.assign_coords(antenna_height=("position", height + 0 * X))
    bed = result.assign_attrs(history='[{"step": "refer_to_surface"}]').gpr.track_reflector(5.0, 20.0)
    np.testing.assert_allclose(bed.reflector_depth, depth, rtol=0.01)


def test_a_line_on_dask_is_read_in_stretches_and_gives_the_same(monkeypatch):
    result = result_of(pulse(50 + 0.8 * X))
    expected = result.gpr.track_reflector(12.0, 60.0)
    monkeypatch.setattr(following, "_READ", 3 * 4 * 24)
    xr.testing.assert_allclose(result.chunk(position=70).gpr.track_reflector(12.0, 60.0), expected, rtol=1e-4)
    xr.testing.assert_allclose(result.isel(position=slice(None, None, -1)).gpr.track_reflector(12.0, 60.0), expected)


@pytest.mark.parametrize(
    ("position", "time", "words"),
    [(30.0, 50.0, "off the section"), ([1.0, 2.0], 50.0, "same length"), (5.0, 100.0, "No reflection")],
)
def test_bad_points_are_named(position, time, words):
    with pytest.raises(xgpr.InputError, match=words):
        result_of(pulse(50 + 0 * X)).gpr.track_reflector(position, time)


@pytest.fixture(scope="module")
def analysed():
    line = xgpr.synthetic.line(SPEED, [(2.0, 0.8)], [(1.5, 1.8)], length=5.0, time_window=50.0, antenna_offset=0.5)
    x = line.position.values
    line = line.assign_coords(
        easting=("position", x), northing=("position", 0 * x), surface_elevation=("position", 9 + 0 * x)
    )
    return line.gpr.velocity_analysis(known_velocity=SPEED, time_zero=0.0)


def test_the_command_writes_a_table_and_a_report(analysed, tmp_path):
    analysed.gpr.save(tmp_path / "line.nc")
    run = CliRunner().invoke(main, ["track", str(tmp_path / "line.nc"), "--at", "4", "35", "--elevation"])
    assert "100 % of the line" in run.output
    assert (tmp_path / "line_reflector.png").stat().st_size
    rows = list(csv.DictReader((tmp_path / "line_reflector.csv").read_text().splitlines()))
    found = [[float(row[name]) for row in rows] for name in ("position_m", "reflector_elevation_m")]
    np.testing.assert_allclose(found[1], 7.5 - 0.06 * np.array(found[0]), atol=0.025)


def test_a_reflector_goes_on_a_map(analysed, tmp_path):
    pytest.importorskip("pyogrio")
    analysed.gpr.track_reflector(4.0, 35.0).gpr.export(tmp_path / "bed.geojson")
    first = json.loads((tmp_path / "bed.geojson").read_text())["features"][0]
    assert first["properties"]["reflector_depth_m"] == pytest.approx(1.5, abs=0.025)


def test_the_explorer_tracks_from_a_click_and_keeps_up_with_edits(analysed):
    pytest.importorskip("panel")
    from xgpr.explorer.edits import Edits
    from xgpr.explorer.page import Page

    page = Page(Edits(analysed), "line")
    page.taps["radargram"].event(x=4.0, y=35.0)
    page.buttons["Track reflector"].clicks += 1
    assert "100 % of the line" in page.message.value
    assert len(page._layers["reflector"].pipe.data) == analysed.sizes["position"]
    page.view.edits.pin_velocity(4.0, 35.0, 1.1 * SPEED)
    assert page.view.edits.result().reflector_depth.interp(position=4.0) == pytest.approx(1.1 * 1.74, rel=0.02)
