import numpy as np
import pytest
import xarray as xr

import xgpr
from tests.benchmarks.weights import width
from tests.helpers import assert_lazy_and_equal
from tests.summation_reference import printed_panel, semblance_panel

TRIALS = np.linspace(0.09, 0.11, 41)
FEW = [0.08, 0.1, 0.12]


def diffraction(**options):
    grid = {"length": 8, "trace_spacing": 0.08, "time_window": 80, "time_step": 0.5, "noise": 0.02}
    return xgpr.synthetic.line(0.1, [(4.0, 1.5)], direct_wave=False, **grid | options)


def best(cube):
    return float(cube.sel(position=4.0, time=30.0, method="nearest").idxmax("velocity"))


def peak_widths(section, signal):
    """The comparison of Liu et al.: widths in velocity at the diffractor, without weights, with half and with all."""
    attributes, trials = section.gpr.coherence(), np.linspace(0.08, 0.13, 51)
    for balance in (0, 0.5, 1):
        cube = section.gpr.semblance(trials, weights=attributes.gpr.weights(balance=balance), signal=signal)
        yield width(cube.sel(position=4.0, time=30.0, method="nearest"))


@pytest.fixture(scope="module")
def section():
    return diffraction(antenna_offset=0.4).assign_coords(dominant_frequency=200.0)


@pytest.fixture(scope="module")
def weights(section):
    return section.gpr.coherence().gpr.weights()


@pytest.mark.parametrize(("weighted", "phase"), [(False, False), (True, False), (True, True)])
def test_matches_the_plain_reference(weighted, phase):
    section = diffraction(antenna_offset=0.4, antenna_phase=phase).assign_coords(dominant_frequency=200.0)
    weights = section.gpr.coherence().gpr.weights() if weighted else None
    cube = section.gpr.semblance([0.1], weights=weights, antenna_phase=phase)
    for trace in (1, 50):
        expected = semblance_panel(section, 0.1, trace, 5.0, weights, phase=phase)
        np.testing.assert_allclose(cube[0, :, trace], expected, atol=0.07)
        assert np.std(cube[0, :, trace] - expected) < 0.015
    assert float(cube[0, :, 50].max()) == pytest.approx(expected.max(), abs=0.015)


@pytest.mark.parametrize("phase", [False, True])
def test_converges_to_the_plain_reference(section, weights, phase, monkeypatch):
    """All of the difference comes from the sampling of apexes and rows, also where the curves do not fit."""
    monkeypatch.setattr("xgpr.velocity.semblance.cube._APEXES_PER_PERIOD", 10)
    monkeypatch.setattr("xgpr.kernels.curves._ROWS_PER_PERIOD", 200)
    actual = section.gpr.semblance([0.1], weights=weights, antenna_phase=phase)[0, :, 50]
    np.testing.assert_allclose(actual, semblance_panel(section, 0.1, 50, 5.0, weights, phase=phase), atol=0.004)


@pytest.mark.parametrize(
    ("weighted", "phase", "window"), [(False, False, None), (True, False, None), (True, True, None), (True, False, 2.5)]
)
def test_the_real_signal_gives_the_equations_as_printed(section, weights, weighted, phase, window):
    given = weights if weighted else None
    cube = section.gpr.semblance(FEW, weights=given, antenna_phase=phase, window=window, signal="real")
    assert (xgpr.history(cube)[-1]["signal"], xgpr.history(cube)[-1]["window"]) == ("real", window)
    for velocity, trace in ((0.1, 50), (0.1, 1), (0.08, 53)):
        expected = printed_panel(section, velocity, trace, given, phase=phase, window=5 if window else 1)
        miss = (cube.sel(velocity=velocity)[:, trace] - expected).sel(time=slice(8, 50))  # whole curves
        assert abs(miss).max() < 0.025
        assert miss.std() < 0.005


def test_the_real_signal_is_not_marked_down_for_fold_and_skips_no_trace():
    dense = diffraction(trace_spacing=0.01, length=1, time_window=30).assign_coords(dominant_frequency=200.0)
    alternating = (xr.zeros_like(dense) + np.cos(2 * np.pi * dense.time / 5)) * np.cos(np.pi * dense.position / 0.01)
    at = {"time": 15.0, "position": 0.5, "method": "nearest"}
    level, cancelled = (
        data.gpr.semblance([0.1], signal="real", max_distance=0.03).sel(**at)
        for data in (abs(alternating), alternating)
    )
    assert level > 0.98
    assert cancelled < 0.02


@pytest.mark.parametrize("signal", ["real", "analytic"])
def test_weights_sharpen_the_peak_where_the_limbs_are_bright(section, signal):
    plain, half, full = peak_widths(section, signal)
    assert half < 0.9 * plain
    assert full < 0.7 * plain


def test_where_the_limbs_are_faint_they_sharpen_only_the_printed_semblance(section):
    faint = section * np.exp(-(((section.position - 4) / 1.2) ** 2))
    faint = faint + np.random.default_rng(0).normal(0, 0.02, faint.shape)
    (real, _, sharpened), (analytic, _, weighted) = (peak_widths(faint, signal) for signal in ("real", "analytic"))
    assert sharpened < 0.75 * real
    assert weighted > 0.95 * analytic


def test_a_velocity_scores_the_same_among_any_others():
    """Neighbours are summed together, and on close traces they skip differently."""
    dense = diffraction(trace_spacing=0.02, time_window=50).assign_coords(dominant_frequency=200.0)
    trials = [0.05, 0.06, 0.07, 0.1, 0.11, 0.2]
    together = dense.gpr.semblance(trials, weights=1 + abs(dense))
    for velocity in trials[1:4]:
        alone = dense.gpr.semblance([velocity], weights=1 + abs(dense))
        np.testing.assert_allclose(together.sel(velocity=[velocity]), alone, atol=1e-4)


def test_skipping_close_traces_keeps_the_peak():
    dense = diffraction(trace_spacing=0.02, time_step=0.2, time_window=64).assign_coords(dominant_frequency=200.0)
    expected = semblance_panel(dense, 0.1, 200, 5.0, phase=True)
    actual = dense.gpr.semblance([0.1], antenna_phase=True)[0, :, 200]
    np.testing.assert_allclose(actual, expected, atol=0.1)
    assert float(actual.max()) == pytest.approx(expected.max(), abs=0.02)


@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_peaks_at_the_true_velocity(offset):
    cube = diffraction(antenna_offset=offset, antenna_phase=False).gpr.semblance(TRIALS)
    assert cube.dims == ("velocity", "time", "position")
    assert cube.dtype == np.float32
    assert best(cube) == pytest.approx(0.1, rel=0.0051)


def test_the_phase_term_removes_the_bias_of_antennas_on_the_ground(section):
    assert best(section.gpr.semblance(TRIALS)) > 0.1015
    assert best(section.gpr.semblance(TRIALS, antenna_phase=True)) == pytest.approx(0.1, rel=0.0051)


def test_equal_weights_change_nothing(section):
    weighted = section.gpr.semblance(FEW, weights=xr.full_like(section, 7.0))
    np.testing.assert_allclose(weighted, section.gpr.semblance(FEW), atol=1e-4)


def test_noise_and_level_events_score_low_where_the_fold_is_low(section):
    noise = section.copy(data=np.random.default_rng(0).normal(size=section.shape))
    assert float(noise.gpr.semblance(TRIALS[::4]).max()) < 0.35
    ringing = xr.zeros_like(section) + np.sin(2 * np.pi * section.time / 5)
    assert float(ringing.gpr.semblance(FEW).max()) < 0.55


@pytest.mark.parametrize("how", [{}, {"signal": "real"}, {"signal": "real", "antenna_phase": True}])
def test_stays_between_zero_and_one_on_any_data(section, how):
    rng = np.random.default_rng(1)
    spiky = section.copy(data=rng.standard_cauchy(section.shape)).where(rng.random(section.shape) > 0.1)
    weights = section.copy(data=rng.random(section.shape) ** 8)
    cube = spiky.gpr.semblance(FEW, weights=weights, aperture=90, window=0.01, **how)
    assert ((cube >= 0) & (cube <= 1)).all()
    assert not xr.zeros_like(section).gpr.semblance(FEW, **how).any()
    assert section[:2, :2].gpr.semblance(FEW, **how).notnull().all()


@pytest.mark.parametrize("scale", [1e-20, 1e12])
def test_ignores_the_unit_of_amplitude(section, scale):
    np.testing.assert_allclose((section * scale).gpr.semblance(FEW), section.gpr.semblance(FEW), atol=1e-4)


def test_time_may_start_before_zero():
    early = diffraction(delay=10.0, antenna_phase=False)
    cube = early.assign_coords(time=early.time - 10).gpr.semblance(TRIALS)
    assert best(cube) == pytest.approx(0.1, rel=0.0051)
    assert not cube.sel(time=slice(None, -2)).any()


def test_reads_nothing_beyond_max_distance(section):
    spoiled = section.where(abs(section.position - 4) < 1.05, 100.0)
    near = [data.gpr.semblance(FEW, max_distance=1.0)[..., 50] for data in (section, spoiled)]
    np.testing.assert_allclose(*near, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"antenna_phase": True, "max_distance": 0.8}, {"signal": "real"}])
def test_lazy_and_chunked(section, options):
    def step(data):
        return data.gpr.semblance(FEW, weights=1 + abs(data), **options)

    assert_lazy_and_equal(step, section.drop_vars("dominant_frequency"))


def test_lines_broadcast(section):
    lines = xr.concat([section, section.copy(data=section.values[:, ::-1])], "line")
    cube = lines.gpr.semblance(FEW)
    np.testing.assert_allclose(cube[1], cube[0, ..., ::-1], atol=1e-4)
    assert xgpr.history(cube)[-1]["window"] == 5.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"velocity": [1e8]}, "m/s"),
        ({"velocity": []}, "empty"),
        ({"velocity": np.full((2, 2), 0.1)}, "list of trial values"),
        ({"aperture": 120}, "degrees"),
        ({"max_distance": -1}, "max_distance"),
        ({"window": 0}, "window"),
        ({"signal": "envelope"}, "signal"),
        ({"weights": np.ones(3)}, "DataArray"),
    ],
)
def test_bad_arguments(section, options, message):
    with pytest.raises(xgpr.InputError, match=message):
        section.gpr.semblance(**{"velocity": FEW} | options)


def test_the_empty_end_that_time_zero_leaves_scores_nothing():
    raw = xgpr.synthetic.line(0.1, [(5.0, 2.0)], [2.9], time_window=80, delay=16, antenna_offset=0.5, noise=0.02)
    cube = raw.gpr.preprocess().gpr.separate().gpr.semblance([0.08, 0.1])
    assert cube.sel(time=slice(68, None)).max() == 0 < cube.max()


def test_sparse_weights_do_not_make_noise_coherent():
    random = np.random.default_rng(0)
    noise = xr.DataArray(random.normal(size=(200, 80)), {"time": 0.4 * np.arange(200), "position": np.arange(80) / 10})
    weights = noise.copy(data=random.random(noise.shape) < 0.01).astype(float)
    cube = noise.assign_coords(dominant_frequency=400.0).gpr.semblance([0.08, 0.1, 0.12], weights=weights)
    assert cube.max() < 0.4
