import numpy as np

from xgpr.kernels.curves import Layout
from xgpr.kernels.lanes import halved
from xgpr.kernels.scan import coherent_fold
from xgpr.kernels.traveltime import antenna_phase, diffraction_time


def test_the_scan_is_semblance_times_fold():
    random = np.random.default_rng(0)
    signal = (random.normal(size=(200, 300)) + 1j * random.normal(size=(200, 300))).astype(np.complex64)
    layout, time = Layout(0.0, 0.5, 0.1, 0.4, 200, 300, range(300), 1, 12), np.arange(10.0, 60.0, 5.0)
    curves = layout.curves(time, 0.1, 1.05, phase=True)
    found = coherent_fold(layout.pad(halved(signal)), layout.pad(np.abs(signal) ** 2), curves)

    lag = np.arange(-10, 11)
    curve = time[:, None], 0.1 * lag, 0.1, 0.4
    rows = np.floor(2 * diffraction_time(*curve) + 0.5).astype(int)
    along = np.pad(signal, ((0, 0), (10, 10)))[rows[:, None], np.arange(300)[:, None] + lag + 10]
    stack = np.abs((along * np.exp(1j * antenna_phase(*curve))[:, None]).sum(axis=-1)) ** 2
    window = np.abs(np.arange(time.size)[:, None] - np.arange(time.size)) <= 1
    np.testing.assert_allclose(found, window @ stack / (window @ (np.abs(along) ** 2).sum(axis=-1)), 0.02, 0.02)
