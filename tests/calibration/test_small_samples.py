"""Where features share their permutations, and where they do not."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulations.error_rates import measure
from simulations.studies import Data, classes, shifted
from skfdr import FDRSelector, adjust_pvalues
from skfdr.exceptions import ResolutionWarning
from skfdr.scores import Anova, Auto, Moderated
from tests.grids import slow


def holds(rate, runs):
    return rate <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)


@pytest.mark.parametrize("log_sd", [0, slow(1)])
def test_power_grows_with_the_sample(log_sd):
    studies = [
        partial(shifted, sizes=(n, n), by=2, log_sd=log_sd)
        for n in (3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 15, 19, 20)
    ]
    power = [measure(FDRSelector(), study, 3)[1] for study in studies]
    assert np.diff(power).min() > -0.03
    assert power[-2] > 0.99


def test_no_cliff_at_twenty_a_class():
    studies = [partial(shifted, sizes=(n, n), by=1.2, log_sd=1) for n in (19, 20)]
    smaller, larger = (measure(FDRSelector(), study, 5)[1] for study in studies)
    assert larger - 0.12 < smaller > 0.55


@pytest.mark.parametrize("n", [15, 20])
def test_neighbours_have_no_say_once_there_are_enough_arrangements(n, rng):
    X, y, *_ = shifted(rng, np.arange(1000) < 30, (n, n), 1.3, log_sd=1)
    assert_allclose(Auto()(X, y)[1][:30], [Auto()(X[:, [j]], y)[1][0] for j in range(30)])


@pytest.mark.parametrize("n", [2, slow(3)])
def test_near_ties_that_all_features_share(n):
    def study(rng, real):
        mean = np.outer(rng.uniform(0.6, 1.4, 2 * n), rng.lognormal(0, 2, len(real)))
        counts = rng.poisson(mean)
        return Data(np.log((counts + 0.5) / counts.sum(axis=1, keepdims=True)), classes(n, n))

    assert holds(measure(FDRSelector(), study, 150, n_real=0)[0], 150)


def test_two_against_two_discovers_nothing(rng):
    X = rng.normal(size=(4, 500)) + 1000 * np.outer([0, 0, 1, 1], np.arange(500) < 200)
    assert Auto()(X, classes(2, 2))[1].min() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("covariate", [False, True])
def test_two_narrow_modes(covariate):
    def study(rng, real):
        X = (rng.random((8, len(real))) < 0.5) + rng.normal(0, 0.05, (8, len(real)))
        return Data(X, np.arange(8) % 2, rng.normal(size=8) if covariate else None)

    assert holds(measure(FDRSelector(), study, 60, n_real=0)[0], 60)
    assert measure(FDRSelector("anova"), study, 10, n_real=0)[0] > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["skewed", "tied"])
def test_odd_features_are_not_judged_by_a_pool_of_normal_ones(kind, rng):
    y, hits = classes(12, 3), 0
    for _ in range(20):
        odd = (
            rng.lognormal(0, 3, (15, 500))
            if kind == "skewed"
            else rng.geometric(0.25, (15, 500)) ** 3
        )
        hits += (
            Anova(calibrated=True)(np.hstack([odd, rng.normal(size=(15, 2000))]), y)[1][:500] < 1e-3
        ).sum()
    assert hits < 10 + 3 * np.sqrt(10)


def test_a_marker_of_one_small_class_among_several(rng):
    y = np.repeat(list("abcd"), 3)
    X = rng.normal(size=(12, 1000)) + 12 * np.outer(y == "b", np.arange(1000) < 50)
    assert (adjust_pvalues(Auto()(X, y)[1]) <= 0.05)[:50].mean() > 0.9


@pytest.mark.parametrize(("n", "shift", "advised"), [(2, 8, True), (3, 3, False), (4, 0, False)])
def test_the_moderated_test_is_named_where_shuffles_are_too_few(n, shift, advised, rng, recwarn):
    X, y, *_ = shifted(rng, np.arange(1000) < 100, (n, n), shift)
    FDRSelector(min_features=1).fit(X, y)
    said = [str(w.message) for w in recwarn if w.category is ResolutionWarning]
    assert any("moderated" in message for message in said) == advised


@pytest.mark.parametrize(("large", "small"), [(8, 3), (4, 4), slow(16, 16)])
@pytest.mark.parametrize("counts", [False, True])
def test_groups_whose_size_goes_with_the_class(counts, large, small, rng):
    donor = np.repeat(np.arange(large + small), [30] * large + [3] * small)
    shape = len(donor), 3000
    X = rng.poisson(rng.lognormal(-1, 1, 3000), shape) if counts else rng.normal(size=shape)
    pvalues = Auto()(X, donor >= large, groups=donor)[1]
    assert (pvalues < 1e-3).sum() <= 10


def test_moderation_still_gains_when_calibrated():
    study = partial(shifted, sizes=(4, 4), by=3)
    (fdr, moderated), (_, plain) = (
        measure(FDRSelector(test(calibrated=True)), study, 8) for test in (Moderated, Anova)
    )
    assert moderated > 1.5 * plain
    assert fdr < 0.08
