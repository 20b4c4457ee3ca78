"""Tall counts in CSR, against the same values as an array."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

from skfdr import FDRSelector
from skfdr.scores import Anova, Auto, Kruskal
from tests.helpers import peak_bytes

N = 3000
ODD = {3: 1000, 4: -1, 5: 0.5, 6: np.nan}  # values that are no small counts


def counts(rng, y, dtype=float):
    X = rng.poisson(rng.uniform(0.01, 1, 30) * (1 + np.outer(y, rng.random(30)) / 9)).astype(dtype)
    X[:, 0], X[:, 1], X[:, 2], X[:, 7], X[:, 8] = 0, 3, y, 0, 7 - (np.arange(N) < 2)
    X[:2, 7] = 1
    for column, value in ODD.items():
        if np.issubdtype(dtype, np.floating) or isinstance(value, int):
            X[column, column] = value
    return X


def assert_same_results(stored, y, options, **design):
    found, expected = (
        FDRSelector(**options).fit(X, y, **design) for X in (stored, stored.toarray())
    )
    for name in "pvalues_", "scores_", "effect_sizes_":
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6, atol=1e-300)
    assert_frame_equal(found.explain().sort_index(), expected.explain().sort_index())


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
def test_they_give_the_results_of_the_array(rng, n_classes, dtype, options):
    y = rng.choice(n_classes, N, p=rng.dirichlet(np.full(n_classes, 3)))
    X = counts(rng, y, dtype)
    stored = sparse.csr_array(X)
    stored.data[100::50] = 0
    assert_same_results(stored, y, options)


@pytest.mark.parametrize(("n_classes", "ordered"), [(2, False), (3, False), (4, True)])
@pytest.mark.filterwarnings("ignore:The target varies within only")
@pytest.mark.parametrize("argument", ["covariates", "groups"])
def test_in_batches_they_give_the_results_of_the_array(rng, n_classes, ordered, argument):
    batch = rng.integers(3, size=N)
    y = np.where(rng.random(N) < 0.2, batch % n_classes, rng.integers(n_classes, size=N))
    X = counts(rng, y) + rng.poisson(np.outer(batch, rng.random(30) < 0.3) / 5)
    X[:, 9] = batch
    y = y if ordered else y.astype(str)
    assert_same_results(sparse.csr_array(X), y, {}, **{argument: batch.astype(str)})


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("ascending", [True, False])
def test_many_blocks(rng, n_jobs, ascending, set_block_size):
    set_block_size(512)
    y = rng.integers(3, size=N)
    X = sparse.csr_array(counts(rng, y))
    X = X if ascending else X[:, rng.permutation(30)]
    assert X.has_sorted_indices == ascending
    assert_same_results(X, y, {"n_jobs": n_jobs})


def test_a_column_that_is_the_target(rng):
    y = np.arange(N) % 3
    X = counts(rng, y)
    found, expected = (FDRSelector().fit(own, y) for own in (sparse.csr_array(X), X))
    assert found.effect_sizes_[2] == 1
    assert_allclose(found.pvalues_, expected.pvalues_, rtol=1e-6)


def test_infinity_is_refused(rng):
    y = np.arange(N) % 2
    X = counts(rng, y)
    X[11, 12] = np.inf
    with pytest.raises(ValueError, match="infinite value in column 12, row 11"):
        FDRSelector().fit(sparse.csr_array(X), y)


def test_they_take_a_small_share_of_the_memory(rng):
    X = sparse.csr_array(rng.poisson(0.5, (20_000, 2000)).astype(np.float32))
    y = np.arange(20_000) % 8
    assert peak_bytes(lambda: Auto()(X, y)) < (X.data.nbytes + X.indices.nbytes) / 10
