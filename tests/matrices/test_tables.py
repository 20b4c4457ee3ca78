"""Tables of the counts in CSR, against the same values as an array."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

from skfdr import FDRSelector
from skfdr._matrices import SparseMatrix, Weights, tabulate
from skfdr._workers import Workers
from skfdr.scores import Anova, Auto, Kruskal

N = 3000
ODD = {3: 1000, 4: -1, 5: 0.5, 6: np.nan}  # values that no table has room for


def counts(rng, y, dtype=float):
    X = rng.poisson(rng.uniform(0.01, 1, 30) * (1 + np.outer(y, rng.random(30)) / 9)).astype(dtype)
    X[:, 0], X[:, 1], X[:, 2], X[:, 7], X[:, 8] = 0, 3, y, 0, 7 - (np.arange(N) < 2)
    X[:2, 7] = 1
    for column, value in ODD.items():
        if np.issubdtype(dtype, np.floating) or isinstance(value, int):
            X[column, column] = value
    return X


def served(X, y):
    return tabulate(SparseMatrix(X), [Weights.of_levels(y, y.max() + 1)], Workers())[0]


@pytest.mark.parametrize(
    ("n_classes", "dtype", "options"),
    [
        (2, np.float32, {}),
        (2, np.int64, {"score_func": Auto(alternative="greater")}),
        (3, np.int32, {"score_func": "dependence"}),
        (4, np.float64, {}),
        (4, np.float64, {"contrasts": "one-vs-rest", "n_jobs": 2}),
        (3, np.float64, {"score_func": Kruskal(calibrated=True)}),
        (2, np.float64, {"score_func": Anova(calibrated=True)}),
    ],
)
def test_tables_give_the_results_of_the_array(rng, n_classes, dtype, options):
    y = rng.choice(n_classes, N, p=rng.dirichlet(np.full(n_classes, 3)))
    X = counts(rng, y, dtype)
    stored = sparse.csr_array(X)
    stored.data[100::50] = 0
    X = stored.toarray()
    odd = [column for column in ODD if not 0 <= X[column, column] < 99 or X[column, column] % 1]
    assert_array_equal(np.setdiff1d(range(30), served(stored, y)), odd)

    found, expected = (FDRSelector(**options).fit(own, y) for own in (stored, X))
    for name in "pvalues_", "scores_", "effect_sizes_":
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6, atol=1e-300)
    assert_frame_equal(found.explain().sort_index(), expected.explain().sort_index())


def test_a_column_that_is_the_target(rng):
    y = np.arange(N) % 3
    X = counts(rng, y)
    assert 2 in served(sparse.csr_array(X), y)
    found, expected = (FDRSelector().fit(own, y) for own in (sparse.csr_array(X), X))
    assert found.effect_sizes_[2] == 1
    assert_allclose(found.pvalues_, expected.pvalues_, rtol=1e-6)


def test_infinity_is_refused(rng):
    y = np.arange(N) % 2
    X = counts(rng, y)
    X[11, 12] = np.inf
    with pytest.raises(ValueError, match="infinite value in column 12, row 11"):
        FDRSelector().fit(sparse.csr_array(X), y)


def test_no_tables_where_they_would_be_large_or_wasted(rng):
    y = np.arange(N) % 2
    X = sparse.csr_array(counts(rng, y))
    assert len(served(X, y))
    assert not len(served(X, np.arange(N) // 10))
    assert not len(served(X * 0.3, y))


def test_tables_take_a_small_share_of_the_memory(rng):
    X = sparse.csr_array(rng.poisson(0.5, (20_000, 200)).astype(np.float32))
    matrix, weights = SparseMatrix(X), [Weights.of_levels(np.arange(20_000) % 8, 8)]
    tracemalloc.start()
    columns, _ = tabulate(matrix, weights, Workers())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(columns) == 200
    assert peak < (X.data.nbytes + X.indices.nbytes) / 5
