import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import xgpr
from tests.benchmarks.reverse_time import misses, reference_misses
from tests.helpers import assert_lazy_and_equal, needs_data, nothing_computed
from xgpr import synthetic
from xgpr.kernels.wave import RIM, SECOND_DERIVATIVE, advance, stable_step


def migrate(section, model, **options):
    return xgpr.migrate(section, model, method="reverse_time", **options)


@pytest.fixture(scope="module")
def line():
    targets = [(x, 0.6 + x % 1.1) for x in np.arange(1.0, 30, 1.7)]
    options = {"length": 30, "time_window": 45, "antenna_offset": 0.5, "noise": 0.02, "direct_wave": False}
    return synthetic.line(0.1, targets, [1.8], **options).assign_coords(dominant_frequency=200.0)


@pytest.fixture(scope="module")
def lens():
    model = synthetic.lens_model(0.11, 0.08, center=(15, 1), size=(3, 0.5), length=30, depth=2.5)
    return model.interp(position=np.linspace(0, 30, 301), depth=np.linspace(0, 2.5, 81))


def test_kernel_matches_plain_differences():
    now, before, courant = np.random.default_rng(0).random((3, 20, 31), np.float32)
    keep_z, keep_x = np.linspace(0.9, 1, 20, dtype=np.float32), np.linspace(1, 0.8, 31, dtype=np.float32)
    stencil, keep = np.r_[SECOND_DERIVATIVE[:0:-1], SECOND_DERIVATIVE], np.outer(keep_z, keep_x)
    laplacian = ndimage.correlate1d(now, stencil, 0) + ndimage.correlate1d(now, stencil / 4, 1)
    expected = keep * (2 * now + courant * laplacian - keep * before)
    weights = SECOND_DERIVATIVE.astype(np.float32)
    advance(now.ravel(), before.ravel(), courant.ravel(), weights, weights / 4, keep_z, keep_x, 20 - RIM)
    np.testing.assert_allclose(before[RIM:-RIM, RIM:-RIM], expected[RIM:-RIM, RIM:-RIM], atol=1e-5)
    assert stable_step(1, 1, 1) == pytest.approx(0.5546, abs=1e-4)  # the textbook limit at eighth order


def test_a_deep_level_reflector_keeps_its_wavelet():
    section = synthetic.line(0.1, reflectors=[5.0], length=14, time_window=115, direct_wave=False)
    image = migrate(section, 0.1)
    np.testing.assert_allclose(image[:, 70], section[:, 70], atol=0.06)


def test_diffractors_under_a_lens_focus_in_place():
    model = synthetic.lens_model(0.11, 0.075, center=(6, 1.5), size=(2, 0.6), length=12, depth=5)
    x, z = np.array([(3.0, 1.0), (4.5, 3.5), (6.0, 2.8), (8.5, 4.0)]).T
    section = synthetic.line(model, np.c_[x, z], length=12, antenna_offset=0.5, direct_wave=False, time_window=130)
    image = migrate(section, model)
    xr.align(image, model, join="exact")
    assert misses(image, x, z).max() < 0.1


def test_a_wide_offset_is_allowed_for_on_the_limbs_too():
    options = {"length": 8, "trace_spacing": 0.05, "direct_wave": False, "antenna_phase": False}
    section = synthetic.line(0.1, [(4.0, 1.0)], antenna_offset=1.5, **options)
    image = migrate(section, 0.1)
    assert misses(image, [4.0], [1.0]) < 0.03
    power = image**2
    assert power.sel(position=slice(3.8, 4.2), depth=slice(0.75, 1.25)).sum() > 0.97 * power.sum()


def test_edges_absorb():
    section = synthetic.line(0.1, [(-1.5, 2.0)], length=6, time_window=130, direct_wave=False, trace_spacing=0.05)
    inside = migrate(section, 0.1)
    wider = migrate(section.reindex(position=0.05 * np.arange(-160, 121), method="nearest", tolerance=1e-6), 0.1)
    assert abs(inside - wider.values[:, 160:]).max() < 0.02 * abs(wider).max()


def test_blocks_leave_no_seam(line, lens):
    assert_lazy_and_equal(lambda section: migrate(section, lens), line, tolerance=2e-3)


def test_a_lazy_model_is_not_computed(line, lens):
    with nothing_computed():
        lazy = migrate(line.chunk(position=100), lens.chunk(position=70))
    expected = migrate(line, lens)
    assert abs(lazy - expected).max() < 0.03 * abs(expected).max()


def test_units_axes_and_further_dimensions_do_not_matter(line):
    section, model = line[:, :60], synthetic.gradient_model(0.11, 0.09, 2.0)
    expected = migrate(section, model)
    early = section.reindex(time=0.4 * np.arange(-20, section.sizes["time"]), method="nearest", tolerance=1e-6)
    both = migrate(xr.concat([early * 1e-20, early * 1e12], "line").T.assign_attrs(early.attrs), model[::-1])
    for image, scale in zip(both, (1e-20, 1e12), strict=True):
        np.testing.assert_allclose(image / scale, expected, atol=1e-4 * abs(expected).max().item())
    part = migrate(section, model, position=[2.0, 50.0], depth=expected.depth[::2])
    np.testing.assert_allclose(part, np.c_[expected[::2, 20], 0 * expected[::2, 20]], atol=1e-4)


def test_the_harshest_physical_model_stays_finite(line):
    values = np.random.default_rng(0).choice([0.033, 0.2997], (10, 6))
    model = xr.DataArray(values, {"depth": np.linspace(0, 2, 10), "position": np.linspace(0, 3, 6)})
    assert abs(migrate(line[:, :30], model)).max(skipna=False) < 20


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda model: model.where(model.depth < 2), "NaN"),
        (lambda model: -model, "far below"),
        (lambda model: model * 1e9, "m/s"),
        (lambda model: model.rename(depth="time"), "dix"),
        (lambda model: model.assign_coords(position=model.position + 100), "no point on the line"),
        (lambda model: model.to_dataset(name="velocity_model"), "Dataset"),
        (lambda model: model.drop_vars("depth"), "coordinate"),
        (lambda model: model.assign_coords(depth=-model.depth), "positive downward"),
        (lambda model: model.where(model.depth < 2).chunk(), "NaN"),
    ],
)
def test_a_model_that_is_not_physical_is_refused(line, lens, spoil, message):
    with pytest.raises(xgpr.InputError, match=message):
        migrate(line, spoil(lens)).compute()


@needs_data
@pytest.mark.parametrize("name", ["gradient", "lateral"])
def test_reference_diffractors_land_in_place(name):
    assert reference_misses(name).max() < 0.12
