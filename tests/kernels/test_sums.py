"""Sums and residuals, against their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skfdr._kernels import residuals_with_gaps
from skfdr._matrices import Weights, power_sums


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


@pytest.mark.parametrize("n_strata", [1, 4, 25])
@pytest.mark.parametrize("n_tested", [1, 3])
def test_each_column_is_regressed_on_the_rows_that_it_has(rng, n_strata, n_tested):
    strata = np.arange(60) % n_strata
    terms = np.linalg.qr(rng.normal(size=(60, 2 + n_tested)))[0]
    X = np.where(rng.random((60, 30)) < np.linspace(0, 0.9, 30), np.nan, rng.normal(size=(60, 30)))
    left, y, _, df_effect, df_residual = residuals_with_gaps(X, terms, 2, strata, n_tested == 1)
    for j, seen in enumerate(~np.isnan(X.T)):
        whole = np.hstack([np.eye(n_strata)[strata], terms])[seen]
        null = whole[:, : n_strata + 2]
        leave = np.eye(seen.sum()) - null @ np.linalg.pinv(null)
        rank = np.linalg.matrix_rank(whole)
        assert df_effect[j] == rank - np.linalg.matrix_rank(null)
        assert df_residual[j] == seen.sum() - rank
        assert np.isnan(left[~seen, j]).all()
        assert_allclose(np.nan_to_num(left[seen, j]), leave @ X[seen, j], atol=1e-8)
        fitted = whole @ np.linalg.pinv(whole) @ leave @ X[seen, j]
        assert_allclose(y[seen, j], leave @ whole[:, -1] if n_tested == 1 else fitted, atol=1e-8)
