"""Least squares a column at a time, against its formulas and against the matrix products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfdr._matrices import Block
from skfdr._study import Adjustment, Design, Target, _regression, regress, residual_value_counts


def design_of(rng, n_strata, n_covariates, n_tested, n=61):
    """A target of numbers, or of classes that make `n_tested` terms."""
    if n_tested == 1:
        target = Target.of_numbers(rng.normal(size=n))
    else:
        codes = rng.permutation(n) % (n_tested + 1)
        target = Target("classes", codes, codes, tuple(range(n_tested + 1)))
    return Design(target, Adjustment(rng.normal(size=(n, n_covariates)), np.arange(n) % n_strata))


def fit_of(X, design):
    with np.errstate(all="ignore"):
        return regress(Block(X), design)


@pytest.mark.parametrize("n_strata", [1, 4, 25])
@pytest.mark.parametrize("n_covariates", [0, 2, 11])
@pytest.mark.parametrize("n_tested", [1, 3])
def test_each_column_is_regressed_on_the_rows_that_it_has(rng, n_strata, n_covariates, n_tested):
    design = design_of(rng, n_strata, n_covariates, n_tested)
    gaps = rng.random((61, 30)) < rng.permutation(np.linspace(-0.3, 0.9, 30))
    X = np.asfortranarray(np.where(gaps, np.nan, rng.normal(size=(61, 30))))
    sums, left, y = _regression._residuals_by_column(X, design, 2)
    for j, (found, seen) in enumerate(zip(sums, ~gaps.T, strict=True)):
        whole = np.hstack([np.eye(n_strata)[design.adjustment.strata], design.terms])[seen]
        null = whole[:, : n_strata + n_covariates]
        leave = np.eye(seen.sum()) - null @ np.linalg.pinv(null, 1e-10)
        rank = np.linalg.matrix_rank(whole)
        assert found["df_effect"] == rank - np.linalg.matrix_rank(null)
        assert found["df_residual"] == seen.sum() - rank
        assert_allclose(found["mean"], X[seen, j].mean())
        compared = seen & (
            np.bincount(design.adjustment.strata, seen)[design.adjustment.strata] > 1
        )
        assert_array_equal(np.isnan([left[:, j], y[:, j]]), [~compared] * 2)

        u = leave @ X[seen, j] / found["scale"]
        v = leave @ whole[:, -1] if n_tested == 1 else whole @ np.linalg.pinv(whole, 1e-10) @ u
        assert_allclose(np.nan_to_num([left[seen, j], y[seen, j]]), [u, v], atol=1e-8)
        for name, values in ("x", u), ("y", v):
            powers = np.vander(values[compared[seen]], 5, increasing=True)
            assert_allclose(found[name], powers.sum(axis=0), atol=1e-8)
        unexplained = u - whole @ np.linalg.pinv(whole, 1e-10) @ u
        expected = u @ v, unexplained @ unexplained, u**2 @ (v**2 - leave @ v**2)
        assert_allclose(found[["product", "residual", "by_spread"]].item(), expected, atol=1e-8)


@pytest.mark.parametrize("n_strata", [1, 4, 35])
@pytest.mark.parametrize("n_tested", [1, 3])
@pytest.mark.parametrize("order", ["C", "F"])
def test_matrix_products_give_what_the_kernel_does(rng, n_strata, n_tested, order, monkeypatch):
    design, X = design_of(rng, n_strata, 6, n_tested), rng.lognormal(size=(61, 8)).copy(order)
    X[:4, [2, 5]] = X[:, 6] = np.nan
    X *= [1, 1e300, 1, 1e-300, -1, 1e300, 1, 1]

    def described():
        fit = fit_of(X, design)
        parts = residual_value_counts(Block(X), np.flatnonzero(fit.n_present), fit, design)
        parts = sorted(parts, key=lambda part: part[0][0])
        values = [np.repeat(t.values, t.counts.astype(int)) for _, *both in parts for t in both]
        return np.concatenate([*(field.ravel() for field in vars(fit).values()), *values])

    one_by_one = described()
    monkeypatch.setattr(_regression, "_residuals_by_column", _regression._residuals_by_products)
    assert_allclose(described(), one_by_one, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("unit", [2.0**-1070, 2.0**1020])
def test_the_ends_of_the_range_of_floats_are_rescaled(rng, unit):
    design, X = design_of(rng, 1, 2, 1), 1.0 * rng.integers(-15, 16, (61, 4))
    X[:3, :2] = np.nan
    plain, scaled = (fit_of(x, design) for x in (X, X * unit))
    assert_allclose(scaled.explained / scaled.residual, plain.explained / plain.residual)


def test_a_perfect_fit_on_a_few_of_many_rows_leaves_nothing(rng):
    y = np.sort(rng.normal(size=(200_000, 1)), axis=0)
    X = np.full((len(y), 8), np.nan)
    rows = rng.integers(len(y), size=(4, 8))
    X[rows, np.arange(8)] = 3 * y[rows, 0]
    design = Design(Target("continuous", y[:, 0], y[:, 0]), Adjustment.of(len(y)))
    assert_array_equal(_regression._fit_from_residuals(X, design).residual, 0)


def test_strata_may_leave_no_term_at_all(rng):
    strata, X = np.arange(60) % 3, rng.normal(size=(60, 2))
    X[0, 0] = np.nan
    fit = fit_of(X, Design(Target.of_numbers(1.0 * strata), Adjustment.of(60, strata=strata)))
    assert_array_equal([fit.df_effect, fit.df_residual], [[0, 0], [56, 57]])
