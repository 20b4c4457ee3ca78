"""Tables as they come: near-ties beside a few large values, and codes for what is missing."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from simulations.shapes import LARGEST
from skfdr import FDRSelector
from skfdr.scores import Anova, Auto

pytestmark = pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")

LEVEL = 0.05
RUNS = 20  # of 100 real features in 1,000: the mean power is then known to about 0.015
REAL = 100
DEGENERATE = 4  # features among the hundreds of a radiomics table
ERRORS = 3  # standard errors by which a measured error rate may exceed the level

# The many that nearly tie, and what stands above them.
NEAR_TIES = {
    "softmax": lambda rng, size: (special.expit(rng.normal(-40, 4, size)), 1),
    "kernel": lambda rng, size: (np.exp(-30 * rng.uniform(1, 3, size) ** 2), 0.7),
    "zeros and rounding": lambda rng, size: (1e-12 * rng.normal(size=size), 2.5),
    "largest float32": lambda rng, size: (rng.normal(size=size), 3.4e38),
}


def radiomics(rng, n, m):
    """Texture features: powers and products of a few traits of each tumour, over many decades."""
    traits = rng.standard_t(4, (n, 12))
    logs = traits @ (rng.normal(size=(12, m)) * (rng.random((12, m)) < 0.2))
    X = np.exp((logs + 0.5 * rng.normal(size=(n, m))) * rng.uniform(0.05, 1.5, m))
    # A few measure what most tumours lack, and hold only rounding errors for those.
    present = traits[:, :DEGENERATE] > 2
    X[:, :DEGENERATE] = rng.lognormal(size=present.shape) * np.where(present, 1, 1e-15)
    return stats.zscore(X)


def error_and_power(study):
    """Return the false share of what is kept, and the power, in each run."""
    kept = np.array([FDRSelector().fit(*study()).get_support() for _ in range(RUNS)])
    return kept[:, REAL:].sum(axis=1) / kept.sum(axis=1).clip(1), kept[:, :REAL].mean(axis=1)


def assert_level(errors):
    assert np.mean(errors) <= LEVEL + ERRORS * stats.sem(errors)


@pytest.mark.parametrize("large", [1, 2, 3])
@pytest.mark.parametrize("shape", NEAR_TIES)
def test_a_few_large_values_get_the_chance_that_they_fell_as_they_did(shape, large, rng):
    y = np.arange(100) < 10
    X, top = NEAR_TIES[shape](rng, (100, 200))
    X[:large] = top
    chance = stats.hypergeom.pmf(large, 100, large, 10)
    pvalues = Anova(calibrated=True, alternative="greater")(X, y)[1]
    assert chance / 2 < pvalues.min() <= pvalues.max() < chance * 3
    # The ranks of the rest count here too, so the smallest of 200 is that much smaller.
    assert Auto()(X, y)[1].min() > chance / 1000


@pytest.mark.slow
def test_random_labels_on_a_radiomics_table(rng):
    X, y, runs = radiomics(rng, 128, 300), np.arange(128) < 13, 200
    found = sum(FDRSelector().fit(X, rng.permutation(y)).rejected_.any() for _ in range(runs))
    assert found <= runs * LEVEL + ERRORS * stats.binom.std(runs, LEVEL)


@pytest.mark.parametrize("code", [-999_999, LARGEST])
def test_a_fill_code_hides_nothing(code, rng):
    def study():
        y, X = np.arange(100) % 2, rng.normal(size=(100, 1000))
        X[:, :REAL] += 0.65 * np.outer(y, rng.choice([-1, 1], REAL))
        return np.where(rng.random(X.shape) < 0.05, code, X), y

    errors, power = error_and_power(study)
    assert_level(errors)
    assert power.mean() >= 0.19  # with a mild code such as -999 it is 0.21


def test_a_code_in_the_target_hides_nothing(rng):
    def study():
        y, X = rng.normal(size=100), rng.normal(size=(100, 1000))
        X[:, :REAL] += 0.4 * np.outer(y, rng.choice([-1, 1], REAL))
        return X, np.append(999_999, y[1:])

    errors, power = error_and_power(study)
    assert_level(errors)
    assert power.mean() >= 0.63  # with a mild code such as 999 it is 0.68


@pytest.mark.parametrize("n", [12, 20, 40])
def test_a_code_that_fills_half_the_rows_of_a_small_study(rng, n):
    batch, y = np.arange(n) % 2, np.arange(n) * 2 // n
    X = np.where(batch[:, np.newaxis] == 0, 1e20, rng.normal(size=(n, 60)))
    pvalues = FDRSelector().fit(X, y, covariates=batch.astype(str)).pvalues_
    assert np.isfinite(pvalues).all()
    assert np.median(pvalues) > 0.25


@pytest.mark.parametrize("kind", ["classes", "survival"])
def test_far_apart_batches_are_no_lattice(rng, kind):
    n, batch = 300, rng.integers(4, size=300)
    cause = rng.normal(size=n)
    y = cause > 0
    if kind == "survival":
        y = np.rec.fromarrays([rng.random(n) < 0.7, rng.exponential(size=n) * np.exp(cause)])
    X = rng.normal(size=(n, 50)) + 0.6 * cause[:, np.newaxis]
    covariates = pd.DataFrame({"batch": batch.astype(str), "age": rng.normal(size=n)})
    for offset in 0, 1e3, 1e6:
        selector = FDRSelector().fit(X + offset * batch[:, np.newaxis], y, covariates=covariates)
        assert selector.rejected_.all()


def test_gaps_are_tested_where_the_covariates_fit_all_the_values(rng):
    y, covariates = np.arange(24) % 2, rng.normal(size=(24, 3))
    X = np.full((24, 100), np.nan)
    for column in X.T:
        column[rng.choice(np.flatnonzero(y), 4, replace=False)] = rng.normal(20, 1, 4)
    X = np.column_stack([X, rng.normal(size=24)])
    assert np.isfinite(Auto()(X, y, covariates=covariates)[1]).all()
