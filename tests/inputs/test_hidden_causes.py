"""Time and a fixed total make null features follow the target. Any other warning fails a test."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import datasets

from skfdr import FDRSelector
from skfdr.exceptions import InputWarning
from skfdr.scores import Anova, Auto, Counts, Pearson

CONTAINERS = [np.asarray, sparse.csr_array, sparse.csc_array, pd.DataFrame, pl.DataFrame]


def moving_averages(rng, n=1200, m=100, window=20):
    """Ten features share their steps with the target."""
    steps = rng.normal(size=(n + window, m + 1))
    steps[:, :10] += 0.7 * steps[:, -1:]
    total = steps.cumsum(axis=0)
    means = total[window:] - total[:-window]
    return means[:, :-1], means[:, -1]


def blooming(rng, fold=20):
    """Ten of 300 features grow."""
    y = np.arange(80) % 2
    return rng.lognormal(size=(80, 300)) * np.where(np.outer(y, np.arange(300) < 10), fold, 1), y


def shares(amounts):
    return amounts / amounts.sum(axis=1, keepdims=True)


def finds_the_ten(selector):
    return selector.rejected_[:10].all() and selector.rejected_[10:].sum() <= 3


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("classes", [False, True])
def test_a_time_series_warns(rng, container, classes):
    X, y = moving_averages(rng, m=30)
    X[::7, ::2] = np.nan
    with pytest.warns(InputWarning, match="Neighbouring rows"):
        Auto()(container(X), y > 0 if classes else y)


def test_the_blocks_that_it_advises_are_a_cure(rng):
    X, y = moving_averages(rng)
    with pytest.warns(InputWarning, match="groups=") as caught:
        assert FDRSelector().fit(X, y).rejected_[10:].sum() > 20
    block = int(re.search(r"// (\d+)", str(caught[0].message))[1])
    assert finds_the_ten(FDRSelector().fit(X, y, groups=np.arange(len(y)) // block))


def test_it_takes_a_series_on_both_sides(rng):
    X, y = moving_averages(rng, m=30)
    Pearson()(X, rng.permutation(y))
    Pearson()(rng.permutation(X), y)


def test_sorted_rows_with_real_effects_are_no_series(rng):
    y, batch = np.sort(rng.normal(size=300)), np.arange(300) // 60
    noise = rng.normal(size=(300, 30))
    Pearson()(noise + 9 * y[:, np.newaxis] ** 2, y)
    Anova()(noise + 9 * batch[:, np.newaxis], batch)
    Anova()(
        noise + 9 * batch[:, np.newaxis], np.arange(300) // 20 % 2, covariates=batch.astype(str)
    )


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("form", ["shares", "rounded per cent", "rarefied"])
def test_shares_that_are_pushed_down_warn(rng, container, form):
    amounts, y = blooming(rng)
    X = {
        "shares": shares(amounts),
        "rounded per cent": (100 * shares(amounts)).round(2),
        "rarefied": rng.multinomial(5000, shares(amounts)),
    }[form]
    with pytest.warns(InputWarning) as caught:
        Anova()(container(X), y)
    assert any("add up to a constant" in str(warning.message) for warning in caught)


def test_the_median_that_it_advises_is_a_cure(rng):
    amounts, y = blooming(rng)
    X = shares(amounts)
    assert finds_the_ten(FDRSelector().fit(X / np.median(X, axis=1, keepdims=True), y))
    with pytest.raises(ValueError, match="Shares of a total suit them only if"):
        Counts()(X, y)


def test_it_takes_a_fixed_total_and_a_common_move(rng):
    amounts, y = blooming(rng, fold=1)
    Anova()(shares(amounts), y)
    Anova()(1e6 + amounts + y[:, np.newaxis], y)
    Anova()(shares(amounts * np.exp(np.outer(y - 0.5, rng.normal(size=300)))), y)
    Anova()(np.eye(30)[np.where(y, 0, rng.integers(30, size=80))], y)


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "digits", "diabetes"])
def test_the_bundled_tables_get_no_warning(name):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    for rows in slice(None), np.argsort(y, kind="stable"):
        (Pearson() if name == "diabetes" else Anova())(X[rows], y[rows])
