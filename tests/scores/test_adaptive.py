"""What the default finds, and the calibrated forms of the named tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.feature_selection import SelectKBest
from sklearn.naive_bayes import GaussianNB

from simulations import studies
from simulations.error_rates import measure
from simulations.studies import SHAPES, Data, classes, shifted
from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, WestfallYoung
from skfdr._matrices import Block, normal_scores, ranks, scores_with_missing_lowest, spread_scores
from skfdr.scores import SCORES, Anova, Auto, Dependence, Kruskal, Permutation, Spearman, Welch
from tests.grids import sampled, slow

LEAST_POWER = [0.54, 0.58, 0.58, 0.60, 0.65, 0.80, 0.48, 0.58, 0.80, 0.62, 0.80]
POWERS = list(zip(SHAPES, LEAST_POWER, strict=True))


@pytest.mark.parametrize(("name", "least"), sampled(POWERS, POWERS[1::4]))
def test_power_and_error_together(name, least):
    fdr, power = measure(FDRSelector(), SHAPES[name], 15)
    assert fdr < 0.07
    assert power > least


@pytest.mark.slow
def test_rare_categories():
    fdr, power = measure(FDRSelector(), studies.rare_categories, 4, m=60, n_real=30)
    assert fdr < 0.07
    assert power > 0.35


def test_random_tables_against_permutations(rng):
    x, y = rng.geometric(0.3, 300), np.arange(300) < 90
    x[:12] = rng.integers(6, 12, 12)
    expected = stats.permutation_test(
        [y],
        lambda y: (
            (np.bincount(x, y) - 0.3 * np.bincount(x)) ** 2 / np.maximum(np.bincount(x), 1)
        ).sum(),
        permutation_type="pairings",
        alternative="greater",
        n_resamples=30_000,
        random_state=0,
    ).pvalue
    assert_allclose(Auto()(pd.DataFrame({"x": pd.Categorical(x)}), y)[1], expected, rtol=0.6)


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_the_transforms_against_scipy(container, rng):
    X = rng.poisson(2, (40, 6)) - 1.0
    X[:9, 0] = np.nan
    block, ranked = Block(container(X)), stats.rankdata(X, axis=0, nan_policy="omit")
    scores = stats.norm.ppf((ranked - 0.375) / ((~np.isnan(X)).sum(axis=0) + 0.25))
    lowest = stats.norm.ppf((stats.rankdata(np.nan_to_num(X, nan=-9), axis=0) - 0.375) / 40.25)
    transforms = ranks, normal_scores, spread_scores, scores_with_missing_lowest
    for transform, expected in zip(transforms, (ranked, scores, scores**2, lowest), strict=True):
        found = transform(block).dense()
        assert_allclose(found - found[-1], expected - expected[-1], atol=1e-12)


def test_features_that_look_normal_get_about_the_classical_pvalue(rng):
    X, y = rng.normal(size=(1000, 2000)), np.arange(1000) % 2
    close = np.isclose(Auto()(X, y)[1], Anova()(X, y)[1], rtol=0.03)
    assert close.mean() > 0.92


def test_scores_rank_as_the_evidence_does(rng):
    X, y, *_ = shifted(rng, np.arange(300) < 30, (50, 50), 1.5, log_sd=2)
    scores, pvalues = Auto()(X, y)
    assert_allclose(scores, -np.log10(pvalues))
    assert SelectKBest(Auto(), k=30).fit(X, y).get_support()[:30].all()
    y = rng.normal(size=3000)
    beyond = Auto()(y[:, np.newaxis] + rng.normal(size=(3000, 1)) * [0.3, 0.2, 0.1], y)[0]
    assert (np.diff(beyond) > 0).all()


def test_a_trend_is_sought_only_where_the_classes_have_an_order(rng):
    X, y, *_ = studies.ten_point_rating(rng, np.ones(200))
    names = np.array(list("jihgfedcba"))
    trend, none = Auto()(X, y)[1], Auto(target="classes")(X, y)[1]
    assert np.median(trend) < np.median(none) / 10
    assert_allclose(Auto()(X, names[y])[1], none)
    assert_allclose(Auto()(X, pd.Categorical(names[y]))[1], none)
    assert_allclose(Auto()(X, pd.Categorical(names[y], names, ordered=True))[1], trend)
    assert_allclose(Auto(target="ordinal")(X, (y**2 / 3).astype(str))[1], trend)
    assert_allclose(FDRSelectorCV(GaussianNB(), alphas=[1], cv=2).fit(X, y).pvalues_, trend)
    assert np.median(Auto(target="ordinal", alternative="less")(X, y)[1]) > 0.99
    with pytest.raises(ValueError, match="no order"):
        Auto(target="ordinal")(X, names[y])


def test_codes_with_no_order_lose_little():
    def study(rng, real):
        X, y, *_ = shifted(rng, real, (30, 30, 30), 0.95)
        return Data(X, np.array([0, 2, 1])[y])

    ours, theirs = (measure(FDRSelector(test), study, 10)[1] for test in ("auto", "anova"))
    assert ours > 0.87 * theirs


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("share", [0.8, 1])
def test_a_feature_that_is_missing_in_one_class_is_found(container, share, data, rng):
    X, y = data
    X[(y == 1) & (rng.random(120) < share), 10] = np.nan
    selector = FDRSelector(alpha=1e-6).fit(container(X), y)
    assert selector.rejected_[10]
    assert np.isnan(selector.effect_sizes_[10]) == (share == 1)


def test_so_is_a_column_of_categories(data, rng):
    X = pd.DataFrame({"c": np.where(data[1], None, rng.choice(list("abc"), 120))})
    assert Auto()(X, data[1])[1] < 1e-10


def test_random_gaps_cost_next_to_nothing():
    def study(rng, real):
        X, y, *_ = shifted(rng, real, (50, 50), 0.75)
        return Data(np.where(rng.random(X.shape) < 0.15, np.nan, X), y)

    (fdr, ours), (_, theirs) = (measure(FDRSelector(test), study, 10) for test in ("auto", "anova"))
    assert ours > 0.93 * theirs
    assert fdr < 0.07


def test_dependence_finds_spreads_and_u_shapes_and_keeps_shifts(rng):
    fdr, power = measure(FDRSelector("dependence"), studies.widening, 10)
    assert fdr < 0.07
    assert power > 0.9
    ours, auto = (
        measure(FDRSelector(t), SHAPES["normal, 50 / 50"], 8)[1] for t in ("dependence", "auto")
    )
    assert ours > 0.8 * auto
    z, y = rng.normal(size=(200, 1)), classes(100, 100)
    assert Dependence()(z**2 + rng.normal(size=(200, 1)), z[:, 0])[1] < 1e-8
    assert Dependence()(z * (1 + 3 * y[:, np.newaxis]), y)[1] < 1e-8
    assert (
        Permutation("dependence", n_resamples=199)(z * (1 + 3 * y[:, np.newaxis]), y)[1] == 1 / 200
    )


def test_westfall_young_is_not_held_back_by_wild_features():
    selectors = FWERSelector(method=WestfallYoung(999)), FWERSelector()
    (_, ours), (_, holm) = (measure(s, studies.among_sparse_noise, 3) for s in selectors)
    assert ours >= holm > 0.7


@pytest.mark.parametrize("y", [slow(classes(50, 10)), classes(30, 20, 10)])
@pytest.mark.parametrize("shape", [slow(np.asarray), np.exp, slow(lambda z: np.maximum(z - 1, 0))])
def test_westfall_young_holds_and_gains_on_correlated_features(shape, y, rng):
    errors, gains = [], []
    for _ in range(100):
        X = shape(np.repeat(rng.normal(size=(60, 2)), 20, axis=1) + rng.normal(0, 0.2, (60, 40)))
        selector = FWERSelector(alpha=0.1, method=WestfallYoung(199), min_features=1).fit(X, y)
        errors.append(selector.rejected_.any())
        gains.append(40 * np.nanmin(selector.pvalues_) / np.nanmin(selector.adjusted_pvalues_))
    assert np.mean(errors) < 0.1 + 3 * 0.03
    assert np.median(gains) > 2


CALIBRATED = [name for name, cls in SCORES.items() if "calibrated" in cls().get_params()]


@pytest.mark.parametrize("name", [*CALIBRATED, "dependence"])
def test_a_calibrated_test_holds_on_sparse_and_skewed_noise(name, rng):
    score = SCORES[name](**({"calibrated": True} if name in CALIBRATED else {}))
    y = {
        "classes": classes(90, 10),
        "continuous": rng.lognormal(size=100) * (rng.random(100) < 0.2),
        "survival": np.rec.fromarrays([rng.random(100) < 0.3, rng.random(100)]),
    }[score.targets[0]]
    X = rng.lognormal(0, 1.5, (100, 6000)) * (rng.random((100, 6000)) < np.tile([0.05, 1], 3000))
    scores, pvalues = score(X, y)
    for level in 0.05, 0.005, 5e-4:
        assert (pvalues <= level).sum() <= 6000 * level + 3 * np.sqrt(6000 * level)
    if name in CALIBRATED:
        classical_scores, classical = SCORES[name]()(X, y)
        assert_allclose(scores, classical_scores, rtol=1e-6, atol=1e-9)
        assert (classical <= 5e-4).sum() > 9 or name == "spearman"  # which holds anyway
        assert not hasattr(FDRSelector(score), "partial_fit")


def test_calibrated_rank_tests_are_the_exact_ones(rng):
    X, y = rng.normal(size=(40, 20)) + 1.3 * classes(20, 20)[:, np.newaxis], classes(20, 20)
    exact = stats.mannwhitneyu(X[:20], X[20:], method="exact").pvalue
    assert_allclose(Kruskal(calibrated=True)(np.exp(5 * X), y)[1], exact, rtol=0.15)
    assert_allclose(
        *(Spearman(calibrated=True)(f(X[:, 1:]), f(X[:, 0]))[1] for f in (np.exp, np.cbrt))
    )


@pytest.mark.slow
def test_calibrated_welch_stays_near_its_level_under_unequal_spreads():
    def study(rng, real):
        y = classes(90, 10)
        return Data(rng.normal(size=(100, len(real))) * (1 + 2 * y[:, np.newaxis]), y)

    assert measure(FDRSelector(Welch(calibrated=True)), study, 60, n_real=0)[0] < 0.135
    assert measure(FDRSelector(Anova(calibrated=True)), study, 3, n_real=0)[0] == 1
