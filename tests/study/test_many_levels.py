"""Thousands of classes, levels and categories get an answer, and more get a refusal."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.linalg import orth

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, WestfallYoung
from skfdr._matrices import _arrays
from skfdr.scores import Anova, Auto, Contingency, Kruskal, Permutation, Welch
from tests.grids import covering
from tests.helpers import Idle, peak_bytes


def categories(**columns):
    return pd.DataFrame(columns).astype("category")


@pytest.mark.parametrize(
    ("score", "container"),
    covering(
        [Auto(), Anova(), Welch(), Kruskal()], [np.asarray, sparse.csr_array, sparse.csc_array]
    ),
)
def test_two_thousand_classes(score, container, rng):
    y = np.arange(40_000) % 2000
    X = rng.normal(size=(40_000, 6))
    X[:, 0] += rng.normal(0, 0.3, 2000)[y]
    selector = FDRSelector(score, alpha=1e-12)
    peak = peak_bytes(lambda: selector.fit(container(X), pd.Categorical(y)))
    assert peak < 40_000 * 2000 * 8 / 4
    assert selector.get_support(indices=True).tolist() == [0]
    peer = {Anova: stats.f_oneway, Kruskal: stats.kruskal}.get(type(score))
    if peer is not None:
        assert_allclose(selector.pvalues_[1], peer(*X[:, 1].reshape(20, 2000).T).pvalue)


@pytest.mark.parametrize("score", ["auto", "anova"])
def test_a_level_for_each_of_thousands_of_donors(score, rng):
    donor, y = np.arange(16_000) // 2, np.arange(16_000) % 2
    X = 9 * rng.normal(size=(8000, 10))[donor] + rng.normal(size=(16_000, 10))
    selector = FDRSelector(score, min_features=1)
    assert peak_bytes(lambda: selector.fit(X, y, covariates=categories(donor=donor))) < 50e6
    assert_allclose(
        selector.pvalues_,
        stats.ttest_rel(X[::2], X[1::2]).pvalue,
        rtol=0.2 if score == "auto" else 1e-7,
    )


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_several_large_categories_against_least_squares(rng):
    n = 900
    y, age = rng.integers(70, size=n), rng.normal(50, 9, n)
    table = categories(a=rng.integers(90, size=n), b=rng.integers(80, size=n), c=age > 50)
    table = table.assign(age=age, again=table["b"])
    X = rng.normal(size=(n, 3)) + rng.normal(size=(80, 3))[table["b"]]
    X[:, 2], X[::11, 1] = 0.1 * table["b"].astype(int) + age, np.nan
    null = pd.get_dummies(table, dtype=float).to_numpy()
    full = np.hstack([null, np.eye(70)[y]])
    found = Anova()(X, pd.Categorical(y), covariates=table)[1]
    for x, pvalue in zip(X.T[:2], found, strict=False):
        seen = ~np.isnan(x)
        large, small = (sm.OLS(x[seen], orth(own[seen], 1e-10)).fit() for own in (full, null))
        assert_allclose(pvalue, large.compare_f_test(small)[1], rtol=1e-6)
    assert np.isnan(found[2])


@pytest.mark.parametrize(
    "score",
    [
        Anova(),
        Contingency(),
        *(Permutation(s, n_resamples=29) for s in ("anova", "welch", "kruskal")),
    ],
)
def test_sparse_indicators_give_what_dense_ones_do(score, rng, monkeypatch):
    X, y = rng.poisson(1, (90, 8)).clip(0, 2) * 1.0, np.arange(90) % 3
    X[::9, 0] = np.nan
    design = {}
    if "covariates" in score.takes:
        design = {"groups": np.arange(90) // 3, "covariates": categories(site=np.arange(90) % 4)}
    expected = score(X, y, **design)
    monkeypatch.setattr(_arrays, "MOST_DENSE_LEVELS", 2)
    assert_allclose(score(X, y, **design), expected)
    assert_allclose(score(sparse.csr_array(X), y, **design), expected)


def test_many_classes_in_folds_and_batches(rng):
    X, y = rng.normal(3, 1, (600, 9)), np.array([f"c{k}" for k in range(100)] * 6)
    train, test = np.arange(100, 600), np.arange(100)
    expected = FDRSelector("anova", alpha=0.9, min_features=1).fit(X[train], y[train])
    tuned = FDRSelectorCV(Idle(), "anova", alphas=[0.9], min_features=1, cv=[(train, test)])
    assert tuned.fit(X, y).cv_results_["split0_n_features"] == expected.get_support().sum()
    assert_allclose(expected.partial_fit(X[test], y[test]).pvalues_, tuned.pvalues_)


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
def test_five_thousand_categories(continuous, rng):
    code = rng.integers(5000, size=100_000)
    y = 2.0 * (code < 250) + rng.normal(size=100_000)
    X, selector = categories(real=code, noise=rng.permutation(code)), FDRSelector(alpha=1e-6)
    assert peak_bytes(lambda: selector.fit(X, y if continuous else y > 1)) < 300e6
    assert selector.rejected_.tolist() == [True, False]


ROW = np.arange(60_000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": pd.Categorical(ROW % 6000)}, "6,000 classes, and the limit is 5,000. Merge"),
        ({"covariates": categories(name=ROW)}, "its own level of covariate 'name'.*Remove"),
        ({"covariates": categories(a=ROW // 8, b=ROW // 10)}, "6,000 levels.*Merge"),
        (
            {
                "covariates": categories(**{f"c{k}": ROW[:900] % 60 for k in range(17)}),
                "X": ROW[:900, None],
                "y": ROW[:900] % 7,
            },
            "1,020 numeric columns.*fewer",
        ),
        ({"X": categories(zip=ROW // 2)}, "'zip' of X has 30,000 categories.*Merge"),
        ({"X": categories(zip=ROW // 12), "covariates": np.sin(ROW)}, "'zip' of X has 5,000 cat"),
        (
            {"X": categories(zip=ROW // 12), "y": pd.Categorical(ROW % 999)},
            "'zip' of X has 4,995,000",
        ),
    ],
)
def test_past_a_limit(arguments, message):
    with pytest.raises(ValueError, match=message):
        FDRSelector().fit(**{"X": np.cos(ROW)[:, np.newaxis], "y": ROW % 2} | arguments)


@pytest.mark.parametrize(
    "selector",
    [
        FDRSelector(Permutation(n_resamples=10**10)),
        FWERSelector("anova", method=WestfallYoung(10**10)),
    ],
)
def test_too_many_resamples_unless_the_design_has_fewer(selector, data):
    with pytest.raises(ValueError, match="Lower n_resamples"):
        selector.fit(*data)
    assert selector.fit(np.arange(8.0)[:, np.newaxis], np.arange(8) > 3).rejected_.all()
