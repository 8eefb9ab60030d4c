"""The regularisation as published: a fixed penalty on the velocity's second derivatives along the line and in depth.

Velocity is not linear in the splines of its logarithm, so the penalty is linearised at each step, as the data are.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from xgpr.velocity.tomography.splines import Array, Knots

_ROUGHNESS = 0.2  # the second derivative that costs as much as one datum, in velocities over the model's depth squared
_DAMPING = 0.5  # standard deviation of log velocity, which only holds the planes that have no second derivative
_NODES = 2  # to a cell; with one, some combinations of the splines would go unseen


def bends(knots: Knots, model: Array) -> tuple[Array, sparse.csr_array]:
    """Return the weighted second derivatives of ``exp(model)``, and their derivatives by its coefficients.

    Their squares sum to the integral of ``(d²v/dx²)² + (d²v/dz²)²`` over the model, with its depth as the unit.
    """
    splines, differences = _operators(knots)
    velocity = np.exp(splines @ model.ravel())
    return differences @ velocity, differences @ sparse.diags_array(velocity) @ splines


def damping(knots: Knots) -> sparse.csr_array:
    """Return a slight penalty on the anomaly's coefficients and then the profile's."""
    counts = [knots.shape[0] * knots.shape[1], knots.shape[0]]
    return sparse.csr_array(sparse.diags_array(1 / (_DAMPING**2 * np.repeat(counts, counts))))


@lru_cache(maxsize=4)
def _operators(knots: Knots) -> tuple[sparse.csr_array, sparse.csr_array]:
    depth = np.linspace(0, knots.bottom, _NODES * knots.rows + 1)
    position = np.linspace(knots.left, knots.right, _NODES * knots.columns + 1)
    splines = sparse.kron(sparse.csr_array(knots.down(depth)), sparse.csr_array(knots.along(position)), format="csr")
    dz, dx = ((nodes[1] - nodes[0]) / knots.bottom for nodes in (depth, position))
    down = sparse.kron(_second_difference(depth.size) / dz**2, sparse.eye_array(position.size))
    along = sparse.kron(sparse.eye_array(depth.size), _second_difference(position.size) / dx**2)
    return splines, sparse.vstack([down, along], format="csr") * np.sqrt(dx * dz) / _ROUGHNESS


def _second_difference(size: int) -> sparse.csr_array:
    return sparse.csr_array(np.diff(np.eye(size), 2, axis=0))
