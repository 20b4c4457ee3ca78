"""A large fit is answered in the memory that it needs, or refused before it takes any."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector
from skfdr._inputs import _labels
from skfdr.preprocessing import LogCPM
from skfdr.scores import Auto, LogRank
from tests.grids import slow
from tests.helpers import Idle, peak_bytes

pytestmark = [
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning"),
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning"),
]


def scattered(n_rows, n_columns, per_row=10):
    rng, rows = np.random.default_rng(0), np.repeat(np.arange(n_rows), per_row)
    places = rows, rng.integers(n_columns, size=len(rows))
    return sparse.csc_array((rng.random(len(rows)), places), (n_rows, n_columns))


def classes(n_rows, n_classes=2):
    return pd.Categorical(np.arange(n_rows) % n_classes)


def survival(n_rows, rng):
    return np.rec.fromarrays([rng.random(n_rows) < 0.7, rng.integers(n_rows // 3, size=n_rows)])


def fitting(selector, shape, y, **design):
    return selector, "fit", shape, y, design


AGAINST_REST = {"contrasts": "one-vs-rest"}
TOO_LARGE = {
    "20,000 targets for a cal.*one-hot": fitting(FDRSelector(), (40_000, 5), (20_000,)),
    "30,000 targets,": fitting(FDRSelector("pearson"), (100, 5), (30_000,)),
    "100,000,000 values of the target": fitting(FDRSelectorCV(Idle()), (100_000, 5), (1000,)),
    "500,000,000 values of the t": fitting(FDRSelector(**AGAINST_REST), (100_000, 5), 5000),
    "99,000,000 values of the t": fitting(FDRSelector(contrasts="pairwise"), (1_000_000, 1), 100),
    "values of the covariates": fitting(
        FDRSelector(**AGAINST_REST), (10_000, 5), 1000, covariates=scattered(10_000, 20, 2)
    ),
    "20,000 numeric columns": fitting(
        FDRSelector(), (40_000, 5), 2, covariates=scattered(40_000, 20_000, 1)
    ),
    "30,000,000 p-values.*fewer": fitting(FDRSelector(**AGAINST_REST), (2000, 30_000), 1000),
    "150,000,000 sums.*Merge": fitting(FDRSelector(), (10_000, 30_000), 5000),
    "sums to keep.*Use fit": (FDRSelector("anova"), "partial_fit", (2000, 30_000), 1000, {}),
    "12,000 eigenvalues.*holm": fitting(FWERSelector("anova", method="li-ji"), (12_000, 30_000), 2),
    "1,000,000,000 levels": fitting(FDRSelectorCV(Idle(), alphas=10**9), (100, 5), 2),
    "choices to make": fitting(FDRSelectorCV(Idle(), alphas=10**5), (100, 30_000), 2),
    "600,000,000 values once.*'counts'": (LogCPM(), "fit_transform", (20_000, 30_000), 2, {}),
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_a_refusal_takes_little_and_changes_nothing(message):
    estimator, method, shape, y, design = TOO_LARGE[message]
    X = scattered(*shape, per_row=min(shape[1], 10))
    y = scattered(shape[0], *y, 1) if isinstance(y, tuple) else classes(shape[0], y)
    before = pickle.dumps(estimator)

    def refused():
        with pytest.raises(ValueError, match=message):
            getattr(estimator, method)(X, y, **design)

    assert peak_bytes(refused) < 100e6
    assert pickle.dumps(estimator) == before


@pytest.mark.slow
def test_too_many_features():
    with pytest.raises(ValueError, match=r"67,108,864 features.*Hash into fewer"):
        FDRSelector().fit(scattered(100, 2**26), classes(100))


def test_a_lack_of_memory_is_put_in_words(data):
    def greedy(X, y):
        raise MemoryError

    selector = FDRSelector().fit(*data)
    expected = selector.pvalues_
    with pytest.raises(MemoryError, match=r"as it was\. Use fewer"):
        selector.set_params(score_func=greedy).fit(*data)
    assert selector.pvalues_ is expected


@pytest.mark.parametrize("score", ["auto", "dependence"])
def test_hashed_columns_cost_little_more_than_their_results(score):
    X, y, selector = scattered(300, 2**20), classes(300, 10), FDRSelector(score)
    assert peak_bytes(lambda: selector.fit(X, y)) < 100 * X.shape[1]
    filled = np.diff(X.indptr) > 0
    assert_allclose(selector.pvalues_[filled], FDRSelector(score).fit(X[:, filled], y).pvalues_)
    assert np.isnan(selector.pvalues_[~filled]).all()


@pytest.mark.slow
@pytest.mark.parametrize("score", ["auto", "anova", "welch", "kruskal", "moderated"])
def test_many_classes_by_many_features(score):
    X, y, selector = scattered(4000, 14_000), classes(4000, 2000), FDRSelector(score)
    assert peak_bytes(lambda: selector.fit(X, y)) < 14_000 * 2000 * 8 / 2
    if score == "anova":
        x = X[:, [np.diff(X.indptr).argmax()]].toarray().reshape(2, 2000)
        assert_allclose(selector.pvalues_[np.diff(X.indptr).argmax()], stats.f_oneway(*x.T).pvalue)
        with pytest.raises(ValueError, match="too many sums to keep"):
            selector.partial_fit(X, y)


@pytest.mark.parametrize("score", [LogRank(), slow(Auto())], ids=repr)
def test_survival_stays_sparse(score, rng):
    X, y = scattered(5000, 5000), survival(5000, rng)
    assert peak_bytes(lambda: score(X, y)) < 5000 * 5000 * 8 / 4


@pytest.mark.parametrize("adjust", ["nothing", "covariates", "groups"])
def test_survival_from_stored_values_is_that_of_the_array(adjust, rng):
    X, y, age = scattered(300, 40, 2).toarray(), survival(300, rng), rng.normal(size=300)
    X[:, 0], X[:, 1], X[:, 2], X[:5, 3] = 0, 7, 1e8 + age, np.nan
    X[:, 4], X[:, 5], X[:, 6] = X[:, 4] * 1e300, X[:, 5] * 1e-300, y["f1"] < 10
    age[:] *= rng.random(300) < 0.2
    X[:, 7] = age + X[:, 7] / 10
    design = {"covariates": {"covariates": age}, "groups": {"groups": np.arange(300) // 3}}
    for score in [Auto()] if adjust in design else [Auto(), LogRank()]:
        found, expected = (
            FDRSelector(score).fit(own, y, **design.get(adjust, {}))
            for own in (sparse.csr_array(X), X)
        )
        assert_allclose(found.pvalues_, expected.pvalues_, rtol=1e-6)
        assert_allclose(found.effect_sizes_, expected.effect_sizes_, rtol=1e-6)
        assert found.explain()["reason"].equals(expected.explain()["reason"])


def test_log_cpm_needs_no_more_than_its_output():
    X = scattered(500, 10_000).ceil()
    assert peak_bytes(lambda: LogCPM().fit(X)) < 500 * 10_000
    assert peak_bytes(lambda: LogCPM().fit_transform(X)) < 500 * 10_000 * 8 * 1.2


def test_levels_that_select_alike_cost_nothing_by_feature(rng):
    X, y = rng.normal(size=(40, 5000)), classes(40)
    tuned = FDRSelectorCV(Idle(), "anova", alphas=4000, cv=2)
    assert peak_bytes(lambda: tuned.fit(X, y)) < 4000 * 5000 / 2


def test_the_search_for_slips_ends(monkeypatch):
    compared = []
    monkeypatch.setattr(_labels, "_is_slip", lambda *pair: compared.append(pair))
    codes = np.append(np.arange(100_000), np.arange(1000) % 50)
    _labels.warn_of_slips(codes, list(map(str, range(100_000))), "y")
    assert 0 < len(compared) < 100_000
