"""Sums of several fields along the curves of several velocities, in the order that the processor's cache likes.

The sums wait for memory, not for arithmetic. So the fields are interleaved, which makes one long row of their short
ones, and the velocities take turns at each apex time, since neighbours read nearly the same rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xgpr.kernels.curves import Curves, Layout
from xgpr.kernels.summation import DISTANCES_PER_PASS, Floats, sum_curves

_LANES = 8  # of a vector; a row that is a whole multiple of it leaves no scalar remainder


def merged(batch: Sequence[Curves]) -> Curves:
    """Join curves that skip alike. Each sum then has a row for every apex time and, within that, every velocity."""
    first = batch[0]
    shape = first.count.size, len(batch), max(curves.weight.shape[1] for curves in batch)

    def joined(name: str) -> np.ndarray:
        table = np.zeros(shape, getattr(first, name).dtype)
        for index, curves in enumerate(batch):
            table[:, index, : curves.weight.shape[1]] = getattr(curves, name)
        return table.reshape(-1, shape[2])

    turned = None if first.turned is None else joined("turned")
    count = np.column_stack([curves.count for curves in batch]).ravel()
    return Curves(first.layout, first.skip, joined("centre"), joined("weight"), turned, count)


@dataclass(frozen=True)
class Interleaved:
    """Padded fields of one layout, stored sample by sample. Make it with `of`."""

    data: Floats
    """Over (row, trace, field)."""

    @classmethod
    def of(cls, layout: Layout, fields: Sequence[Floats], skip: int) -> "Interleaved":
        """Interleave fields from `Layout.pad`, for curves that use at least every `skip`-th trace."""
        # The weightless distances that fill a pass lie beyond the reach, and must still lie within the array.
        rows = max(len(fields[0]), 3 + 2 * (layout.reach + skip * (DISTANCES_PER_PASS + 1)) // layout.width)
        data = np.zeros((rows, layout.width, len(fields)), np.float32)
        for index, field in enumerate(fields):
            data[: len(field), :, index] = field
        return cls(data)

    def sum(self, curves: Curves) -> Floats:
        """Sum each field along the curves, as (curve, trace, field). A few traces of padding follow the core's."""
        fields, traces = self.data.shape[2], len(curves.layout.core)
        out = np.empty((curves.count.size, _LANES * -(-traces // _LANES) * fields), np.float32)
        sum_curves(self.data.ravel(), curves.centre * fields, curves.skip * fields, curves.weight, curves.count, out)
        return out.reshape(len(out), -1, fields)
