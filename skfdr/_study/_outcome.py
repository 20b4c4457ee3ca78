"""Models of the target, which give a second opinion where the samples are not exchangeable.

A covariate that raises the chance of a class, or a longer follow-up, makes some samples weigh more
than a permutation allows. The product of two residuals has mean zero if either model is right
(Shah and Peters 2020), so the p-value that stands is the larger of the two.
"""

from copy import copy
from typing import Protocol, Self

import numpy as np
from sklearn.linear_model import LogisticRegression

from skfdr._kernels import count_sum_tail, lattice_steps, outcome_sum_tail
from skfdr._matrices import (
    MOST_DENSE_LEVELS,
    Block,
    Terms,
    Values,
    indicators,
    is_sparse,
    to_dense,
    value_counts,
)
from skfdr._pvalues import NEGLIGIBLE_PVALUE, in_any_direction
from skfdr._study._adjustment import Adjustment, DenseBasis
from skfdr._study._cox import Cox
from skfdr._study._fit import TIE
from skfdr._study._patterns import CovariatePatterns
from skfdr._study._target import Target
from skfdr._typing import Floats

_ROWS_PER_PARAMETER = 3  # outside the largest class; with fewer, the model only echoes the target
_MOST_CLASSES = 20  # the model's cost grows with their square
# Where the covariates separate the classes, the fitted chances come from the prior, and the target
# strays far less than they say. Below this ratio of the two variances, the model is not used.
_SEPARATION = 0.6
_MOST_STEPS = 1000  # of the solver, which needs far fewer


class OutcomeModel(Protocol):
    """A model of the target alone, which is fitted once for all the features."""

    def score_test(self, samples: Block, target: Target, sign: int) -> Floats:
        """Return each column's p-value for adding it to the model."""


class CoxModel:
    """Cox's model of a survival target, whose score test allows for unequal follow-up.

    Attributes
    ----------
    residuals : ndarray of shape (n_samples,)
        The martingale residuals.
    """

    def __init__(self, target: Target, adjustment: Adjustment) -> None:
        self._adjustment = adjustment
        self._cox = Cox(target.given, _standardised(adjustment), adjustment.strata)
        self.residuals = self._cox.residuals

    def deviates(self, samples: Block) -> Floats:
        """Return the score test's signed normal deviate for each column."""
        deviates = np.empty(samples.n_columns)
        for places, part in samples.split():
            deviates[places], _, rest = self._cox.sparse_score_test(part.values)
            for some, dense in part.split(rest, dense=True):
                filled = self._adjustment.fill_missing(dense.dense())
                deviates[places[some]] = self._cox.score_test(filled)[0]
        return deviates

    def score_test(self, samples: Block, target: Target, sign: int) -> Floats:
        """Return the p-values that the deviates have if each sample's events are Poisson."""
        expected, tails = self._cox.expected, np.empty(samples.n_columns)
        for places, part in samples.split(dense=True):
            filled = self._adjustment.fill_missing(part.dense())
            z, residuals = self._cox.score_test(filled)
            side = sign or np.sign(z)
            score = side * z * np.sqrt(expected @ residuals**2)
            factors, means, dispersions = np.broadcast_arrays((side * residuals).T, expected, 0.0)
            step = np.minimum(lattice_steps(*value_counts(filled)), np.ptp(residuals, axis=0))
            tails[places] = count_sum_tail(factors, means, dispersions, score, step)
        return tails if sign else np.minimum(2 * tails, 1)


class LogisticModel:
    """A logistic or multinomial model of classes, whose score test has a saddlepoint tail.

    See Dey et al. (2017).

    Attributes
    ----------
    unusable : bool
        Whether the model cannot judge a feature: the covariates separate the classes, or the
        samples are so few (about thirty) that it could never give a small p-value.
    """

    def __init__(
        self, target: Target, adjustment: Adjustment, patterns: CovariatePatterns | None
    ) -> None:
        self._adjustment = adjustment
        # A comparison between groups may have a class that no group is in.
        _, self._first_rows, classes = np.unique(
            target.values, return_index=True, return_inverse=True
        )
        intercepts = to_dense(indicators(adjustment.strata, adjustment.n_strata))
        self._terms = terms = np.hstack([intercepts, _standardised(adjustment)])
        # Its default penalty is a standard normal prior on each log odds ratio per deviation, so
        # separation does no harm.
        model = LogisticRegression(solver="newton-cg", tol=1e-8, max_iter=_MOST_STEPS)
        self._chances = chances = model.fit(terms, classes).predict_proba(terms)
        observed = to_dense(indicators(classes, len(self._first_rows)))
        surprises = observed - chances

        # A feature's products with these give its slopes on the terms, and its residuals' scores.
        weighted = terms.T * (1 - (chances**2).sum(axis=1))
        to_slopes = weighted.T @ np.linalg.pinv(weighted @ terms, TIE, hermitian=True)
        self._weights = np.hstack([to_slopes, surprises - to_slopes @ (terms.T @ surprises)])
        covariance = np.diag(chances.sum(axis=0)) - chances.T @ chances
        # The covariance is singular, and in a tall study rounding hides that from pinv's cut-off.
        self._precision = np.linalg.pinv(covariance, TIE, hermitian=True)

        strays_little = (surprises**2).sum() < _SEPARATION * (chances * (1 - chances)).sum()
        # No p-value of the model's is much below the chance that it gives the whole target.
        too_coarse = np.log(chances[observed > 0]).sum() > np.log(NEGLIGIBLE_PVALUE)
        self.unusable = bool(strays_little or too_coarse)
        self._use_patterns(patterns)

    def with_patterns(self, patterns: CovariatePatterns) -> Self:
        """Return the model that takes the zeros of a sparse column together by other patterns."""
        other = copy(self)
        other._use_patterns(patterns)
        return other

    def _use_patterns(self, patterns: CovariatePatterns | None) -> None:
        self._patterns = patterns
        if patterns is not None:
            self._pattern_terms = patterns.mean(self._terms)
            self._pattern_weights = patterns.sizes * patterns.mean(self._weights)
            self._chances_by_owner = np.vstack([patterns.mean(self._chances), self._chances])

    def score_test(self, samples: Block, target: Target, sign: int) -> Floats:
        """Return each column's p-value against the classes, or a `target` that numbers them."""
        pvalues, rest = np.empty(samples.n_columns), np.arange(samples.n_columns)
        samples = Block(samples.values)  # to this model, a filled-in value is like any other
        if self._patterns is not None and (found := self._patterns.project(samples)):
            served, projected = found
            rest = np.setdiff1d(rest, served)
            parts = self._patterns.sparse_parts(samples.take(served), projected.moments.scale)
            for places, x, _ in parts:
                pvalues[served[places]] = self.pvalues(x, target, sign)
        for places, part in samples.split(rest, dense=True):
            filled = self._adjustment.fill_missing(part.dense())
            pvalues[places] = self.pvalues(filled, target, sign)
        return pvalues

    def pvalues(
        self, x: Values, target: Target, sign: int, offsets: Floats | None = None
    ) -> Floats:
        """Test complete columns. Sparse ones may stand for `x` less `offsets` in each pattern."""
        n_samples = x.shape[0]
        spacing = lattice_steps(*value_counts(x))  # before the residuals take up memory too
        products = (x.T @ self._weights).T
        if offsets is not None:
            products -= self._pattern_weights.T @ offsets
        slopes, scores = np.split(products, [self._terms.shape[1]])
        if self._patterns is not None and is_sparse(x):
            fitted = self._pattern_terms @ slopes + (0 if offsets is None else offsets)
            residuals, counts, owners = self._patterns.residuals(x, fitted)
            chances = self._chances_by_owner
        else:
            residuals = (-slopes.T @ self._terms.T).T
            residuals += x
            counts = np.broadcast_to(1.0, x.shape)
            owners = np.broadcast_to(np.arange(n_samples)[:, np.newaxis], x.shape)
            chances = self._chances

        # Each class gets a number: the target's own, or what best tells the classes apart.
        if target.n_classes > 2:
            numbers, df1 = self._precision @ scores, len(scores) - 1.0
        else:
            given = target.values[self._first_rows, np.newaxis].astype(np.float64)
            side = np.full(x.shape[1], sign) if sign else np.sign((given * scores).sum(axis=0))
            numbers, df1 = given * side, 1.0
        spacing = np.minimum(spacing, np.ptp(residuals, axis=0))  # batches make no lattice
        step = spacing * np.ptp(numbers, axis=0) / (len(numbers) - 1)
        observed = (numbers * scores).sum(axis=0)
        summands = residuals.T, counts.T, owners.T.astype(np.intp, copy=False)
        tail = outcome_sum_tail(*summands, chances, numbers.T.copy(), observed, step)
        if sign:
            return tail
        return in_any_direction(tail, np.full(len(tail), df1), np.full(len(tail), 1.0 * n_samples))


def needs_logistic_model(target: Target, adjustment: Adjustment) -> bool:
    """Say whether the target is classes beside covariates, and its model can be fitted."""
    if target.kind != "classes" or not adjustment.has_covariates:
        return False
    sizes = np.bincount(target.values)
    n_parameters = adjustment.n_terms * (len(sizes) - 1)
    enough_samples = sizes.sum() - sizes.max() >= _ROWS_PER_PARAMETER * n_parameters
    few_classes = 1 < np.count_nonzero(sizes) <= _MOST_CLASSES
    few_terms = adjustment.n_strata <= MOST_DENSE_LEVELS and isinstance(
        adjustment.basis, DenseBasis
    )
    return bool(enough_samples and few_classes and few_terms)


def numeric_covariates(covariates: Terms) -> list[Floats]:
    """Return the columns that take more than two values, and so have room for a curve."""
    candidates = np.flatnonzero((covariates != 0).sum(axis=0) > (covariates == 1).sum(axis=0))
    columns = (to_dense(covariates[:, [j]])[:, 0] for j in candidates)
    return [x for x in columns if len(np.unique(x)) > 2]


def _standardised(adjustment: Adjustment) -> Floats:
    """Return uncorrelated covariates with variance 1."""
    n = len(adjustment.strata)
    if not isinstance(adjustment.basis, DenseBasis):
        # Large categories are too many terms to fit, and are left to the residuals.
        numbers = np.column_stack([np.zeros(n), *numeric_covariates(adjustment.covariates)])
        adjustment = Adjustment(numbers, adjustment.strata)
    return np.asarray(adjustment.basis.written_out() * np.sqrt(n))
