"""Functions of the covariates that a model may need: splines, jumps, products, and an index."""

from itertools import combinations
from math import comb, prod

import numpy as np
from scipy.interpolate import CubicSpline

from skfdr._matrices import Block, Terms, normal_scores
from skfdr._study._adjustment import Adjustment, DenseBasis
from skfdr._study._fit import TIE, shape_from_sums, sums_of_powers
from skfdr._study._outcome import numeric_covariates
from skfdr._typing import Floats

_HEAP = 0.1  # the share of rows from which one value may be a state of its own, as 0 pack-years is
_SKEWED = 1  # a skewness, below which an amount is nearly a straight line in its logarithm

MOST_PRODUCT_TERMS = 100  # a feature with missing values costs the square of the number of terms
_MOST_PAIRS = 45  # of covariates, whose products are tested: all those of ten

_INDEX_STEPS = 20  # after these, the curve hardly fits any better
_WORTH_A_STEP = 0.1  # of the squared error of one sample
_INDEX_DECIMALS = 9  # in deviations; sums that differ only by rounding must not get a knot each


# One covariate


def curve(x: Floats, count: int) -> Floats:
    """Return up to `count` terms to go with a straight line in `x`."""
    return natural_splines(x, _knots(x, count))[:, 1:-1]  # the ends are in the straight line


def natural_splines(x: Floats, knots: Floats) -> Floats:
    """Return a natural cubic spline for each knot, which is 1 there and 0 at the others."""
    splines = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    return np.asarray(splines(np.clip(x, knots[0], knots[-1])))


def _knots(x: Floats, count: int) -> Floats:
    distinct = np.unique(x)  # so that the knots do not all fall on a common value, such as 0
    return np.quantile(distinct, np.linspace(0, 1, min(count + 2, len(distinct))))


def jump(x: Floats) -> Floats:
    """Return a term for the commonest value of `x`, or no term if few rows share it."""
    values, counts = np.unique(x, return_counts=True)
    if counts.max() <= max(_HEAP * len(x), 1):
        return np.empty((len(x), 0))
    return np.asarray(x[:, np.newaxis] == values[counts.argmax()], dtype=float)


def unskewed(x: Floats) -> Floats:
    """Return the normal scores of a skewed `x`, which stand for its logarithm; else no term."""
    column = x[:, np.newaxis]
    skewness = shape_from_sums(sums_of_powers(column, np.ones_like(column)))[0, 0]
    if abs(skewness) < _SKEWED:
        return np.empty((len(x), 0))
    return normal_scores(Block(column)).dense()


# Products


def factors_of(terms: Terms) -> Floats:
    """Return what a covariate enters a product with, as uncorrelated columns of variance 1.

    A skewed number may act through its values or through their logarithm.
    """
    if not isinstance(terms, np.ndarray):  # a category of many levels has too many products
        return np.empty((terms.shape[0], 0))
    terms = np.hstack([terms, *(unskewed(x) for x in numeric_covariates(terms))])
    factors = DenseBasis(terms - terms.mean(axis=0), terms).vectors * np.sqrt(len(terms))
    return np.where(np.abs(factors) > TIE, factors, 0)  # lest a product be all rounding


def products(factors: list[Floats]) -> Floats:
    """Return every product of one column from each of the `factors`."""
    terms = factors[0]
    for factor in factors[1:]:
        terms = (terms[:, :, np.newaxis] * factor[:, np.newaxis, :]).reshape(len(factor), -1)
    return terms


def sets_to_multiply(
    factors: list[Floats], size: int, residuals: Floats
) -> tuple[list[tuple[int, ...]], int]:
    """Return sets of `size` covariates whose products are worth a test, and all the sets' terms.

    Of pairs, those are the ones that go most with the targets' `residuals`. Of larger sets, they
    are the ones with the fewest terms.
    """
    usable = [k for k, factor in enumerate(factors) if factor.shape[1]]
    if size > 2 and comb(len(usable), size) > MOST_PRODUCT_TERMS:
        return [], 0
    n_terms = {}
    for members in combinations(usable, size):
        count = prod(factors[k].shape[1] for k in members)
        if count <= MOST_PRODUCT_TERMS:
            n_terms[members] = count
    sets = sorted(n_terms, key=lambda members: n_terms[members])
    if size > 2:
        totals = np.cumsum([n_terms[members] for members in sets])
        sets = sets[: np.searchsorted(totals, MOST_PRODUCT_TERMS, side="right")]
    elif len(sets) > _MOST_PAIRS:
        strength = _strength_of_pairs(factors, residuals)
        sets = sorted(sets, key=lambda pair: -strength[pair])[:_MOST_PAIRS]
    return sets, sum(n_terms.values())


def _strength_of_pairs(factors: list[Floats], residuals: Floats) -> Floats:
    """Rate all the pairs at once, by about the deviate that a test of their products would have."""
    columns, widths = np.hstack(factors), np.array([factor.shape[1] for factor in factors])
    squares = np.zeros((columns.shape[1], columns.shape[1]))
    for residual in residuals.T:
        squares += np.square((columns.T * residual) @ columns) / (residual @ residual)
    owners = np.repeat(np.eye(len(factors)), widths, axis=0)
    df = np.maximum(np.outer(widths, widths) * residuals.shape[1], 1)
    return np.asarray((owners.T @ squares @ owners - df) / np.sqrt(df))


# An index: a weighted sum of the terms


def single_index(y: Floats, index: Floats, adjustment: Adjustment, count: int) -> Floats:
    """Improve an `index`, so that a curve of it with `count` terms fits the column `y` best.

    This is projection pursuit with one term (Friedman and Stuetzle 1981). Each step fits the curve,
    and moves the index along the gradient of the squared error and along its own last move.
    """
    best, least_error, move = index, np.inf, np.empty((len(y), 0))
    for _ in range(_INDEX_STEPS):
        x = standard_scores(index)
        knots = _knots(x, count)
        splines = natural_splines(x, knots)
        heights = np.linalg.lstsq(splines, y, rcond=None)[0]
        errors = y - splines @ heights
        error = np.square(errors).sum()
        if not error < least_error * (1 - _WORTH_A_STEP / len(y)):
            break
        best, least_error = index, error
        slopes = CubicSpline(knots, heights, bc_type="natural")(x, 1) / index.std()
        directions = np.hstack([adjustment.fitted(slopes * errors), move])
        sizes = np.linalg.lstsq(np.hstack([slopes * directions, splines]), errors, rcond=None)[0]
        move = directions @ sizes[: directions.shape[1]]
        index = index + move
    return best


def standard_scores(index: Floats) -> Floats:
    """Return a column's standard scores as a vector, without the noise of rounding."""
    return np.asarray(np.round((index - index.mean()) / index.std(), _INDEX_DECIMALS)[:, 0])
