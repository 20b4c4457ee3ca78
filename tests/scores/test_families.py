"""What is particular to the Welch, moderated, rank, contingency and survival tests."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from skfdr import FDRSelector, FWERSelector, WestfallYoung, adjust_pvalues
from skfdr.exceptions import InputWarning
from skfdr.scores import (
    SCORES,
    Anova,
    Auto,
    Contingency,
    Kruskal,
    LogRank,
    Moderated,
    Permutation,
    Spearman,
    Welch,
)
from tests.grids import slow


def survival(rng, risk):
    time = np.ceil(5 * rng.exponential(np.exp(-risk)))
    return np.rec.fromarrays([rng.random(len(risk)) < 0.7, time])


@pytest.mark.parametrize("name", SCORES)
def test_every_test_handles_gaps_constants_sparsity_and_permutations(name, rng):
    n = 150 if name == "importance" else 60  # each of its leaves takes 20 rows
    score, signal = SCORES[name](), np.arange(n) % 2
    y = {
        "classes": signal,
        "continuous": signal + rng.normal(0, 0.3, n),
        "survival": survival(rng, 3.0 * signal),
    }[score.targets[0]]
    X = 1.0 * rng.poisson(0.7, (n, 12))
    X[:, 0] += 3 * signal
    X[:5, 1], X[:, 2], X[:, 3] = np.nan, 4, np.nan
    selector = FDRSelector(name).fit(X, y)
    assert selector.rejected_[0]
    assert selector.effect_sizes_[0] > 0
    assert selector.summary().index[-2:].tolist() == ["x2", "x3"]
    assert selector.n_tests_ == 10
    assert_allclose(score(sparse.csc_array(X), y), score(X, y), rtol=1e-7, atol=1e-12)
    if score.columnwise and not isinstance(score, Auto):  # which tests the gaps too
        assert_allclose(score(X[5:, 1:2], y[5:])[1], selector.pvalues_[1])
    if name in ("counts", "interactions", "importance"):
        return  # which refuse to be permuted
    assert Permutation(score, n_resamples=49)(X, y)[1][0] == 1 / 50
    assert FWERSelector(score, method=WestfallYoung(49)).fit(X, y).rejected_[0]


@pytest.mark.parametrize("score", [Welch(), Welch(alternative="less"), Kruskal(), Spearman()])
def test_the_fast_permutations_count_as_the_plain_ones_do(score, rng):
    X, y = rng.poisson(3, (15, 5)) * 1.0, np.arange(15) < 6
    X[0, 0] = np.nan
    plain = Permutation(lambda X, y: score(X, y)[0], n_resamples=60, alternative="greater")
    assert_allclose(Permutation(score, n_resamples=60)(X, y)[1], plain(X, y)[1])


def test_unequal_spreads_fool_the_f_test_but_not_welchs(rng):
    y = np.repeat([0, 1], [180, 20])
    X = rng.normal(size=(200, 2000)) * (1 + 2 * y[:, np.newaxis])
    assert (adjust_pvalues(Anova()(X, y)[1]) <= 0.05).sum() > 300
    assert (adjust_pvalues(Welch()(X, y)[1]) <= 0.05).sum() == 0


def test_welch_with_a_constant_class(data):
    X, y = data
    X[y == 0] = 0.3
    assert_allclose(Welch()(X, y)[1], stats.ttest_1samp(X[y == 1], 0.3).pvalue, rtol=1e-7)


def test_moderation_finds_more_in_small_samples_in_any_unit(rng):
    y = np.repeat([0, 1], 3)
    X = rng.normal(size=(6, 3000)) * np.sqrt(6 / rng.chisquare(6, 3000))
    X[:, :300] += 4 * y[:, np.newaxis]
    moderated, plain = (adjust_pvalues(s(X, y)[1]) <= 0.05 for s in (Moderated(), Anova()))
    assert moderated[:300].sum() > 1.5 * plain[:300].sum()
    assert moderated[300:].sum() < 0.1 * moderated.sum()
    assert_allclose(Moderated(trend=True)(X * 1e-200, y), Moderated(trend=True)(X, y), rtol=1e-8)


def test_equal_variances_are_pooled_completely(rng):
    y = np.arange(10) % 2
    X = np.tile(rng.normal(size=(10, 1)), 50) + np.outer(y, rng.normal(size=50))
    assert_allclose(Moderated()(X, y)[1], stats.f.sf(Anova()(X, y)[0], 1, 400))


@pytest.mark.parametrize("container", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize(
    "values", [[0, 0, 0, 1, 2], [0, 0, -1.5, 0.25, 2e9], [3, 4, 5], [-0.0, 0, 0.5]]
)
def test_ranks_with_ties_against_scipy(data, rng, container, values):
    X, y = rng.choice(np.array(values, dtype=float), (120, 8)), data[1]
    expected = stats.mannwhitneyu(X[y == 1], X[y == 0], use_continuity=False, method="asymptotic")
    selector = FDRSelector("kruskal", min_features=1).fit(container(X), y)
    assert_allclose(selector.pvalues_, expected.pvalue)
    assert_allclose(selector.effect_sizes_, 2 * expected.statistic / (70 * 50) - 1, atol=1e-12)


def test_logrank_of_a_binary_feature_against_scipy(rng):
    x = np.arange(80) % 2
    y = survival(rng, 0.7 * x)
    samples = [stats.CensoredData.right_censored(y[x == k].f1, ~y[x == k].f0) for k in (1, 0)]
    expected = stats.logrank(*samples, alternative="greater").pvalue
    assert_allclose(LogRank(alternative="greater")(x[:, np.newaxis] + 1e9, y)[1], expected)


def test_auto_knows_survival_and_holds_on_skewed_features(rng):
    X = rng.lognormal(0, 1.5, (80, 3000))
    X[:, 0] = np.log(X[:, 0])
    y = survival(rng, X[:, 0])
    assert FDRSelector().fit(X, y).get_support(indices=True).tolist() == [0]
    with pytest.raises(ValueError, match="'logrank'"):
        FDRSelector("anova").fit(X, y)


def test_a_category_with_no_trend_is_selected(rng):
    x = np.arange(120) % 3
    assert FDRSelector("contingency").fit(x[:, np.newaxis], x == 1).rejected_.all()


@pytest.mark.parametrize("method", ["holm", WestfallYoung(199)])
@pytest.mark.parametrize("target", ["classes", "continuous", "adjusted"])
def test_auto_on_a_mixed_table(rng, target, method):
    code = rng.integers(3, size=120)
    X = pd.DataFrame(
        {
            "category": pd.Categorical(code),
            "text": np.array(["x", "y", None, "z"])[
                np.where(np.arange(120) < 5, 2, code + (code == 2))
            ],
            "flag": code == 1,
            "number": (code == 1) + rng.normal(0, 0.5, 120),
            "noise": rng.choice(list("abcd"), 120),
        }
    )
    y = (code == 1) ^ (rng.random(120) < 0.1)
    y = y + rng.normal(0, 0.1, 120) if target == "continuous" else y
    covariates = rng.normal(size=120) if target == "adjusted" else None
    selector = FWERSelector(alpha=0.01, method=method).fit(X, y, covariates=covariates)
    assert selector.rejected_.tolist() == [True, True, True, True, False]
    assert selector.n_tests_ == 5


def test_polars_categories(rng):
    x = rng.choice(list("abc"), 90)
    X = pl.DataFrame({"c": x.tolist()}).cast(pl.Categorical)
    assert_allclose(Auto()(X, x == "b")[1], Contingency()(pd.DataFrame({"c": x}), x == "b")[1])


@pytest.mark.parametrize("shares", [slow([0.97, 0.02, 0.01]), [0.88, 0.12], [1 / 40] * 40])
def test_contingency_holds_on_lopsided_and_sparse_tables(rng, shares):
    m = 300 if len(shares) == 40 else 20_000
    X, y = rng.choice(len(shares), (500, m), p=shares), np.arange(500) < 50
    pvalues = Contingency()(X, y)[1]
    for level in 0.05, 0.001:
        assert (pvalues <= level).sum() <= level * m + 3 * np.sqrt(level * m)


def test_a_table_too_large_to_list_still_shows_a_strong_effect(rng):
    x = rng.integers(40, size=300)
    assert Contingency()(x[:, np.newaxis], x % 3)[1] < 1e-10


def test_contingency_does_not_take_measurements_for_categories(data):
    with pytest.warns(InputWarning, match="no categories"):
        assert np.isnan(Contingency()(*data)).all()
