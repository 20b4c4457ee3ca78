"""The quick ways to an adjusted fit give what the plain way does."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse

from skfdr import FDRSelector
from skfdr._study import _patterns
from skfdr.scores import Anova, Auto
from tests.grids import covering
from tests.helpers import peak_bytes


def dummies(codes):
    return 1.0 * (codes[:, np.newaxis] == np.unique(codes))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_batches", [1, 4, 70])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_columns_with_their_own_gaps_against_statsmodels(n_classes, n_batches, container, rng):
    n = 240
    y, batch, age = rng.integers(n_classes, size=n), np.arange(n) % n_batches, rng.normal(size=n)
    X = 1000 + rng.lognormal(size=(n, 12)) + np.outer(y + age, rng.random(12))
    X[:, 2:][rng.random((n, 10)) < 0.3] = np.nan
    X[batch == 2, 3] = X[y == 2, 4] = np.nan  # a whole batch, and a whole class
    covariates = np.column_stack([age.astype(object), [f"b{b}" for b in batch]])
    selector = FDRSelector("anova", alpha=1).fit(container(X), y, covariates=covariates)
    for j, x in enumerate(X.T):
        rows = ~np.isnan(x)
        null = np.column_stack([age[rows], dummies(batch[rows])])
        full = sm.OLS(x[rows], np.hstack([null, dummies(y[rows])[:, 1:]])).fit()
        expected = full.compare_f_test(sm.OLS(x[rows], null).fit())[1]
        assert_allclose(selector.pvalues_[j], expected, rtol=1e-6)
        if n_classes == 2:
            assert_allclose(selector.effect_sizes_[j], full.params[-1], rtol=1e-7)


def tall(rng, target, numeric):
    n, m = 2400, 60
    batch, age = rng.integers(3, size=n), rng.normal(size=n)
    signal = rng.normal(size=n) + 0.4 * batch + 0.4 * age
    y = signal if target == "continuous" else np.digitize(signal, [0, 1][: target - 1]).astype(str)
    logs = np.outer(signal, np.linspace(0, 0.8, m)) + 0.5 * batch[:, np.newaxis]
    X = rng.poisson(np.exp(logs + rng.uniform(-5, -2, m))) * 1.0
    X[:5, 0] = np.nan
    return X, y, np.column_stack([dummies(batch), age][: 1 + numeric])


@pytest.mark.parametrize(("target", "numeric"), covering([2, 3, "continuous"], [False, True]))
def test_zeros_that_are_counted_give_what_listed_ones_do(target, numeric, rng, monkeypatch):
    X, y, covariates = tall(rng, target, numeric)
    counted = Auto()(X, y, covariates=covariates)[1]
    with_zeros = sparse.csr_array(X + 0.5 * (rng.random(X.shape) < 0.05))
    with_zeros.data //= 1
    for same in sparse.csr_array(X), with_zeros, 3 + 2 * X:
        assert_allclose(Auto()(same, y, covariates=covariates)[1], counted, rtol=1e-5)
    monkeypatch.setattr(_patterns, "_LEAST_ROWS", np.inf)
    listed = Auto()(X, y, covariates=covariates)[1]
    assert (listed < 1e-4).sum() > 5
    assert_allclose(np.log(counted), np.log(listed), rtol=0.03 if numeric else 1e-4, atol=1e-3)


def test_columns_that_are_mostly_missing_are_regressed_row_by_row(rng, monkeypatch):
    X, y, covariates = tall(rng, "continuous", numeric=True)
    X = np.where(X > 0, X + rng.random(X.shape), np.nan)
    found = Auto()(X, y, covariates=covariates)[1]
    monkeypatch.setattr(_patterns, "_LEAST_ROWS", np.inf)
    assert_allclose(found, Auto()(X, y, covariates=covariates)[1], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning")
def test_a_trend_that_a_covariate_absorbs_in_a_tall_study(rng, monkeypatch):
    y, X = rng.integers(12, size=3000), rng.poisson(0.1, (3000, 20))
    covariates = np.column_stack([y, rng.normal(size=3000)])
    counted = Auto()(X, y, covariates=covariates)[1]
    monkeypatch.setattr(_patterns, "_LEAST_ROWS", np.inf)
    assert np.isfinite(counted).all()
    assert_allclose(counted, Auto()(X, y, covariates=covariates)[1], rtol=0.05)


@pytest.mark.parametrize("n_classes", [2, 8])
def test_rounding_does_not_steer_a_tall_study(n_classes, rng):
    n = 30_000
    y, covariates = rng.integers(n_classes, size=n), rng.normal(size=(n, 3))
    X = sparse.csr_array(rng.poisson(0.03 + 0.012 * (y[:, np.newaxis] == 1), (n, 20)))
    pvalues = Auto()(X, y, covariates=covariates)[1]
    for rows in rng.permutation(n), rng.permutation(n):
        assert_allclose(Auto()(X[rows], y[rows], covariates=covariates[rows])[1], pvalues, 1e-6)


def test_a_sparse_matrix_with_covariates_is_not_made_dense_in_parts(rng, monkeypatch):
    n, m, dense = 20_000, 300, []
    X = sparse.random(n, m, 0.02, "csr", random_state=0)
    original = sparse.csc_array.toarray
    monkeypatch.setattr(
        sparse.csc_array, "toarray", lambda a: dense.append(np.prod(a.shape)) or original(a)
    )
    covariates = np.column_stack([rng.normal(size=n), np.arange(n) % 3 == 0])
    for score in Anova(), Auto():
        score(X, np.arange(n) % 2, covariates=covariates)
    assert sum(dense) < n * m / 2  # the columns that are looked at for signs of counts


def test_csr_is_not_copied_for_its_products_with_covariates(rng):
    n, m, stored = 8000, 10_000, 1000
    indices = np.tile(np.arange(stored, dtype=np.int32) * (m // stored), n)
    arrays = rng.random(n * stored, np.float32), indices, np.arange(n + 1, dtype=np.int32) * stored
    X, y, covariates = sparse.csr_array(arrays, (n, m)), np.arange(n) % 8, rng.normal(size=(n, 4))
    X.indices += np.repeat(np.arange(n, dtype=np.int32) % (m // stored), stored)
    size = X.data.nbytes + X.indices.nbytes
    assert peak_bytes(lambda: Anova()(X, y, covariates=covariates)) < size / 2


def test_gaps_and_covariates_take_little_memory(rng):
    X = rng.lognormal(size=(400, 40_000))
    X[rng.random(X.shape) < 0.1] = np.nan
    y, age = np.arange(400) % 2, rng.normal(size=400)
    assert peak_bytes(lambda: Anova()(X, y, covariates=age)) < X.nbytes / 4
