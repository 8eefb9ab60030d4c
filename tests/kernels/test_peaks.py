import numpy as np
from scipy import signal

from xgpr.kernels.peaks import prominent_peaks


def test_the_peaks_are_scipys():
    for values in np.random.default_rng(0).normal(size=(30, 60)).cumsum(axis=1):
        for height, prominence in ((-99, 0), (0, 1), (99, 1)):
            expected = signal.find_peaks(values, height, prominence=prominence)[0]
            np.testing.assert_array_equal(prominent_peaks(values, height, prominence), expected)
