import numpy as np
import pytest
import xarray as xr

import xgpr
from tests.helpers import assert_lazy_and_equal, nothing_computed
from tests.summation_reference import migrated_trace
from xgpr.imaging import kirchhoff


def ricker(time):
    square = (np.pi * 0.2 * time) ** 2
    return (1 - 2 * square) * np.exp(-square)


def grid(dt=0.4, dx=0.05, start=0.0):
    time, position = np.arange(start, 90, dt), np.arange(0, 10, dx)
    return xr.DataArray(time, {"time": time}), xr.DataArray(position, {"position": position})


@pytest.fixture(scope="module")
def section():
    sampling = {"length": 9, "trace_spacing": 0.08, "time_window": 70, "time_step": 0.5}
    return xgpr.synthetic.line(0.1, [(3.2, 1.0), (6.0, 2.0)], direct_wave=False, antenna_offset=0.6, **sampling)


@pytest.fixture(scope="module")
def field(section):
    return (0.11 - 2e-4 * section.time + 0.005 * np.sin(section.position)).drop_attrs()


def test_diffractions_collapse_to_their_place(section):
    image = section.gpr.migrate(0.1).gpr.envelope()
    for position, time in (3.2, 20.0), (6.0, 40.0):
        near = image.sel(position=slice(position - 1, position + 1), time=slice(time - 10, time + 10))
        assert float(near.max("time").idxmax()) == pytest.approx(position, abs=0.01)
        assert float(near.max("position").idxmax()) == pytest.approx(time, abs=0.51)
        assert near.max("time")[0] < 0.05 * near.max()
    assert image.max() > 1.3 * section.gpr.migrate(0.12).gpr.envelope().max()


@pytest.mark.parametrize(("offset", "dt", "start"), [(0.0, 0.4, 0.0), (1.0, 0.4, -6.0), (0.0, 0.05, 12.0)])
def test_a_level_reflector_keeps_its_wavelet_and_amplitude(offset, dt, start):
    time, position = grid(dt, start=start)
    data = (ricker(time - np.hypot(40, offset / 0.1)) + 0 * position).assign_attrs(antenna_offset=offset)
    np.testing.assert_allclose(data.gpr.migrate(0.1)[:, 100], ricker(time - 40), atol=0.05)


def test_a_dipping_reflector_steepens_and_keeps_its_amplitude():
    time, position = grid()
    dip = np.radians(25)
    vertical = 40 + 2 * (position - 5) * np.tan(dip) / 0.1
    image = ricker(time - vertical * np.cos(dip)).gpr.migrate(0.1)
    np.testing.assert_allclose(image[:, 100], ricker((time - 40) * np.cos(dip)), atol=0.05)


def test_matches_the_plain_reference(section, field):
    image = section.gpr.migrate(field, antialias=False)
    for trace in (0, 40, 75):
        expected = migrated_trace(section, field.values[:, trace], trace)
        np.testing.assert_allclose(image[:, trace], expected, atol=0.02 * float(abs(image).max()))


def test_antialiasing_clears_the_noise_above_a_coarsely_sampled_reflector():
    time, position = grid(dx=0.25)
    data = ricker(time - 60) + 0 * position
    noise = [data.gpr.migrate(0.1, antialias=on).sel(time=slice(25, 50))[:, 20].std() for on in (True, False)]
    assert noise[0] < 0.2 * noise[1]


def test_all_forms_of_one_velocity_agree(section, field):
    def image(velocity):
        return section.gpr.migrate(velocity).values

    tolerance = 2e-3 * abs(image(0.1)).max()
    for same in (xr.full_like(field, 0.1), xr.full_like(field[:, 0], 0.1), np.full(section.sizes["time"], 0.1)):
        np.testing.assert_allclose(image(same), image(0.1), atol=tolerance)
    plane = (0.11 - 2e-4 * section.time + 1e-3 * section.position).drop_attrs()
    for same in (plane[[0, -1], [0, 50, -1]], plane[::-1, ::-1].T, plane.values):
        np.testing.assert_allclose(image(same), image(plane), atol=tolerance)


def test_lazy_and_chunked(section, field):
    assert_lazy_and_equal(lambda data: data.gpr.migrate(field[::9, ::7], max_distance=1.5), section)
    assert_lazy_and_equal(lambda data: data[:, 10:].gpr.migrate(field, aperture=90), section)
    assert_lazy_and_equal(lambda velocity: section.gpr.migrate(velocity), field)
    assert_lazy_and_equal(lambda velocity: section.gpr.migrate(velocity[:, ::5]), field)


def test_tiles_leave_no_seam(section, monkeypatch):
    long = xr.concat([section] * 3, "position").assign_coords(position=0.08 * np.arange(3 * section.sizes["position"]))
    whole = long.gpr.migrate(0.1)
    monkeypatch.setattr(kirchhoff, "_TILE_SAMPLES", 1)
    np.testing.assert_allclose(long.gpr.migrate(0.1), whole, atol=1e-5 * float(whole.max()))


def test_each_line_takes_its_own_velocity_at_any_amplitude(section):
    image = (
        section.copy(data=1e-20 * section.data).expand_dims(line=2).gpr.migrate(xr.DataArray([0.1, 0.12], dims="line"))
    )
    expected = section.gpr.migrate(0.12)
    np.testing.assert_allclose(1e20 * image[1], expected, atol=1e-4 * float(expected.max()))


def test_bad_arguments(section, field):
    cases = [
        (1e8, {}, "m/s"),
        (field.where(field.time < 30), {}, "NaN"),
        (field.rename(time="depth"), {}, "reverse_time"),
        (field.to_dataset(name="v"), {}, "Select one variable"),
        (field.assign_attrs(units="m/s"), {}, "m/ns"),
        ([0.1, 0.11], {}, "shape"),
        (0.1, {"method": "stolt"}, "kirchhoff"),
        (0.1, {"apperture": 30}, "aperture"),
    ]
    for velocity, options, message in cases:
        with pytest.raises(xgpr.InputError, match=message):
            section.gpr.migrate(velocity, **options)


def test_a_lazy_velocity_is_checked_when_it_is_computed(section, field):
    with nothing_computed():
        image = section.gpr.migrate((1e9 * field).chunk(position=50))
    with pytest.raises(xgpr.InputError, match="m/s"):
        image.compute()
