import numpy as np
import pytest

from xgpr.kernels.kirchhoff import sum_diffractions
from xgpr.kernels.lanes import LANES
from xgpr.kernels.traveltime import diffraction_time


@pytest.mark.parametrize("offset", [0.0, 0.8])
def test_migration_sums_along_the_shared_traveltime_law(offset):
    """One live trace holds its own times, then ones. The ratio of the two images is the time that was read."""
    rows, dx, live = 400, 0.1, 7
    time = np.linspace(5, 60, 12, dtype=np.float32)
    velocity = np.random.default_rng(0).uniform(0.06, 0.14, (time.size, LANES)).astype(np.float32)
    sampling = np.array([0, 2, dx, offset / 2], np.float32)
    images = np.zeros((2, *velocity.shape), np.float32)
    for trace, image in zip([np.arange(rows + 2) / 2, 1], images, strict=True):
        bank = np.zeros((rows + 2, 3 * LANES), np.float32)
        bank[:, LANES + live] = trace
        curves = np.empty((LANES + 1, 3, LANES), np.float32)
        sum_diffractions(bank, time[:0], velocity, np.full_like(velocity, 10), time, sampling, rows, curves, image)
    expected = diffraction_time(time[:, None], dx * (np.arange(LANES) - live), velocity, offset)
    np.testing.assert_allclose(images[0] / images[1], expected, rtol=1e-5)
