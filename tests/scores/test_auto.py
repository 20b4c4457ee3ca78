import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from skfdr import FDRSelector, adjust_pvalues
from skfdr.exceptions import ResolutionWarning
from skfdr.scores import Anova, Auto, Pearson
from tests.grids import covering

SHAPES = {
    "rare": lambda rng, size: 1.0 * (rng.random(size) < 0.02),
    "lognormal": lambda rng, size: rng.lognormal(0, 1.5, size),
    "mostly zero": lambda rng, size: (rng.random(size) < 0.1) * rng.lognormal(size=size),
    "counts": lambda rng, size: 1.0 * rng.negative_binomial(0.5, 0.2, size),
    "heavy tails": lambda rng, size: rng.standard_t(2, size),
}


def classes(*sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


TARGETS = {
    "unequal": classes(92, 8),
    "three": classes(70, 24, 6),
    "small": classes(17, 3),
    "skewed": np.exp(1.5 * stats.norm.ppf(np.linspace(0.01, 0.99, 60))),
    "mostly zero": np.concatenate([np.zeros(72), np.geomspace(0.3, 6, 8)]),
}


def classical(y):
    return Pearson() if y.dtype.kind == "f" else Anova()


def too_many(pvalues, level):
    """Whether more than the promised share is below the level, by three standard errors."""
    expected = level * (~np.isnan(pvalues)).sum()
    return (pvalues <= level).sum() > expected + 3 * np.sqrt(expected)


@pytest.mark.parametrize(("shape", "target"), covering(SHAPES, TARGETS))
def test_null_pvalues_hold_where_the_classical_ones_fail(shape, target, rng):
    y = TARGETS[target]
    X = SHAPES[shape](rng, (len(y), 8000))
    pvalues = Auto()(X, y)[1]
    assert not any(too_many(pvalues, level) for level in (0.5, 0.05, 0.005, 5e-4))
    assert any(too_many(classical(y)(X, y)[1], level) for level in (0.05, 0.005, 5e-4))


@pytest.mark.parametrize(
    "y", [classes(50, 50), classes(5, 5), classes(20, 10, 5), stats.norm.ppf(np.arange(1, 21) / 21)]
)
def test_next_to_no_power_is_lost_on_normal_data(y, rng):
    X = rng.normal(size=(len(y), 4000))
    X[:, :400] += 4.2 * ((y - y.mean()) / np.linalg.norm(y - y.mean()))[:, np.newaxis]
    ours, theirs = (
        (adjust_pvalues(s(X, y)[1]) <= 0.05)[:400].sum() for s in (Auto(), classical(y))
    )
    assert theirs > 100
    assert ours >= 0.95 * theirs


def test_binary_features_get_fishers_exact_tail():
    y = classes(180, 20)
    for ones, in_small_class in (2, 2), (5, 3), (30, 12), (150, 20):
        x = np.zeros(200)
        x[: ones - in_small_class] = x[200 - in_small_class :] = 1
        exact = stats.hypergeom.sf(in_small_class - 1, 200, ones, 20)
        assert_allclose(Auto(alternative="greater")(x[:, np.newaxis], y)[1], exact)
        lower = stats.hypergeom.cdf(np.arange(-1, in_small_class), 200, ones, 20)
        blaker = exact + lower[lower <= exact].max()
        assert_allclose(Auto()(3 - 2 * x[:, np.newaxis], y)[1], blaker)


def test_an_outlier_that_meets_an_outlier_is_one_chance_in_n(rng):
    X, y = rng.normal(size=(100, 50)), rng.normal(size=100)
    X[0], y[0] = 100, 100
    assert np.median(Auto(alternative="greater")(X, y)[1]) > 0.4 / 100


def test_a_feature_that_is_off_in_the_small_class_is_found(rng):
    y = classes(200, 30)
    X = rng.lognormal(0, 2, (230, 1)) * (1 - y[:, np.newaxis])
    assert Anova()(X, y)[1] > 1e-3
    assert Auto()(X, y)[1] < 1e-6


@pytest.mark.parametrize("target", ["unequal", "three", "skewed"])
def test_neighbours_storage_and_threads_change_nothing(target, rng):
    y = TARGETS[target]
    X = np.hstack([shape(rng, (len(y), 8)) for shape in SHAPES.values()])
    X[:, ::2] *= 1 + 3 * y[:, np.newaxis]
    X[rng.random(X.shape) < 0.01] = np.nan
    together = Auto()(X, y)[1]
    assert np.nanmin(together) < 1e-3
    assert_allclose([Auto()(x[:, np.newaxis], y)[1][0] for x in X.T], together, rtol=1e-7)
    assert_allclose(Auto()(sparse.csr_array(X), y)[1], together, rtol=1e-7)
    assert_allclose(Auto()(X[::-1], y[::-1])[1], together, rtol=1e-7)
    assert_array_equal(FDRSelector(n_jobs=2, min_features=1).fit(X, y).pvalues_, together)


def test_two_narrow_modes_do_not_pass_for_effects_in_small_samples(rng):
    X = (rng.random((10, 2000)) < 0.5) + rng.normal(0, 0.03, (10, 2000))
    assert adjust_pvalues(Anova()(X, classes(5, 5))[1]).min() < 0.05
    assert adjust_pvalues(Auto()(X, classes(5, 5))[1]).min() > 0.05


def test_a_design_too_small_for_any_discovery_says_so(rng):
    with pytest.warns(ResolutionWarning, match="moderated"):
        FDRSelector(min_features=1).fit(rng.normal(size=(4, 500)), classes(2, 2))


def test_the_reading_of_the_target_can_be_set(data):
    X, y = data[0], np.arange(120) % 15
    for reading, peer, labels in ("continuous", "pearson", y), ("classes", "anova", y.astype(str)):
        ours = FDRSelector(Auto(target=reading), min_features=1).fit(
            X, y / 2 if peer == "anova" else y
        )
        assert_allclose(
            ours.effect_sizes_, FDRSelector(peer, min_features=1).fit(X, labels).effect_sizes_
        )


def test_markers_of_one_class_among_many_are_found(rng):
    y, X = classes(*[20] * 10), rng.lognormal(0, 1.5, (200, 1000))
    X[y == 0, :100] *= 8
    assert FDRSelector().fit(X, y).rejected_[:100].sum() > 40


def test_genes_that_are_off_in_one_of_two_small_classes_are_found(rng):
    X = rng.poisson(20, (10, 2000))
    X[:5, :200] = 0
    assert FDRSelector().fit(X, classes(5, 5)).rejected_[:200].sum() > 170


def test_a_gap_does_not_lose_a_strong_effect_in_a_tiny_class(rng):
    y, X = classes(25, 3), rng.normal(size=(28, 1000))
    X[y == 1, :5] += 10
    X[0, :500] = np.nan
    assert FDRSelector().fit(X, y).rejected_[:5].all()


def test_survival_with_follow_up_that_depends_on_the_feature(rng):
    late, time = np.arange(200) >= 160, rng.exponential(size=200)
    end = np.where(late, 5, 0.3) * rng.random(200)
    X = rng.random((200, 20_000)) < np.where(late, 0.4, 0.05)[:, np.newaxis]
    pvalues = Auto()(X, np.rec.fromarrays([time < end, np.minimum(time, end)]))[1]
    assert not too_many(pvalues, 1e-3)
