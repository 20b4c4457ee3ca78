"""The default borrows strength across the features of a small sample."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from simulations.error_rates import measure
from simulations.shapes import SHAPES
from simulations.studies import Data, classes, shifted
from skfdr import FDRSelector, FDRSelectorCV
from skfdr.scores import Anova, Auto, Moderated
from tests.grids import slow

REAL = np.arange(1000) < 100


def power(test, study, runs=4):
    return measure(FDRSelector(test, min_features=1), study, runs)[1]


def changed(change, n, by):
    def study(rng, real):
        X, y, *_ = shifted(rng, real, (n, n), by)
        return Data(change(rng, X), y)

    return study


SCALES = {
    "as measured": lambda rng, X: X,
    "at many levels": lambda rng, X: X + rng.uniform(4, 14, X.shape[1]),
    "unlogged": lambda rng, X: np.exp(X + rng.uniform(2, 10, X.shape[1])),
}


@pytest.mark.parametrize(("n", "by"), [(3, 3), (5, 2)])
@pytest.mark.parametrize("scale", SCALES)
def test_it_finds_what_moderation_does_on_the_right_scale(scale, n, by):
    on_logs = power(Moderated(calibrated=True), changed(SCALES["as measured"], n, by))
    assert power("auto", changed(SCALES[scale], n, by)) > 0.85 * on_logs > 0.25


@pytest.mark.parametrize("units", ["real ones smaller", "all different"])
def test_features_in_other_units_are_still_found(units):
    def in_units(rng, X):
        smaller = units == "real ones smaller"
        return X * (np.where(REAL, 0.15, 1) if smaller else 10 ** rng.uniform(-3, 3, 1000))

    study = changed(in_units, 5, 3)
    assert power("auto", study) > 0.8 * power(Anova(calibrated=True), study)


def test_features_that_move_together_have_no_strength_to_lend(rng):
    y = classes(3, 3)
    common = np.array([-1, 0, 1, 1, 2, 3])  # the best of 10 splits, and t = 2.4 with p = 0.07
    X = common[:, np.newaxis] + 0.1 * rng.normal(size=(6, 1000))
    assert np.median(Moderated()(X, y)[1]) < 0.03
    assert np.median(Auto()(X, y)[1]) > 0.05


@pytest.mark.parametrize("runs", [20, slow(300)])
@pytest.mark.parametrize("noise", ["a few in large units", "a common factor"])
def test_the_level_holds(noise, runs):
    def change(rng, X):
        if noise == "a common factor":
            return 0.5 * X + rng.normal(size=(len(X), 1))
        return X * np.where(np.arange(X.shape[1]) < 10, 5, 1)

    found = measure(FDRSelector(), changed(change, 4, 0), runs, n_real=0)[0]
    assert found < 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)


@pytest.mark.parametrize("n", [3, 5])
@pytest.mark.parametrize(
    "shape", ["mixed", *(own if own == "odd units" else slow(own) for own in SHAPES)]
)
def test_noise_of_any_shape(shape, n, rng):
    draws = SHAPES.values() if shape == "mixed" else [SHAPES[shape]]
    X = np.hstack([draw(rng, (2 * n, 3000 // len(draws))) for draw in draws])
    pvalues = Auto()(X, classes(n, n))[1]
    assert (pvalues < 1e-3).sum() <= 10
    assert not (pvalues < 1e-6).any()


def test_storage_order_and_a_common_unit_change_nothing(rng):
    X, y, *_ = shifted(rng, REAL, (4, 4), 3, log_sd=1)
    X[rng.random(X.shape) < 0.05] = 0
    pvalues, order = Auto()(X, y)[1], rng.permutation(1000)
    assert_allclose(Auto()(sparse.csr_array(X), y)[1], pvalues, rtol=1e-6)
    # The pool's 34,000 statistics are in float32, so BLAS may round one across a cut.
    assert_allclose(Auto()(1024 * X[:, order], y)[1], pvalues[order], rtol=1e-6, atol=1 / 34_000)


def test_one_sided(rng):
    X, y = rng.normal(size=(8, 1000)), classes(4, 4)
    X[4:, :100] += 3
    X[4:, 100:200] -= 3
    found = FDRSelector(Auto(alternative="greater")).fit(X, y).rejected_
    assert found[:100].mean() > 0.6
    assert not found[100:200].any()


def test_explain_names_it(rng):
    X, y = rng.normal(size=(6, 1000)), np.repeat(["well", "ill"], 3)
    X[3:, :100] += 4
    kept = FDRSelector().fit(X, y).explain()[:100].query("kept")
    assert (kept["evidence"] == "moderated").mean() > 0.9
    assert set(kept["direction"]) == {"higher in ill"}


@pytest.mark.parametrize("weights", ["variance", partial(np.var, axis=0)], ids=["learned", "given"])
def test_under_weights_a_pvalue_does_not_depend_on_the_variance(weights, rng):
    X, y, *_ = shifted(rng, REAL, (5, 5), 3)
    selector = FDRSelector(feature_weights=weights)
    before = selector.fit(X, y).pvalues_
    assert_array_equal(selector.fit(X * 2.0 ** rng.integers(-2, 3, 1000), y).pvalues_, before)


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning")
def test_nothing_is_borrowed_under_weights_in_tuning_either(rng):
    X, y, *_ = shifted(rng, REAL, (6, 6), 3)
    tuned = FDRSelectorCV(LogisticRegression(), alphas=[0.5], cv=3, feature_weights="variance")
    assert "moderated" not in set(tuned.fit(X, y).explain()["evidence"])
