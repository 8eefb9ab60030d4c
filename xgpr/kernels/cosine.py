"""The cosine transform down (time, position) traces, to and from its first few terms.

Correcting time zero leaves any number of samples, often a prime. A product with the cosines then beats an FFT.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Floats = NDArray[np.float32]

_MOST_TERMS = 600  # up to which the product is the quicker


def cosine_terms(traces: Floats, terms: int) -> Floats:
    """Return the first terms of ``scipy.fft.dct``."""
    if _suits_fft(len(traces), terms):
        return np.asarray(fft.dct(traces, axis=0)[:terms])
    return 2 * _cosines(min(terms, len(traces)), len(traces)) @ traces


def cosine_sum(terms: Floats, samples: int) -> Floats:
    """Return ``scipy.fft.idct`` on as many samples as there are terms, or more."""
    if _suits_fft(samples, len(terms)):
        return np.asarray(fft.idct(terms, n=samples, axis=0))
    cosines = _cosines(len(terms), samples) / np.float32(samples)
    cosines[0] /= 2
    return cosines.T @ terms


def _suits_fft(samples: int, terms: int) -> bool:
    return bool(terms > _MOST_TERMS or fft.next_fast_len(samples) == samples)


def _cosines(terms: int, samples: int) -> Floats:
    table = np.cos(np.pi / (2 * samples) * np.arange(4 * samples)).astype(np.float32)
    return table.take(np.outer(np.arange(terms), 2 * np.arange(samples) + 1) % table.size)
