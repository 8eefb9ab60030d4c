import matplotlib.pyplot as plt
import numpy as np
import pytest

import xgpr
from tests.helpers import needs_data, simulated

MODEL = xgpr.synthetic.lens_model(0.11, 0.09, center=(7.0, 1.8), size=(2.0, 0.9), length=14, depth=5)
POINTS = np.array([(2, 1.4), (3.4, 3.3), (4.8, 2.0), (6.2, 3.7), (7.5, 1.2), (8.8, 2.9), (10.4, 3.6), (12, 1.8)])
COARSE = {"method": "wavefront", "knot_spacing": (1.5, 0.8), "iterations": 3}


@pytest.fixture(scope="module")
def line():
    return xgpr.synthetic.line(MODEL, POINTS, length=14, time_window=120, antenna_offset=0.5, delay=8, noise=0.02)


@pytest.fixture(scope="module")
def result(line):
    return line.gpr.velocity_analysis(**COARSE)


def model_error(result, model, depth, ends):
    true = model.sel(depth=slice(depth), position=slice(*ends))
    return float(abs(result.velocity_model.interp_like(true) / true - 1).mean(skipna=False))


def test_a_lens_is_found_and_its_scatterers_are_imaged(result):
    assert model_error(result, MODEL, 3.5, (2, 12)) < 0.015
    np.testing.assert_allclose(np.column_stack([result.focus_position, result.focus_depth]), POINTS, atol=0.07)
    envelope = abs(result.image)
    for position, depth in POINTS:
        near = envelope.sel(position=slice(position - 0.6, position + 0.6), depth=slice(depth - 0.6, depth + 0.6))
        peak = near.isel(near.argmax(...))
        assert np.hypot(peak.position - position, peak.depth - depth) < 0.15


def test_the_result_holds_the_evidence_and_can_be_saved(result, tmp_path):
    assert result.ray_coverage.dims == result.velocity_model_std.dims == ("depth", "position")
    assert result.misfit[-1] < 1.5 < result.misfit[0]
    assert abs(result.time_zero - 8) < 2.5 * result.time_zero_std
    steps = [step["step"] for step in xgpr.history(result)]
    assert steps.index("separate") < steps.index("wavefront_picks") < steps.index("tomography")
    result.gpr.save(tmp_path / "result.nc")
    with xgpr.open_store(tmp_path / "result.nc") as stored:
        assert stored.pick_tag.equals(result.pick_tag)


def test_picks_may_come_from_the_attributes(line):
    result = line.gpr.velocity_analysis(picks="attributes", time_zero=8.0, **COARSE)
    assert "wavefront_attributes" in [step["step"] for step in xgpr.history(result)]
    assert result.time_zero == 8
    assert model_error(result, MODEL, 3.5, (2, 12)) < 0.025
    with pytest.raises(xgpr.InputError, match="Unknown picks"):
        line.gpr.velocity_analysis(picks="other", **COARSE)


def test_the_inversion_can_start_from_a_model_and_use_the_published_penalty(line, result):
    started = line.gpr.velocity_analysis(start=MODEL, penalty="second_derivatives", **COARSE)
    assert started.misfit[0] < result.misfit[0] / 2
    assert {step["step"]: step for step in xgpr.history(started)}["tomography"]["penalty"] == "second_derivatives"
    assert model_error(started, MODEL, 3.5, (2, 12)) < 0.025


def test_a_line_without_diffractions_is_refused():
    line = xgpr.synthetic.line(0.1, reflectors=[2.0], length=8, delay=8, noise=0.05)
    with pytest.raises(xgpr.NoDiffractionsError, match="nothing to invert"):
        line.gpr.velocity_analysis(method="wavefront")


def test_each_stage_has_a_figure(result):
    attributes = result.diffractions.gpr.wavefront_attributes(surface_velocity=0.11)
    labels = {ax.get_ylabel() for ax in attributes.gpr.plot().axes}
    assert {"Emergence angle (degrees)", "Wavefront radius (m)"} <= labels

    picks = attributes.gpr.wavefront_picks()
    for ax in (picks.gpr.plot(), picks.gpr.plot(section=result.diffractions)):
        np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 1], 2 * picks.pick_time)
        assert ax.yaxis_inverted()

    model = result.drop_vars("image").gpr.plot().axes[0]
    np.testing.assert_array_equal(model.lines[-1].get_ydata(), result.focus_depth)
    plt.close("all")


@needs_data
def test_the_reference_lens_is_recovered():
    section, truth = simulated("lateral")
    result = section.gpr.velocity_analysis(method="wavefront")
    assert model_error(result, truth.true_velocity, float(truth.target_depth.max()), (3, 27)) < 0.01
    apart = np.hypot(result.focus_position - truth.target_position, result.focus_depth - truth.target_depth)
    assert apart.min("target").median() < 0.05
