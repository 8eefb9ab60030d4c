"""Peaks of a short series. ``scipy.signal`` has this, but importing it is a tenth of a whole command's time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def prominent_peaks(values: NDArray[Any], height: float, prominence: float) -> NDArray[np.int64]:
    """Return the maxima that reach a `height`, and stand so far over the valleys that part them from higher ground."""
    peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]) & (values[1:-1] >= height)) + 1

    def drop(side: NDArray[Any]) -> float:
        higher = side > side[0]
        return float(side[0] - side[: higher.argmax() if higher.any() else None].min())

    return peaks[[min(drop(values[peak:]), drop(values[peak::-1])) >= prominence for peak in peaks]]
