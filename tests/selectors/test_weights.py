import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfdr import FDRSelector, adjust_pvalues
from skfdr.procedures import PROCEDURES
from tests.grids import sampled

WEIGHTED = [name for name, procedure in PROCEDURES.items() if procedure.weighted]


def test_weighted_values_by_hand():
    p, weights = [0.03, 0.01, np.nan, 0.6], [4, 1, np.nan, 1]
    assert_allclose(adjust_pvalues(p, "bonferroni", weights=weights), [0.045, 0.06, np.nan, 1])
    assert_allclose(adjust_pvalues(p, "holm", weights=weights), [0.045, 0.045, np.nan, 0.6])
    assert_allclose(adjust_pvalues(p, "bh", weights=weights), [0.03, 0.03, np.nan, 1])
    assert_allclose(adjust_pvalues(p, "storey", weights=weights), [0.05, 0.05, np.nan, 1])


@pytest.mark.parametrize("method", WEIGHTED)
def test_equal_weights_change_nothing_and_zero_rules_out(method, rng):
    p = np.append(0, rng.random(30) ** 3)
    equal = adjust_pvalues(p, method, weights=np.full(31, 1e308), n_tests=40)
    assert_allclose(equal, adjust_pvalues(p, method, n_tests=40))
    assert adjust_pvalues(p, method, weights=np.arange(31))[0] == 1


@pytest.mark.parametrize("method", sampled(WEIGHTED, ["holm", "storey"]))
def test_the_error_rate_holds_when_the_weights_favour_the_nulls(method, rng):
    real = np.arange(20) < 15
    rejected = [
        adjust_pvalues(np.where(real, 1e-9, p), method, weights=np.where(real, 1, 20)) <= 0.05
        for p in rng.random((1500, 20))
    ]
    false = np.array(rejected)[:, ~real].sum(axis=1)
    errors = false / (false + 15) if PROCEDURES[method].error_rate == "FDR" else false > 0
    assert errors.mean() <= 0.05 + 3 * errors.std() / np.sqrt(1500)


def test_an_array_a_series_and_a_callable(data):
    X, y = pd.DataFrame(data[0][:30]).add_prefix("g"), data[1][:30]  # a square X
    weights = X.var()
    expected = adjust_pvalues(FDRSelector().fit(X, y).pvalues_, weights=weights.to_numpy())
    extra = pd.concat([weights[::-1], pd.Series({"other": 9.0})])
    for given in weights.to_numpy(), extra, lambda X: X.var():
        assert_allclose(FDRSelector(feature_weights=given).fit(X, y).adjusted_pvalues_, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_weights": np.ones(3)}, "must hold 30 values"),
        ({"feature_weights": np.arange(30) - 1}, "-1.0 at position 0"),
        ({"feature_weights": np.zeros(30)}, "all zero"),
        ({"feature_weights": pd.Series(1, index=range(29))}, "lacks 29"),
        ({"feature_weights": "mean"}, "'variance'"),
        ({"feature_weights": np.ones(30), "method": "gbs"}, "takes no weights.*'bh'"),
        ({"feature_weights": np.ones(30), "method": "resampling"}, "takes no weights"),
        ({"feature_weights": "variance", "score_func": "moderated"}, "break the guarantee"),
    ],
)
def test_bad_weights(data, options, message):
    with pytest.raises(ValueError, match=message):
        FDRSelector(**options).fit(*data)


def test_learned_weights_find_more_and_ignore_a_features_own_pvalue(rng):
    y = np.arange(20) % 2
    X = rng.normal(size=(20, 4000)) * rng.uniform(0.2, 1, 4000)
    X[:, :200] = rng.normal(size=(20, 200)) + 1.5 * y[:, np.newaxis]
    selector = FDRSelector("anova", feature_weights="variance").fit(X, y)
    assert selector.rejected_[:200].sum() > 1.5 * FDRSelector("anova").fit(X, y).rejected_.sum()
    assert selector.rejected_[200:].sum() < 0.1 * selector.rejected_.sum()
    best, weights = selector.pvalues_.argmin(), selector.feature_weights_
    X[:, best] = np.sort(X[:, best])  # the same variance, and no effect
    assert_allclose(selector.fit(X, y).feature_weights_[best], weights[best])


@pytest.mark.slow
def test_learned_weights_hold_on_noise(rng):
    y, selector = np.arange(6) % 2, FDRSelector("anova", feature_weights="variance", min_features=1)
    errors = [selector.fit(rng.normal(size=(6, 2000)), y).rejected_.any() for _ in range(300)]
    assert np.mean(errors) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)
