"""Designs whose ingredients are drawn at random, so that nobody has to think of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulations import crossed
from simulations.crossed import Recipe, draw_recipe, judge
from skfdr import FDRSelector
from skfdr.scores import Auto
from tests.grids import sampled


@pytest.mark.parametrize("number", sampled(range(100), range(20)))
def test_the_level_holds_and_an_effect_is_found_or_the_fit_says_why(number):
    verdict = judge(draw_recipe(number), runs=4)
    assert verdict.level != "broken"
    assert verdict.effect != "lost"


def test_a_test_that_does_not_hold_is_called_broken(monkeypatch):
    covariates = (("normal", "within"), ("normal", "within"))
    recipe = Recipe(300, "three classes", covariates, "product", "product", "normal")
    assert judge(recipe, runs=4)[:2] == ("holds", "found")
    monkeypatch.setattr(crossed, "FDRSelector", lambda: FDRSelector("anova"))
    assert judge(recipe, runs=4).level == "broken"


def test_every_ingredient_is_drawn():
    recipes = [draw_recipe(number) for number in range(400)]
    assert {recipe.target for recipe in recipes} == set(crossed.TARGETS)
    assert {recipe.target_link for recipe in recipes} == set(crossed.LINKS)
    assert {len(recipe.covariates) for recipe in recipes} >= set(range(9))
    assert {recipe.n_groups for recipe in recipes} >= {0, 2, 3, 4, 5}
    assert min(recipe.n_rows for recipe in recipes) == crossed.FEWEST_ROWS
    assert max(recipe.n_rows for recipe in recipes) > 0.9 * crossed.MOST_ROWS


SMALL = [number for number in range(300) if 12 <= draw_recipe(number).n_rows <= 300]


@pytest.mark.parametrize("number", sampled(SMALL, SMALL[:25]))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_order_of_the_rows_and_the_names_have_no_say(number, rng):
    X, y, covariates, groups = draw_recipe(number)(rng, np.arange(150) < 15)
    try:
        pvalues = Auto()(X, y, covariates=covariates, groups=groups)[1]
    except ValueError:
        pytest.skip("This design is refused.")
    order = rng.permutation(len(y))
    if y.dtype.kind == "U":
        y = np.array([{"a": "z", "b": "m", "c": "n"}[label] for label in y])
    if covariates is not None:
        covariates = covariates.iloc[order]
    if groups is not None:
        groups = rng.permutation(groups.max() + 1)[groups[order]]
    assert_allclose(
        Auto()(X[order], y[order], covariates=covariates, groups=groups)[1], pvalues, 0.05
    )
