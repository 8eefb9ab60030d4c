import numpy as np
import pytest

from xgpr.velocity.field.algebra import divided, inverse_roots


@pytest.mark.parametrize("count", [1, 6, 20])
def test_few_data_and_many_agree_with_plain_inverses(count):
    rng = np.random.default_rng(count)
    shapes, noises = rng.normal(size=(3, count, count)), rng.uniform(0.1, 1, (2, count))
    covariances, values, others = shapes @ shapes.mT, rng.normal(size=(2, count)), rng.normal(size=(5, count))
    base, others[1] = np.array([0, 1, 2, 2, 0]), 0
    total = covariances + noises[:, None, None] * np.eye(count)
    inverse = np.linalg.inv(total)
    log_size, solved, shares = divided(covariances, noises, values, others, base)
    np.testing.assert_allclose(log_size, np.linalg.slogdet(total)[1] / 2)
    np.testing.assert_allclose(solved, np.einsum("rcij,rj->rci", inverse, values))
    np.testing.assert_allclose(shares, np.einsum("roij,oj->roi", inverse[:, base], others))
    roots = inverse_roots(covariances, noises[0])
    np.testing.assert_allclose(roots @ roots.mT, inverse[0])
