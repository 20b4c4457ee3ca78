"""Covariates that act together: through a sum, a product or the spread."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from simulations import studies
from simulations.crossed import Recipe, judge
from simulations.error_rates import measure
from skfdr import FDRSelector
from skfdr._study import Adjustment
from skfdr.exceptions import InputWarning
from skfdr.scores import Auto
from tests.grids import slow


def assert_holds(study, runs, m=1000):
    """The null p-values are uniform in their tail, within three errors of independent ones."""
    found = []
    for run in range(runs):
        X, y, covariates, groups = study(np.random.default_rng(run), np.zeros(m, dtype=bool))
        found.append(Auto()(X, y, covariates=covariates, groups=groups)[1])
    for level in 0.01, 0.001:
        expected = runs * m * level
        assert (np.array(found) <= level).sum() <= expected + 3 * np.sqrt(expected)


@pytest.mark.parametrize(
    ("study", "runs"),
    [
        slow(studies.two_categories, 20),
        (studies.skewed_covariates, 5),
        (studies.multiplied_covariates, 5),
        (partial(studies.multiplied_covariates, n_factors=3), 5),
        (studies.spreading_together, 20),
    ],
)
def test_the_level_holds(study, runs):
    assert_holds(study, runs)


@pytest.mark.parametrize(
    ("study", "least"),
    [
        (studies.two_categories, 0.85),
        (studies.skewed_covariates, 0.85),
        (studies.multiplied_covariates, 0.85),
    ],
)
def test_at_little_cost_in_power(study, least):
    assert measure(FDRSelector(), study, 2)[1] > least


def within(*kinds):
    return tuple((kind, "within") for kind in kinds)


@pytest.mark.parametrize(
    "recipe",
    [
        Recipe(500, "normal", within("normal", "lognormal", "dose"), *["logistic"] * 2, "normal"),
        Recipe(900, "survival", within("sex", "normal", "site"), *["product"] * 2, "lognormal"),
        Recipe(400, "two classes", within("site", "batch"), *["product"] * 2, "normal"),
        Recipe(1100, "often zero", within("lognormal", "normal"), *["product"] * 2, "lognormal"),
    ],
    ids=lambda recipe: recipe.target,
)
def test_links_that_no_curve_in_one_covariate_follows(recipe):
    assert judge(recipe, runs=6)[:2] == ("holds", "found")


def test_a_pooled_null_allows_for_a_few_cases_that_lie_where_the_counts_are_high():
    recipe = Recipe(26, "a rare class", within("dose", "normal"), *["logistic"] * 2, "counts")
    assert judge(recipe, runs=80).n_false <= 8  # at the level 0.05, more has a chance of 0.02


def test_sparse_input_and_the_order_of_the_covariates_change_nothing(rng):
    X, y, covariates, _ = studies.multiplied_covariates(rng, np.arange(30) < 5, n_factors=3)
    X = np.maximum(X, 0)
    found = Auto()(sparse.csr_array(X), y, covariates=covariates[:, ::-1])[1]
    assert_allclose(found, Auto()(X, y, covariates=covariates)[1], rtol=1e-6)


def test_a_product_that_a_small_sample_cannot_spare_is_named_with_its_cure(rng):
    table = pd.DataFrame(rng.normal(size=(40, 3)), columns=["age", "weight", "dose"])
    product = (table["age"] * table["dose"]).to_numpy()
    y, X = rng.logistic(2 * product) > 0, 2 * product[:, np.newaxis] + rng.normal(size=(40, 500))
    with pytest.warns(InputWarning, match="'age' and covariate 'dose' depend on each other"):
        Auto()(X, y, covariates=table)
    assert (Auto()(X, y, covariates=table.assign(both=product))[1] < 0.01).sum() < 15


def test_more_terms_give_the_residuals_of_a_fresh_model(rng):
    first, x, strata = rng.normal(size=(50, 3)), rng.normal(size=(50, 2)), np.arange(50) % 4
    more = np.column_stack([first[:, 0] ** 2, first[:, 1] + first[:, 2]])
    grown = Adjustment(first, strata).with_terms(more)
    fresh = Adjustment(np.hstack([first, more]), strata)
    assert grown.n_terms == fresh.n_terms == 8
    assert_allclose(grown.residuals(x), fresh.residuals(x), atol=1e-12)


def test_a_needless_batch_does_not_hide_the_curve_of_the_sum():
    def study(rng, real):
        table = pd.DataFrame(rng.normal(size=(300, 2))).assign(batch=np.arange(300) % 20)
        risk = 2 * np.tanh(table[0] + table[1]).to_numpy()
        X = np.outer(risk, rng.normal(size=len(real))) + studies.noise(rng, 300, real)
        y = np.rec.fromarrays([rng.random(300) < 0.7, rng.exponential(np.exp(-risk))])
        return studies.Data(X, y, table.astype({"batch": str}))

    assert measure(FDRSelector(), study, 30, m=200, n_real=0)[0] <= 0.15
