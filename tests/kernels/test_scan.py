import numpy as np

from xgpr.kernels.curves import Layout
from xgpr.kernels.lanes import halved
from xgpr.kernels.scan import Best
from xgpr.kernels.traveltime import antenna_phase, diffraction_time


def test_the_scan_keeps_the_best_semblance_times_fold_over_its_usual_value():
    random = np.random.default_rng(0)
    signal = (random.normal(size=(200, 300)) + 1j * random.normal(size=(200, 300))).astype(np.complex64)
    layout, time = Layout(0.0, 0.5, 0.1, 0.4, 200, 300, range(300), 1, 12), np.arange(10.0, 60.0, 5.0)
    best = Best(layout.pad(halved(signal)), layout.pad(np.abs(signal) ** 2), time.size, 300, 2)
    ceiling, lag, scores = np.linspace(0.6, 2, time.size, dtype=np.float32), np.arange(-10, 11), []
    apart = np.abs(np.arange(time.size)[:, None] - np.arange(time.size))
    for key, velocity in enumerate((0.1, 0.13)):
        best.offer(layout.curves(time, velocity, 1.05, phase=True), key, ceiling)
        curve = time[:, None], 0.1 * lag, velocity, 0.4
        rows = np.floor(2 * diffraction_time(*curve) + 0.5).astype(int)
        along = np.pad(signal, ((0, 0), (10, 10)))[rows[:, None], np.arange(300)[:, None] + lag + 10]
        stack = np.abs((along * np.exp(1j * antenna_phase(*curve))[:, None]).sum(axis=-1)) ** 2
        score = (apart <= 1) @ stack / ((apart <= 1) @ (np.abs(along) ** 2).sum(axis=-1))
        window = np.clip(2.5 - apart, 0, 1)
        scores.append(score / np.clip(window @ score.mean(axis=1) / window.sum(axis=1), 0.5, ceiling)[:, None])
    np.testing.assert_allclose(best.score, np.max(scores, axis=0), 0.02, 0.02)
    clear = np.abs(scores[0] - scores[1]) > 0.1
    np.testing.assert_array_equal(best.key[clear], np.argmax(scores, axis=0)[clear])
