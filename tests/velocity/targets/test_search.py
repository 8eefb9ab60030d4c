import numpy as np
import pytest

import xgpr

LIGHT = 0.2998


def test_a_whole_family_of_shapes_matches_exactly():
    # The normal from (x, 0) to z²/a² - x²/b² = 1 is sqrt(a² + x² a² / (a² + b²)) long: a point's hyperbola.
    share = np.array([0.4, 0.7, 0.9])
    found = xgpr.search_semi_axes(0.12, 1.5, max_distance=4, semi_axes=(1.5 * share, 1.5 * np.sqrt(1 - share**2)))
    np.testing.assert_allclose(np.diag(found.velocity), 0.12 * share, rtol=1e-5)
    np.testing.assert_allclose(np.diag(found.depth), 1.5 * share, rtol=1e-5)
    assert np.diag(found.misfit).max() < 1e-6 and np.diag(found.matches).all() and not found.matches.all()


def test_the_grid_of_table_3_gives_what_the_paper_reports():
    grid = LIGHT * np.linspace(0.1, 0.8, 71), np.linspace(0.5, 2.5, 21)
    step = 0.01 / 0.5  # no curve on this grid is sure to come closer
    found = xgpr.search_semi_axes(0.5 * LIGHT, 1.5, max_distance=10, solver="grid", grid=grid, tolerance=step)
    np.testing.assert_allclose([found.a, found.b], 2 * [[0.5, 1.5, 2.5, 3.5, 4.5]])
    best = found.isel(found.misfit.argmin(...))
    assert best.velocity < 0.5 * LIGHT and best.b <= best.a
    assert np.ptp(found.velocity.values[found.matches]) > 0.1 * LIGHT


@pytest.mark.parametrize("axes", [[1.0, 2.0, 3.0], ([1.0], [0.0]), ([1.0], "wide")])
def test_bad_axes_are_named(axes):
    with pytest.raises(xgpr.InputError, match="semi_axes"):
        xgpr.search_semi_axes(0.1, 1.5, max_distance=3, semi_axes=axes)
