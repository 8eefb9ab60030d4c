import numpy as np
import pytest
import xarray as xr

import xgpr
from tests.wavefronts import errors_on_rays, exact_picks, lens, scatterers
from xgpr.velocity.tomography import curvature, windows
from xgpr.velocity.tomography.splines import Knots

POINTS = scatterers(24, 22)
COARSE = {"knot_spacing": (4.0, 2.0), "iterations": 2}


def gradient(x, z):
    return 0.12 - 0.004 * z + 0 * x


def noisy(picks, seed=0, time_std=0.03):
    noise = np.random.default_rng(seed).standard_normal((3, picks.sizes["pick"]))
    ones = xr.ones_like(picks.pick_time)
    return picks.assign(
        pick_time=picks.pick_time + time_std * noise[0],
        pick_angle=picks.pick_angle + noise[1],
        pick_radius=picks.pick_radius * (1 + 0.05 * noise[2]),
        pick_time_std=time_std * ones,
    )


@pytest.fixture(scope="module")
def exact():
    return xgpr.tomography(exact_picks(lens, POINTS, rays=11), knot_spacing=(1.2, 0.7))


@pytest.fixture(scope="module")
def few():
    return exact_picks(gradient, scatterers(8, 14))


def test_exact_attributes_give_the_lens_within_one_percent(exact):
    assert errors_on_rays(exact, lens).max() < 0.01
    np.testing.assert_allclose(np.column_stack([exact.focus_position, exact.focus_depth]), POINTS, atol=0.01)
    assert exact.misfit[-1] < 0.01 * exact.misfit[0]


def test_the_rays_of_one_diffraction_meet(exact):
    ends = np.column_stack([exact.pick_scatterer_position, exact.pick_scatterer_depth])
    np.testing.assert_allclose(ends, POINTS[exact.pick_tag], atol=0.02)


def test_coverage_adds_up_to_the_length_of_the_rays(exact):
    length = np.hypot(exact.pick_position - POINTS[exact.pick_tag, 0], POINTS[exact.pick_tag, 1]).sum()
    assert exact.ray_coverage.integrate(["depth", "position"]) == pytest.approx(float(length), rel=0.1)


def test_the_fields_in_time_follow_the_model(exact):
    depth = np.linspace(0, POINTS[11, 1], 500)
    speeds = lens(POINTS[11, 0], depth)
    time = 2 * np.trapezoid(1 / speeds, depth)
    assert exact.focus_time[11] == pytest.approx(time, rel=0.003)
    assert exact.focus_velocity[11] == pytest.approx(np.sqrt(2 * np.trapezoid(speeds, depth) / time), rel=0.003)


def test_the_published_penalty_is_the_integral_of_the_squared_second_derivatives():
    knots = Knots(0.0, 20.0, 5.0, rows=10, columns=20)

    def penalty(velocity):
        model = knots.fit(lambda z, x: np.log(velocity(x / 5, z[:, None] / 5)))
        return np.sum((curvature._ROUGHNESS * curvature.bends(knots, model)[0]) ** 2)

    assert penalty(lambda x, z: 1 + 0.1 * x - 0.4 * z + 0.05 * x * z) < 1e-6
    assert penalty(lambda x, z: 1 + 0.05 * x**2 - 0.1 * z**2) == pytest.approx(4 * (0.1**2 + 0.2**2), rel=0.05)
    model, step = np.random.default_rng(0).normal(0, 0.1, (2, *knots.shape))
    bends, rows = curvature.bends(knots, model)
    change = (curvature.bends(knots, model + 1e-7 * step)[0] - bends) / 1e-7
    np.testing.assert_allclose(rows @ step.ravel(), change, atol=1e-4)


def test_the_published_penalty_leaves_a_gradient_alone_however_strong(few):
    result = xgpr.tomography(few, penalty="second_derivatives", smoothing=100, **COARSE | {"iterations": 4})
    assert errors_on_rays(result, gradient).max() < 0.002
    with pytest.raises(xgpr.InputError, match="penalty"):
        xgpr.tomography(few, penalty="none")


def test_the_error_bar_covers_the_truth_and_grows_away_from_the_rays():
    result = xgpr.tomography(noisy(exact_picks(lens, POINTS)), knot_spacing=(2.0, 1.0), iterations=3)
    misses = abs(result.velocity_model - lens(result.position, result.depth)) / result.velocity_model_std
    assert (misses < 2).mean() > 0.9
    assert misses.median() > 0.2
    assert result.velocity_model_std[-1].mean() > 3 * result.velocity_model_std.sel(depth=slice(1, 3)).mean()
    assert (abs(result.focus_depth - POINTS[:, 1]) < 3 * result.focus_depth_std).all()


@pytest.mark.parametrize("untagged", [True, False])
def test_radii_alone_give_the_velocity(few, untagged):
    result = xgpr.tomography(few.drop_vars("pick_tag") if untagged else few, focusing=untagged, knot_spacing=(4.0, 2.0))
    assert result.sizes["focus"] == few.sizes["pick"]
    assert errors_on_rays(result, gradient).mean() < 0.003


@pytest.mark.parametrize("start", [0.07, 0.15, xgpr.synthetic.gradient_model(0.09, 0.12, 6.0)])
def test_the_start_is_forgotten(few, start):
    assert errors_on_rays(xgpr.tomography(few, start=start, **COARSE), gradient).mean() < 0.003


def test_outliers_lose_their_weight(few):
    picks = noisy(few)
    wrong = np.arange(picks.sizes["pick"]) % 9 == 4
    result = xgpr.tomography(picks.assign(pick_time=picks.pick_time + 2.5 * wrong), **COARSE)
    assert result.pick_weight[wrong].max() < 0.05 < 0.5 < result.pick_weight[~wrong].median()
    assert errors_on_rays(result, gradient).mean() < 0.01


def test_a_shift_of_time_zero_is_found(few):
    result = xgpr.tomography(few.assign(pick_time=few.pick_time + 0.5), time_zero_std=1.0, **COARSE)
    assert result.time_shift == pytest.approx(1.0, abs=0.1)
    assert errors_on_rays(result, gradient).mean() < 0.003


def test_a_known_surface_velocity_draws_the_model(few):
    picks = noisy(few, time_std=0.3)
    slow, fast = (xgpr.tomography(picks, surface_velocity=v, **COARSE).velocity_model[0].mean() for v in (0.11, 0.13))
    assert slow < 0.118 < 0.122 < fast


def test_a_sharp_boundary_widens_the_error_bar():
    def layers(x, z):
        return 0.105 - 0.015 * np.tanh((z - 3.2) / 0.1) + 0 * x

    result = xgpr.tomography(noisy(exact_picks(layers, scatterers(8, 14), widest=35))).sel(depth=slice(6))
    misses = abs(result.velocity_model - layers(result.position, result.depth)) / result.velocity_model_std
    assert (misses < 2).mean() > 0.85


class TestWindows:
    points = scatterers(26, 70)

    @staticmethod
    def velocity(x, z):
        return 0.11 - 0.003 * z + 0.008 * np.sin(x / 12)

    @pytest.fixture(autouse=True)
    def small(self, monkeypatch):
        monkeypatch.setattr(windows, "_GROUP", 5)

    def test_they_join_into_one_model(self):
        picks = exact_picks(self.velocity, self.points, rays=9)
        shuffled = picks.isel(pick=np.random.default_rng(0).permutation(picks.sizes["pick"]))
        result = xgpr.tomography(shuffled.assign(pick_tag=100 - 3 * shuffled.pick_tag), **COARSE)
        assert errors_on_rays(result, self.velocity).max() < 0.01
        np.testing.assert_allclose(np.column_stack([result.focus_position, result.focus_depth]), self.points, atol=0.02)
        np.testing.assert_allclose(result.pick_scatterer_depth, self.points[shuffled.pick_tag, 1], atol=0.03)

    def test_one_that_fails_is_bridged(self, monkeypatch):
        def solve(picks, settings, solve=windows.solve):
            if picks.position.min() < 2:
                raise xgpr.InversionError("Nothing fits.")
            return solve(picks, settings)

        monkeypatch.setattr(windows, "solve", solve)
        with pytest.warns(xgpr.GPRWarning, match="2 of 5 windows .* Nothing fits"):
            result = xgpr.tomography(exact_picks(self.velocity, self.points, rays=9), **COARSE)
        relative = (result.velocity_model_std / result.velocity_model).sel(depth=2, method="nearest")
        assert relative.sel(position=slice(12)).min() > 0.2 > 0.02 > relative.sel(position=slice(45, 62)).max()


def test_too_few_picks_are_refused(few):
    with pytest.raises(xgpr.NoDiffractionsError, match="no picks"):
        xgpr.tomography(few.isel(pick=slice(0)))
    with pytest.raises(xgpr.InversionError, match="too few"):
        xgpr.tomography(few.isel(pick=slice(5)))


def test_one_diffraction_gives_a_warning_and_a_wide_error_bar(few):
    with pytest.warns(xgpr.GPRWarning, match="only 1 diffraction"):
        result = xgpr.tomography(noisy(few.isel(pick=few.pick_tag == 3)))
    assert (result.velocity_model_std / result.velocity_model).median() > 0.02


@pytest.mark.parametrize("focusing", [True, False])
def test_picks_that_no_model_explains_are_refused(few, focusing):
    rng = np.random.default_rng(0)
    garbage = few.assign({name: ("pick", rng.permutation(few[name].values)) for name in ("pick_time", "pick_radius")})
    with pytest.raises(xgpr.InversionError, match="misfit did not fall"):
        xgpr.tomography(garbage, focusing=focusing, **COARSE)


def test_a_poor_fit_gives_a_warning(few):
    picks = noisy(few, time_std=0.15)
    with pytest.warns(xgpr.GPRWarning, match="misfit stopped falling"):
        xgpr.tomography(picks.assign(pick_time_std=picks.pick_time_std / 5), **COARSE)


def test_rays_that_leave_the_model_are_reported(few):
    def astray(which):
        return few.assign(pick_position=few.pick_position + 200 * which, pick_tag=few.pick_tag // 8)

    with pytest.raises(xgpr.InversionError, match="leave the model"):
        xgpr.tomography(astray(np.arange(few.sizes["pick"]) % 3 - 1))
    stray = np.arange(few.sizes["pick"]) % 5 == 0
    with pytest.warns(xgpr.GPRWarning, match="24 of 120 picks leave the model"):
        xgpr.tomography(few.assign(pick_position=few.pick_position + 200 * stray), knot_spacing=(20.0, 2.0))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p.pick_time, {}, "Expected a Dataset"),
        (lambda p: p.drop_attrs(), {}, "surface velocity"),
        (lambda p: p.assign(pick_time=-p.pick_time), {}, "positive one-way time"),
        (lambda p: p.assign(pick_time=p.pick_time.assign_attrs(units="s")), {}, "works in ns"),
        (lambda p: p.assign(pick_time_std=0 * p.pick_time), {}, "must be positive"),
        (lambda p: p.expand_dims(line=2), {}, "one line"),
        (None, {"start": 1e8}, "m/s"),
        (None, {"start": [0.1, 0.2]}, "start must be"),
        (None, {"smoothing": 0}, "smoothing"),
        (None, {"iterations": 0}, "iterations"),
        (None, {"knot_spacing": (1, 2, 3)}, "knot_spacing"),
        (None, {"knot_spacing": 0.01}, "Widen knot_spacing"),
        (None, {"section": 3}, "section must be"),
    ],
)
def test_bad_input_is_named(few, change, options, message):
    with pytest.raises(xgpr.InputError, match=message):
        xgpr.tomography(change(few) if change else few, **options)


def test_the_one_way_time_goes_by_two_names(few):
    plain = few.drop_vars("pick_one_way_time", errors="ignore")
    result = xgpr.tomography(plain.rename(pick_time="pick_one_way_time"), **COARSE)
    for name in ("pick_time", "pick_one_way_time"):
        np.testing.assert_array_equal(result[name], few.pick_time)
    with pytest.warns(xgpr.GPRWarning, match="pick_time is used"):
        again = xgpr.tomography(plain.assign(pick_one_way_time=2 * few.pick_time), **COARSE)
    xr.testing.assert_allclose(again, result)
