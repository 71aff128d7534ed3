import numpy as np
import pytest

from l96run.stages.rotate import rotated

SHAPES = [(2, 3), (6, 5), (5, 40), (30, 3), (3, 6, 4)]  # One for each way in which it is computed.


def anomalies(shape):
    X = np.random.default_rng(1).standard_normal(shape)
    return X - X.mean(axis=-2, keepdims=True)


def by_member(X):
    return np.moveaxis(X, -2, 0).reshape(X.shape[-2], -1)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_rotation_keeps_the_mean_and_every_covariance(shape):
    before, after = by_member(anomalies(shape)), by_member(rotated(anomalies(shape), np.random.default_rng(2)))
    np.testing.assert_allclose(after.sum(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(after.T @ after, before.T @ before, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_no_member_is_favoured(shape):
    rng, X = np.random.default_rng(3), anomalies(shape)
    draws = np.array([by_member(rotated(X, rng))[:, 0] for _ in range(3000)]) / by_member(X)[:, 0].std()
    np.testing.assert_allclose(draws.mean(axis=0), 0, atol=0.08)
    np.testing.assert_allclose(draws.var(axis=0), 1, atol=0.1)
