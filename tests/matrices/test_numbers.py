"""The same numbers give the same result in any unit, dtype, layout and company."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import f_classif

from skfdr import FDRSelector
from skfdr.scores import Anova
from tests.grids import covering

SCORES = ["auto", "anova", "pearson", "welch", "kruskal", "spearman", f_classif]


def pvalues(score, X, y, **options):
    return FDRSelector(score, min_features=1, **options).fit(X, y).pvalues_


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("offset", "dtype"), [(1e3, "f4"), (1e8, "f8"), (-1e13, "f8")])
def test_offsets(data, score, container, offset, dtype):
    X, y = data
    X = (X + offset).astype(dtype)
    X[:10, 0] = np.nan  # so that the first rows give no shift
    X[0, 1] = 0
    expected = pvalues(score, X.astype(float) - offset, y)
    assert_allclose(pvalues(score, container(X), y), expected, rtol=1e-8)


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array, pd.DataFrame])
def test_units(data, score, container):
    X, y = data
    units = np.geomspace(1e-300, 1e307, 30)
    assert_allclose(pvalues(score, container(X * units), y), pvalues(score, X, y), rtol=1e-8)


@pytest.mark.parametrize(
    "target", [lambda y: y * 1e-250, lambda y: y * 1e250, lambda y: y + 2.0**40]
)
def test_units_of_the_target(data, target):
    X, y = data[0][:, 1:], (data[0][:, 0] * 1024).round() / 1024
    assert_allclose(pvalues("pearson", X, target(y)), pvalues("pearson", X, y), rtol=1e-9)


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("container", [np.asarray, np.float32, sparse.csr_array])
def test_constant_and_empty_columns_are_untestable(data, rng, score, container):
    X, y = data
    constants = np.tile([*rng.uniform(size=200), 0, 1e-30, np.nan], (len(y), 1))
    constants[::3, :50] = np.nan
    selector = FDRSelector(score, min_features=100).fit(container(np.hstack([X, constants])), y)
    assert selector.n_tests_ == selector.get_support().sum() == 30
    assert selector.summary().iloc[30:, :4].isna().all(axis=None)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


CONTAINERS = {
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    "read-only": read_only,
    "list": np.ndarray.tolist,
    "masked": lambda X: np.ma.array(X, mask=False),
    **{t: lambda X, t=t: X.astype(t) for t in ("i1", "u1", "i8", "f2", ">f4", "g", "O", "U")},
    **{
        f: lambda X, f=f: sparse.coo_array(X.astype("i1")).asformat(f)
        for f in ("csr", "csc", "coo", "lil")
    },
    "pandas": pd.DataFrame,
    "nullable": lambda X: pd.DataFrame(X).convert_dtypes(),
    "mixed": lambda X: pd.DataFrame(X).astype({0: "i1", 1: "f4", 2: str, 3: "Int8", 4: "Sparse"}),
    "polars": lambda X: pl.DataFrame(X).cast({"column_0": pl.Int8, "column_1": pl.String}),
}


@pytest.mark.parametrize(("container", "score"), covering(CONTAINERS, SCORES))
def test_containers_and_dtypes(data, score, container):
    X, y = (data[0] * 20).round().clip(0, 127), data[1]
    assert_allclose(pvalues(score, CONTAINERS[container](X), y), pvalues(score, X, y), rtol=1e-9)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, pd.DataFrame, pl.DataFrame])
def test_booleans(data, container):
    X, y = data[0] > 0, data[1]
    assert_allclose(pvalues("auto", container(X), y), pvalues("auto", 1.0 * X, y), rtol=1e-9)


@pytest.mark.parametrize("score", [Anova(calibrated=True), *SCORES[1:]])  # "auto" tests gaps too
def test_each_column_is_tested_on_the_rows_that_it_has(data, rng, score):
    X, y = data
    X[rng.uniform(size=X.shape) < 0.2] = np.nan
    alone = [pvalues(score, x[~np.isnan(x), np.newaxis], y[~np.isnan(x)])[0] for x in X.T]
    masked = np.ma.array(np.nan_to_num(X), mask=np.isnan(X))
    for given in X, masked, sparse.csr_array(X), pd.DataFrame(X).convert_dtypes():
        assert_allclose(pvalues(score, given, y), alone, rtol=1e-8)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(40, 20_000), (9000, 600)])
def test_blocks_and_threads(rng, shape, order):
    X = np.asarray(rng.normal(rng.choice([0, 1e4], shape[1]), size=shape), order=order)
    y = np.arange(shape[0]) % 2
    expected = stats.ttest_ind(X[::2] - X[0], X[1::2] - X[0]).pvalue
    assert_allclose(pvalues("anova", X, y), expected, rtol=1e-8)
    assert_array_equal(pvalues("anova", X, y, n_jobs=2), pvalues("anova", X, y))


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize("row", [0, 77])
def test_infinity_is_located(data, score, container, row):
    X, y = data
    X[row, 12] = -np.inf
    with pytest.raises(ValueError, match=f"infinite value in column 12, row {row}"):
        FDRSelector(score).fit(container(X), y)
