"""A prior that is told from a few features must not pass for certain."""

import numpy as np
import pytest

from skfdr import adjust_pvalues
from skfdr.scores import Counts, Moderated


def with_discoveries(test, draw, runs):
    """Return the share of studies of pure noise that have any."""
    studies = (draw() for _ in range(runs))
    found = [test(X, np.arange(len(X)) % 2)[1] for X in studies]
    return np.mean([np.nanmin(adjust_pvalues(pvalues)) <= 0.05 for pvalues in found])


def at_most_the_level(share, runs):
    return share <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / runs)


def test_a_trend_does_not_vouch_for_the_variance_that_it_follows(rng):
    X = rng.normal(size=(4, 20)) + rng.normal(size=20)
    X[:, 0] = 30 + np.array([-0.01, 0.01, 0.99, 1.01])
    # Its own two degrees of freedom give 2e-4, and the other variances speak against it.
    assert Moderated(trend=True)(X, [0, 0, 1, 1])[1][0] > 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("m", [5, 10, 20, 50, 100])
def test_two_against_two_with_unequal_variances(rng, m):
    def draw():
        return rng.normal(size=(4, m)) * np.sqrt(4 / rng.chisquare(4, m)) + rng.normal(size=m)

    assert at_most_the_level(with_discoveries(Moderated(trend=True), draw, 400), 400)


@pytest.mark.slow
def test_counts_of_a_small_panel(rng):
    def draw():
        return rng.negative_binomial(10, 10 / (10 + rng.lognormal(5, 1, 20)), (6, 20))

    assert at_most_the_level(with_discoveries(Counts(), draw, 400), 400)
