"""What every procedure in the table must do. A new one is picked up unasked."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from skfdr import FDRSelector, FWERSelector, adjust_pvalues
from skfdr.procedures import PROCEDURES
from tests.grids import slow

pytestmark = pytest.mark.filterwarnings("ignore::skfdr.exceptions.FallbackWarning")

plain = pytest.mark.parametrize("name", [n for n, p in PROCEDURES.items() if not p.needs_data])


def selector(name):
    procedure = PROCEDURES[name]()
    if "n_resamples" in procedure.get_params():
        procedure.set_params(n_resamples=199)
    cls = {"FDR": FDRSelector, "FWER": FWERSelector}[procedure.error_rate]
    return cls("anova", method=procedure, min_features=1)


def check_order(p, adjusted):
    assert_array_equal(np.isnan(adjusted), np.isnan(p))
    order = np.argsort(p)[: (~np.isnan(p)).sum()]
    p, adjusted = p[order], adjusted[order]
    assert ((adjusted >= 0) & (adjusted <= 1)).all()
    assert (np.diff(adjusted) >= -1e-15).all()
    assert_array_equal(np.diff(adjusted)[np.diff(p) == 0], 0)


@plain
def test_range_order_ties_and_nan(name, rng):
    for size in [2, 3, 10, 70, 300] * 4:
        p = rng.choice([0, 1, 0.5, np.nan, 1e-300, 5e-324, *rng.random(size) ** 4], size)
        p.flags.writeable = False
        adjusted = adjust_pvalues(p, name)
        check_order(p, adjusted)
        order = rng.permutation(size)
        assert_array_equal(adjust_pvalues(p[order], name), adjusted[order])
        assert_array_equal(adjust_pvalues(p[~np.isnan(p)], name), adjusted[~np.isnan(p)])


@plain
def test_empty_single_and_extreme_inputs(name):
    assert adjust_pvalues([], name).shape == (0,)
    assert np.isnan(adjust_pvalues([np.nan], name)).all()
    assert 0.01 <= adjust_pvalues([0.01], name)[0] <= 0.02
    assert_array_equal(adjust_pvalues([0, 0, 0], name), 0)
    assert_array_equal(adjust_pvalues([1, 1, 1], name), 1)


@plain
def test_the_tiniest_pvalues_keep_their_digits(name):
    rest = [0.1, 0.3, 0.6, 0.9]
    factor = adjust_pvalues([1e-12, *rest], name)[0] / 1e-12
    assert_allclose(adjust_pvalues([1e-300, *rest], name)[0], factor * 1e-300, rtol=1e-9)


@plain
def test_n_tests_is_the_same_as_adding_ones(name, rng):
    for size, extra in (1, 1), (8, 3), (150, 40):
        p = rng.random(size) ** 6
        padded = adjust_pvalues(np.append(p, np.ones(extra)), name)[:size]
        assert_allclose(adjust_pvalues(p, name, n_tests=size + extra), padded, rtol=1e-9)


@plain
@pytest.mark.parametrize("n_real", [slow(0), 0.3])
def test_the_declared_error_rate_under_the_declared_dependence(name, n_real, rng):
    procedure, runs = PROCEDURES[name], 1000
    m = {"qvalue": 1000, "rom": 6}.get(name, 40)  # one needs many, and the other is slow
    z, shared = rng.normal(size=(runs, m)), rng.normal(size=(runs, 1))
    if procedure.dependence in ("positive", "any"):
        signs = (-1) ** np.arange(m) if procedure.dependence == "any" else 1
        z = (z + signs * shared) / np.sqrt(2)
    real = np.arange(m) < n_real * m
    rejected = np.array([adjust_pvalues(p, name) <= 0.05 for p in ndtr(-z - 4 * real)])
    false = rejected[:, ~real].sum(axis=1)
    errors = (
        false / np.maximum(rejected.sum(axis=1), 1) if procedure.error_rate == "FDR" else false > 0
    )
    # An approximate procedure does not promise the level itself: q-values overshoot it slightly.
    level = 0.0525 if procedure.dependence == "approximate" else 0.05
    assert errors.mean() <= level + 3 * errors.std() / np.sqrt(runs)
    assert not n_real or rejected[:, real].mean() > 0.7


@pytest.mark.parametrize("name", PROCEDURES)
def test_in_a_selector(name, data, rng):
    X, y = data
    X[:, 6], X[:, 7] = X[:, 5], 0
    fitted = selector(name).fit(X, y)
    check_order(fitted.pvalues_, fitted.adjusted_pvalues_)
    assert fitted.rejected_[:5].all()
    assert 0 < fitted.pi0_ <= 1
    order = rng.permutation(30)
    reordered = selector(name).set_params(alpha=0.3).fit(X[:, order], y)
    assert_allclose(reordered.adjusted_pvalues_, fitted.adjusted_pvalues_[order], rtol=1e-9)
    assert selector(name).fit(X[:, :1], y).rejected_.all()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, p in PROCEDURES.items() if p.needs_data])
def test_the_error_rate_of_those_that_read_x(name, rng):
    y, runs = np.arange(40) % 2, 300
    draws = (rng.normal(size=(40, 10)) + 0.5 * rng.normal(size=(40, 1)) for _ in range(runs))
    errors = [selector(name).fit(X, y).rejected_.any() for X in draws]
    assert np.mean(errors) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)
