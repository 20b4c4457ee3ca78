"""Sums, against their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skfdr._matrices import Weights
from skfdr._matrices._moments import power_sums


@pytest.mark.parametrize(
    "store", [np.asarray, np.asfortranarray, np.float32, sparse.csr_array, sparse.csc_array]
)
@pytest.mark.parametrize("shape", [(1, 1), (9, 17), (50, 1030)])
def test_sums_of_powers_by_level(rng, store, shape):
    X = np.where(rng.random(shape) < 0.1, np.nan, rng.integers(-3, 4, shape))
    rows = rng.permutation(shape[0])[: shape[0] * 2 // 3 + 1]
    levels = rng.integers(4, size=len(rows))
    weights = Weights.of_levels(levels, 4).placed(rows, shape[0])
    powers = np.array([np.nan_to_num(X[rows] ** k + 0 * X[rows]) for k in range(5)])
    members = np.array([levels >= 0, *(levels == k for k in range(4))])
    assert_allclose(power_sums(store(X), np.zeros(shape[1]), weights, 4), members @ powers)
