"""Solving with many small covariances, in a third of the time that NumPy's general routines take."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[np.float64]

_FEW = 14  # data, up to which a call for each matrix would cost more than its arithmetic


def inverse_roots(covariances: Array, noises: Array) -> Array:
    """Return upper triangles whose products with their transposes are the inverses of covariances plus `noises`."""
    roots = covariances.copy()
    np.einsum("eii->ei", roots)[:] += noises
    for root in roots:
        lapack.dtrtri(_factor(root), lower=True, overwrite_c=True)
    return roots


def divided(
    covariances: Array, noises: Array, values: Array, others: Array, base: NDArray[np.int64]
) -> tuple[Array, Array, Array]:
    """Solve with each covariance plus each row of `noises`.

    Returns over (row, covariance) log √det and that row of `values` divided, and over (row, other) the `others` divided
    by the covariance that is their `base`.
    """
    count, (members,) = values.shape[1], np.nonzero(others.any(axis=1))
    shares = np.zeros((len(values), *others.shape))
    if count <= _FEW:
        total = np.repeat(covariances.T[:, :, None], len(noises), axis=2)
        np.einsum("iirc->cri", total)[:] += noises
        log_size = _inverted(total)
        shares[:, members] = np.einsum("ijro,oj->roi", total[..., base[members]], others[members])
        return log_size, np.einsum("ijrc,rj->rci", total, values), shares
    groups = {one: members[base[members] == one] for one in np.unique(base[members]).tolist()}
    diagonals, solved = np.empty((2, len(values), *covariances.shape[:2]))
    for row, added in enumerate(map(np.diag, noises)):
        for one, covariance in enumerate(covariances):
            factor = _factor(covariance + added)
            diagonals[row, one], solved[row, one] = factor.diagonal(), lapack.dpotrs(factor, values[row], True)[0]
            if one in groups:
                shares[row, groups[one]] = lapack.dpotrs(factor, others[groups[one]].T, True)[0].T
    return np.log(diagonals).sum(axis=-1), solved, shares


def _inverted(matrices: Array) -> Array:
    """Invert covariances over (row, column, ...) in place, all at once by Gauss and Jordan, and return log √det."""
    log_size = np.zeros(matrices.shape[2:])
    for k, row in enumerate(matrices):
        pivot, column = row[k].copy(), matrices[:, k].copy()
        matrices[:, k], column[k], row[k] = 0, 0, 1
        row /= pivot
        matrices -= column[:, None] * row
        log_size += np.log(pivot) / 2
    return log_size


def _factor(covariance: Array) -> Array:
    """Overwrite a covariance with its Cholesky factor, and return that as a lower triangle in Fortran's order."""
    factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("A covariance is not positive definite.")
    return np.asarray(factor)
