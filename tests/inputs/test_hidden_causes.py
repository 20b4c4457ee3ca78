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
from skfdr.scores import Anova, Auto, Counts, Pearson, Welch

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


def wider(rng, sizes, ratio, m=200):
    """The last class spreads more, and no mean differs."""
    y = np.repeat(np.arange(len(sizes)), sizes)
    return rng.normal(size=(len(y), m)) * np.where(y == y.max(), ratio, 1)[:, np.newaxis], y


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("sizes", [(70, 30), (50, 40, 20), (3000, 300)])
def test_a_small_class_that_spreads_more_warns_and_the_cure_holds(rng, container, sizes):
    X, y = wider(rng, sizes, 1.5)
    X[rng.random(X.shape) < 0.05] = np.nan
    with pytest.warns(InputWarning, match=r"spreads more.*Welch\(calibrated=True\)"):
        Auto()(container(X), y)
    assert (Welch(calibrated=True)(container(X), y)[1] < 0.01).sum() < 8


def test_it_warns_beside_a_covariate(rng):
    X, y = wider(rng, (70, 30), 1.5)
    age = rng.normal(size=100)
    with pytest.warns(InputWarning, match="spreads more"):
        Auto()(X + age[:, np.newaxis], y, covariates=age)


@pytest.mark.parametrize(("sizes", "ratio"), [((70, 30), 1), ((50, 50), 1.5), ((30, 70), 1.5)])
def test_spreads_that_do_no_harm_are_quiet(rng, sizes, ratio):
    assert (Auto()(*wider(rng, sizes, ratio))[1] < 0.01).sum() < 8


def test_one_odd_sample_is_no_spread_of_its_class(rng):
    X, y = wider(rng, (70, 8), 1)
    X[-1] *= 10
    assert (Auto()(X, y)[1] < 0.001).sum() < 3


def test_the_cure_holds_in_the_far_tail_among_three_classes(rng):
    X, y = wider(rng, (45, 45, 10), 3, m=100_000)
    assert (Welch(calibrated=True)(X, y)[1] < 2e-4).sum() <= 20 + 3 * np.sqrt(20)
