"""Three or more classes within groups, and classes that differ between groups too."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from simulations.studies import four_conditions, tissues_of_patients
from skfdr import FDRSelector
from skfdr._calibration import flipped_pvalues, permutation_designs
from skfdr._inputs import load_arguments, make_studies, read_features
from skfdr._workers import Workers
from skfdr.exceptions import InputWarning
from skfdr.scores import Anova, Auto


def flipped(X, y, groups, covariates=None):
    arguments = load_arguments(y, covariates, groups)
    (study,) = make_studies(Auto(), read_features(X), arguments, Workers())
    with np.errstate(all="ignore"):
        designs = permutation_designs(study.design, (None,))
        return flipped_pvalues(study, designs, (None,), 0, np.arange(X.shape[1]))


def holds(pvalues, level):
    expected = level * np.size(pvalues)
    return (pvalues <= level).sum() <= expected + 3 * np.sqrt(expected)


def deviate(rows):
    """Return Paulson's deviate of the F test with Huynh and Feldt's correction."""
    (n, k), centred = rows.shape, rows - rows.mean(axis=1, keepdims=True)
    covariance = np.cov(centred.T)
    f = n * np.square(centred.mean(axis=0)).sum() / np.trace(covariance)
    box = np.trace(covariance) ** 2 / np.square(covariance).sum()
    df = min((n * box - 2) / (n - 1 - box), k - 1)
    a, b = 2 / 9 / df, 2 / 9 / df / (n - 1)
    return ((1 - b) * f ** (1 / 3) - 1 + a) / np.sqrt(b * f ** (2 / 3) + a)


def test_flips_written_out(rng):
    X, y, _, groups = four_conditions(rng, np.arange(20) < 8, first_spread=2)
    signs = np.array(list(product([1, -1], repeat=6)))[:32, :, np.newaxis]
    found = np.array([[deviate(own * x.reshape(6, 4)) for own in signs] for x in X.T])
    pool, clear = found[:, 1:].ravel(), found[:, 0] > 0
    expected = ((pool >= found[:, :1]).sum(axis=1) + 1) / (len(pool) + 1)
    assert_allclose(flipped(X, y, groups)[clear], expected[clear], rtol=0.02)


@pytest.mark.parametrize("n_covariates", [0, 6])
@pytest.mark.parametrize("lost", [0, 0.2])
def test_flips_hold_where_people_drift(lost, n_covariates, rng):
    rows = np.flatnonzero(rng.random(50) >= lost)
    X = rng.normal(size=(10, 5, 2000)).cumsum(axis=1).reshape(50, -1)[rows]
    covariates = rng.normal(size=(len(rows), n_covariates)) if n_covariates else None
    pvalues = flipped(X, (rows % 5).astype(str), rows // 5, covariates)
    assert all(holds(pvalues, level) for level in (0.05, 0.005))


@pytest.mark.slow
def test_a_mean_that_goes_with_a_difference_is_not_counted_twice(rng):
    person, tumour = np.divmod(np.arange(48), 2)
    X = rng.normal(size=(48, 20_000)) * (1 + 4 * tumour[:, np.newaxis])
    pvalues = Auto()(X, (2 * (person < 12) + tumour).astype(str), groups=person)[1]
    assert all(holds(pvalues, level) for level in (0.01, 0.001))


def test_storage_threads_and_categories_do_not_change_the_flips(rng):
    X, y, _, groups = four_conditions(rng, np.arange(15) < 5)
    X = np.maximum(X, 0)
    X[0, 0], X[:, -1] = np.nan, 1
    expected = FDRSelector().fit(X, y, groups=groups).pvalues_
    found = FDRSelector(n_jobs=2).fit(sparse.csr_array(X), y, groups=groups).pvalues_
    assert_allclose(found, expected, rtol=1e-6)
    table = pd.DataFrame(X).assign(kind=pd.Categorical(rng.integers(3, size=24)))
    assert_allclose(Auto()(table.rename(columns=str), y, groups=groups)[1][:-1], expected)


def test_weighted_features_do_not_share_their_flips(rng, monkeypatch):
    """Weights may favour just the features whose spreads are uneven."""
    monkeypatch.setattr("skfdr.scores._auto.flipped_pvalues", None)
    X, y, _, groups = four_conditions(rng, np.ones(10))
    FDRSelector(feature_weights=np.ones(10), alpha=0.5).fit(X, y, groups=groups)


def test_the_people_are_compared_beside_a_covariate(rng):
    X, y, _, groups = tissues_of_patients(rng, np.arange(10) < 5)
    age = rng.normal(size=24)[groups]
    selector = FDRSelector(alpha=0.01).fit(X, y, covariates=age, groups=groups)
    assert_array_equal(selector.rejected_, np.arange(10) < 5)
    assert set(selector.explain()["direction"][:5]) == {"differs between classes"}


def test_a_classical_test_says_what_it_leaves_out(rng):
    X, y, _, groups = tissues_of_patients(rng, np.ones(5))
    with pytest.warns(InputWarning, match="nothing links class 'a' with class 'c'"):
        Anova()(X, y, groups=groups)
