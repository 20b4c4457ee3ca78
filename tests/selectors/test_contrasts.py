"""Contrasts, intervals and `min_effect`."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.naive_bayes import GaussianNB

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, WestfallYoung, adjust_pvalues
from skfdr.plotting import VolcanoDisplay
from skfdr.scores import SCORES, Anova, Moderated, Permutation, Welch

NAMES = [f"x{j}" for j in range(30)]


@pytest.fixture
def typed(rng):
    """Feature k is high in class k, and feature 3 is very low in the first."""
    y = np.resize(list("abc"), 90)
    means = np.full((90, 30), 8.0)
    means[:, :3] += 8 * (y[:, np.newaxis] == list("abc"))
    means[y == "a", 3] = 0.1
    return rng.poisson(means), y


@pytest.mark.parametrize("name", [name for name, cls in SCORES.items() if "classes" in cls.targets])
def test_each_contrast_is_a_test_of_two_classes(name, typed):
    X, y = typed
    X = np.digitize(X, [3, 12]) if name == "contingency" else X
    for contrasts, key, rows in ("one-vs-rest", "c", y != ""), ("pairwise", "c vs a", y != "b"):
        selector = FDRSelector(name, contrasts=contrasts).fit(X, y)
        table, alone = selector.contrast_summary(), FDRSelector(name).fit(X[rows], y[rows] == "c")
        assert table.index.names == ["contrast", "feature"]
        assert list(table) == list(alone.summary())
        assert_allclose(table.loc[key].loc[NAMES, "pvalue"], alone.pvalues_, rtol=1e-7)
        assert_allclose(table.loc[key].loc[NAMES, "effect_size"], alone.effect_sizes_, atol=1e-9)
        assert_allclose(table["adjusted_pvalue"], adjust_pvalues(table["pvalue"]))
        assert_allclose(
            selector.pvalues_, (3 * table["pvalue"].groupby("feature").min()[NAMES]).clip(0, 1)
        )


@pytest.mark.parametrize("name", ["anova", "welch", "kruskal", "moderated"])
def test_rounding_does_not_choose_between_two_classes_against_the_rest(name, rng):
    y = rng.random(200) < 0.4
    X = rng.lognormal(size=(200, 300)) + np.outer(y, rng.normal(0, 0.5, 300))
    found = FDRSelector(name, contrasts="one-vs-rest").fit(X, y).effect_sizes_
    assert_allclose(found, FDRSelector(name).fit(X, ~y).effect_sizes_, atol=1e-9)


def test_a_classs_markers_come_first(typed):
    table = FDRSelector("anova", contrasts="one-vs-rest").fit(*typed).contrast_summary()
    assert [table.loc[label].index[0] for label in "abc"] == NAMES[:3]
    assert table.loc["a", "pvalue"].idxmin() == "x3"


def test_listed_pairs_with_covariates_in_every_selector(typed, rng):
    (X, y), age, pairs = typed, rng.normal(size=90), [("a", "b")]
    expected = Anova()(X[y != "c"], y[y != "c"], covariates=age[y != "c"])[1]
    for selector in (
        FWERSelector(method=WestfallYoung(99)),
        FDRSelectorCV(GaussianNB(), alphas=[0.01]),
    ):
        selector.set_params(score_func="anova", contrasts=pairs).fit(X, y, covariates=age)
        assert_allclose(selector.pvalues_, expected)
        assert selector.contrast_summary(0.9).loc[("a vs b", "x0"), "ci_low"] > 5
        assert selector.get_support()[:4].tolist() == [True, True, False, True]


def test_several_targets_have_a_summary_too(data):
    X, y = data
    selector = FDRSelector("pearson").fit(X, pd.DataFrame({"u": X[:, 7] + X[:, 8], "v": y - 0.5}))
    assert set(selector.contrast_summary().loc["u"].index[:2]) == {"x7", "x8"}
    with pytest.raises(ValueError, match="single comparison"):
        selector.fit(X, y).contrast_summary()


def step_down_max_t(X, y):
    """Westfall and Young's adjusted p-values, from every way to label the rows."""

    def t_sizes(in_class):
        return np.abs(stats.ttest_ind(X[in_class], X[~in_class]).statistic)

    rows = np.arange(len(y))
    null = np.array([t_sizes(np.isin(rows, chosen)) for chosen in combinations(rows, y.sum())])
    observed = t_sizes(y)
    order = np.argsort(-observed)
    adjusted, so_far = np.empty(len(order)), 0
    for step, j in enumerate(order):
        largest = null[:, order[step:]].max(axis=1)
        adjusted[j] = so_far = max(so_far, np.mean(largest >= observed[j] * (1 - 1e-9)))
    return adjusted


def test_several_targets_share_the_level_of_a_method_that_reads_the_features(rng):
    targets = pd.DataFrame({"u": np.arange(10) < 5, "v": np.arange(10) % 2 == 0})
    X = rng.normal(size=(10, 4))
    X[:, :2] += 6 * targets.to_numpy()
    selector = FWERSelector("anova", method=WestfallYoung(999)).fit(X, targets)
    expected = {
        name: np.minimum(2 * step_down_max_t(X, y.to_numpy()), 1) for name, y in targets.items()
    }
    for name, adjusted in expected.items():
        assert_allclose(
            selector.contrast_summary().loc[name].loc[NAMES[:4], "adjusted_pvalue"], adjusted
        )
    assert_allclose(selector.adjusted_pvalues_, np.minimum(expected["u"], expected["v"]))


@pytest.mark.parametrize(
    ("contrasts", "message"),
    [
        ("all", "list of pairs"),
        (("a", "b"), "list of pairs"),
        ([("a", "z")], "which are 'a', 'b', 'c'"),
    ],
)
def test_bad_contrasts(typed, contrasts, message):
    with pytest.raises(ValueError, match=message):
        FDRSelector(contrasts=contrasts).fit(*typed)


def test_the_volcano_of_one_contrast(typed):
    selector = FDRSelector(contrasts="pairwise").fit(*typed)
    shown = VolcanoDisplay.from_estimator(selector, contrast=("b", "a"), ax=Figure().subplots())
    table = selector.contrast_summary().loc["b vs a"].loc[NAMES]
    assert_array_equal(shown.effect_sizes, table["effect_size"])
    assert_array_equal(shown.rejected, table["rejected"])
    with pytest.raises(ValueError, match="one of 'b vs a'"):
        VolcanoDisplay.from_estimator(selector, contrast="a")


def limits(score, X, y, **design):
    table = FDRSelector(score).fit(X, y, **design).summary(confidence=0.9)
    return table.loc[NAMES, ["ci_low", "ci_high"]].to_numpy().T


def test_intervals_against_scipy(data):
    X, y = data[0] * 1e3 + 5e4, data[1]
    for name in "anova", "welch":
        peer = stats.ttest_ind(X[y == 1], X[y == 0], equal_var=name == "anova")
        assert_allclose(limits(name, X, y), peer.confidence_interval(0.9))
    second, pair = np.arange(120) % 2, np.arange(120) // 2
    X[1::2, 0] += 5e3
    assert_allclose(
        limits("anova", X, second, groups=pair),
        stats.ttest_rel(X[1::2], X[::2]).confidence_interval(0.9),
    )
    z = X[:, 0] + X[:, 1]
    assert_allclose(
        limits("pearson", X, z).T, [stats.pearsonr(x, z).confidence_interval(0.9) for x in X.T]
    )


@pytest.mark.parametrize(
    "score", ["auto", "kruskal", Anova(calibrated=True), Permutation("anova", n_resamples=999)]
)
def test_a_test_with_no_valid_interval_says_so(score, data):
    with pytest.raises(ValueError, match="no valid interval"):
        FDRSelector(score).fit(*data).summary(confidence=0.95)


@pytest.mark.parametrize("test", [Anova, Welch, Moderated])
@pytest.mark.parametrize("side", ["two-sided", "greater"])
def test_a_least_effect_holds_on_its_border(test, side, rng):
    y = np.arange(40) % 2
    X = rng.normal(size=(40, 20_000)) + np.outer(y, np.repeat([0.3, 2], [19_900, 100]))
    score = test(min_effect=0.3, alternative=side)
    pvalues = score(X, y)[1]
    assert_allclose((pvalues[:-100] <= 0.05).mean(), 0.05, rtol=0.1)
    assert np.median(pvalues[-100:]) < 1e-4
    streamed = (
        FDRSelector(score).partial_fit(X[:9], y[:9], classes=[0, 1]).partial_fit(X[9:], y[9:])
    )
    assert_allclose(streamed.pvalues_, pvalues, rtol=1e-7)


def test_a_least_effect_is_refused_where_it_would_be_ignored(typed, data):
    with pytest.raises(ValueError, match="contrasts"):
        Anova(min_effect=1)(*typed)
    with pytest.raises(ValueError, match="at least 0"):
        Anova(min_effect=-1)(*data)
    for selector in (
        FDRSelector(Permutation(Anova(min_effect=1))),
        FWERSelector(Welch(min_effect=1), method="westfall-young"),
    ):
        with pytest.raises(ValueError, match="cannot test min_effect"):
            selector.fit(*data)
    assert FDRSelector(Anova(min_effect=3), contrasts="pairwise").fit(*typed).rejected_.sum() == 4


def test_contrasts_of_fractions_ask_for_categories(typed):
    with pytest.raises(ValueError, match=r"Drop contrasts.*pandas category"):
        FDRSelector(contrasts="pairwise").fit(typed[0], np.arange(90) % 3 + 0.5)
