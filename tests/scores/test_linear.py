import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.feature_selection import SelectKBest

from skfdr import FDRSelector
from skfdr.scores import Anova, Pearson


def test_effect_sizes(data, rng):
    X, y = data
    difference = X[y == 1].mean(axis=0) - X[y == 0].mean(axis=0)
    assert_allclose(FDRSelector("anova").fit(X, y).effect_sizes_, difference)
    assert_allclose(FDRSelector("anova").fit(X, np.where(y, "a", "b")).effect_sizes_, -difference)
    r = np.corrcoef(X.T)[0, 1:]
    assert_allclose(FDRSelector("pearson").fit(X[:, 1:], X[:, 0]).effect_sizes_, r)
    three = y * rng.integers(1, 3, len(y))
    f = stats.f_oneway(*(X[three == k] for k in range(3))).statistic
    assert_allclose(FDRSelector("anova").fit(X, three).effect_sizes_, 2 * f / (2 * f + 117))


def test_one_sided_scores_rank_the_wrong_direction_last(data):
    X, y = data
    X[:, 0] *= -1
    best = SelectKBest(Anova(alternative="less"), k=1).fit(X, y)
    assert best.get_support(indices=True).tolist() == [0]
    assert set(np.argsort(best.scores_)[:4]) == {1, 2, 3, 4}


def test_a_direction_needs_two_classes(data):
    with pytest.raises(ValueError, match="3 classes have none"):
        Anova(alternative="less")(data[0], np.arange(120) % 3)
    with pytest.raises(ValueError, match="alternative must be"):
        Anova(alternative="up")(*data)


def test_perfect_separation_gives_zero(data, rng):
    _, y = data
    selector = FDRSelector("anova").fit(rng.uniform(size=(2, 100))[y], y)
    assert_array_equal(selector.pvalues_, 0)


def test_multiples_of_the_target_are_selected(rng):
    y = rng.normal(size=50)
    assert_array_equal(Pearson()(np.outer(y, rng.normal(size=100)), y)[1], 0)


@pytest.mark.parametrize("score", ["anova", "pearson"])
def test_pvalues_that_underflow_are_ranked_by_strength(score, data):
    X, y = data
    X = y[:, np.newaxis] + X[:, 5:9] * [1e-4, 1e-10, 1e-9, 1e-6]
    summary = FDRSelector(score).fit(X, y).summary()
    assert_array_equal(summary["pvalue"], 0)
    assert summary.index.tolist() == ["x1", "x2", "x3", "x0"]


def test_a_near_perfect_fit_keeps_its_digits(rng):
    y = np.repeat([0, 1], 3)
    x = y + 1e-7 * rng.normal(size=6)
    spread = np.sqrt((x[:3].var(ddof=1) + x[3:].var(ddof=1)) / 3)
    expected = 2 * stats.t.sf((x[3:].mean() - x[:3].mean()) / spread, 4)
    assert_allclose(Anova()(x[:, np.newaxis], y)[1], expected, rtol=1e-7)
