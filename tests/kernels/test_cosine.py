import numpy as np
import pytest
from scipy import fft

from xgpr.kernels.cosine import cosine_sum, cosine_terms


@pytest.mark.parametrize("samples", [64, 127])
def test_both_ways_match_scipy(samples):
    traces = np.random.default_rng(0).normal(size=(samples, 5)).astype(np.float32)
    terms = cosine_terms(traces, 40)
    np.testing.assert_allclose(terms, fft.dct(traces, axis=0)[:40], atol=1e-4)
    np.testing.assert_allclose(cosine_sum(terms, samples), fft.idct(terms, n=samples, axis=0), atol=1e-5)
