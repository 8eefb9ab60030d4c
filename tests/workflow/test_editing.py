import numpy as np
import pytest
import xarray as xr

import xgpr
from xgpr.velocity.detection import stretch


@pytest.fixture(scope="module")
def result():
    targets = [(3.0, 1.2), (7.0, 2.4), (11.0, 1.8)]
    section = xgpr.synthetic.line(0.1, targets, length=14, time_window=90, antenna_offset=0.5, delay=8, noise=0.02)
    return section.gpr.velocity_analysis()


@pytest.fixture(autouse=True)
def no_new_scan(result, monkeypatch):
    monkeypatch.delattr(stretch, "search")


def test_a_refit_without_edits_changes_nothing(result):
    again = result.gpr.refit()
    xr.testing.assert_allclose(again, result, rtol=1e-4, atol=1e-4)
    assert again.attrs["time_zero"] == result.attrs["time_zero"]


def test_a_dropped_focus_widens_the_error_and_can_be_clicked_back(result):
    fewer = result.gpr.drop_foci(1)
    there = {"position": 7.0, "time": 48.0, "method": "nearest"}
    assert fewer.sizes["focus"] == 2 and result.sizes["focus"] == 3
    assert fewer.rms_velocity_std.sel(**there) > 1.2 * result.rms_velocity_std.sel(**there)
    back = fewer.gpr.add_focus(7.15, 49.5)
    np.testing.assert_allclose(back.focus_velocity, result.focus_velocity, rtol=0.005)
    np.testing.assert_allclose(back.focus_position, result.focus_position, atol=0.02)
    assert {"drop_foci", "add_focus"} < {step["step"] for step in back.gpr.history()}


def test_a_table_that_was_padded_among_other_lines_can_be_edited(result):
    assert result.pad(focus=(0, 2)).gpr.drop_foci(0).sizes["focus"] == 2


def test_a_stated_focus_is_taken_as_it_is(result):
    edited = result.gpr.drop_foci(result.focus_time > 0, refit=False).gpr.add_focus(5.0, 40.0, 0.08)
    np.testing.assert_allclose(edited.rms_velocity, 0.08, rtol=0.01)
    assert edited.focus_depth.item() == pytest.approx(1.6, rel=0.01)


def test_pins_are_honoured(result):
    deep = result.gpr.pin_velocity(0.07, position=7.0, depth=3.2)
    assert deep.velocity_model.interp(position=7.0, depth=3.2) == pytest.approx(0.07, rel=0.04)
    sounding = result.gpr.pin_velocity(0.093, position=7.0, time=75.0)
    assert sounding.rms_velocity.interp(position=7.0, time=75.0) == pytest.approx(0.093, rel=0.005)
    dug = result.gpr.pin_depth(2.33, focus=1)
    assert dug.focus_depth[1] == pytest.approx(2.33, rel=0.005)
    assert dug.focus_depth_std[1] < 0.5 * result.focus_depth_std[1]


def test_one_drilled_depth_corrects_the_other_bars_of_a_slab():
    slab = xr.DataArray(np.zeros((100, 91)), {"time": np.arange(100) / 25, "position": np.arange(91) / 100})
    columns = {"position": [0.15, 0.35, 0.55, 0.75], "time": [1.2] * 4, "velocity": [0.103] * 4}
    foci = xr.Dataset({f"focus_{name}": ("focus", values) for name, values in columns.items()})
    foci = foci.assign(focus_velocity_std=0.005 * foci.focus_velocity, focus_aperture=0.08 + 0 * foci.focus_time)
    foci = foci.assign_attrs(dominant_frequency=1600.0, antenna_offset=0.04, time_zero_std=0.06)
    before, after = (table.gpr.velocity_field(slab) for table in (foci, foci.gpr.pin_depth(0.06, focus=0)))
    assert (before.focus_depth > 1.02 * 0.06).all()
    np.testing.assert_allclose(after.focus_depth, 0.06, rtol=0.008)
    assert (after.focus_depth_std < 0.6 * before.focus_depth_std).all()


def test_another_time_zero_moves_the_foci_as_their_curves_demand(result):
    late = result.gpr.pin_depth(2.4, focus=1, refit=False).gpr.set_time_zero(result.attrs["time_zero"] + 2.0)
    np.testing.assert_allclose(late.focus_time, result.focus_time - 2, atol=0.15)
    assert late.pin_time.item() == pytest.approx(float(result.focus_time[1]) - 2)
    # Near its apex a hyperbola keeps its curvature, 1 / (v² t); its wide limbs change the velocity a little less.
    change, most = late.focus_velocity / result.focus_velocity - 1, np.sqrt(result.focus_time / late.focus_time) - 1
    assert ((change > 0.5 * most) & (change < most)).all()
    moved = result.section.interp(time=late.time + 2).values
    assert np.corrcoef(late.section.values.ravel(), np.nan_to_num(moved).ravel())[0, 1] > 0.99


def test_edits_survive_a_store_and_go_on_lazily(result, tmp_path):
    result.gpr.pin_depth(2.33, focus=1).gpr.save(tmp_path / "edited.zarr")
    edited = xgpr.open_store(tmp_path / "edited.zarr").gpr.drop_foci(0)
    assert edited.image.chunks and edited.sizes["pin"] == 1
    assert edited.focus_depth[0] == pytest.approx(2.33, rel=0.005)
    assert np.isfinite(edited.image).all()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda gpr: gpr.drop_foci(7), "There are 3 foci"),
        (lambda gpr: gpr.drop_foci([0, 1, 2]), "no foci to fit"),
        (lambda gpr: gpr.add_focus(7.1, 49.0), "count twice"),
        (lambda gpr: gpr.add_focus(99.0, 30.0), "off the line"),
        (lambda gpr: gpr.add_focus(5.0, 30.0, 1e8), "m/s"),
        (lambda gpr: gpr.pin_velocity(0.1, depth=1.0, time=20.0), "not both"),
        (lambda gpr: gpr.set_time_zero(40.0), "leaves no ground"),
        (lambda gpr: gpr.pin_depth(2.0), "Say what lies"),
        (lambda gpr: gpr.pin_depth(200.0, focus=0), "faster than light"),
    ],
)
def test_bad_edits_are_named(result, edit, message):
    with pytest.raises(xgpr.GPRError, match=message):
        edit(result.gpr)
