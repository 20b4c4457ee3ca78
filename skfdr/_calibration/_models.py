"""Step 5: a model of the target, as a second opinion where its samples are not interchangeable.

A covariate that raises the chance of a class, or a longer follow-up, makes some samples weigh more
than a permutation allows. The product of two residuals has mean zero if either model is right
(Shah and Peters 2020), so the p-value that stands is the larger of the two.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np
from sklearn.linear_model import LogisticRegression

from skfdr._calibration._classical import in_any_direction
from skfdr._calibration._correlations import Correlations
from skfdr._calibration._pooled import NEGLIGIBLE_PVALUE
from skfdr._kernels import count_sum_tail, lattice_steps, outcome_sum_tail
from skfdr._matrices import MOST_DENSE_LEVELS, Matrix, Tile, indicators, is_sparse, tally, to_dense
from skfdr._study import (
    TIE,
    Cells,
    Cox,
    DenseBasis,
    Design,
    Study,
    Target,
    dense_parts,
    fill_gaps,
    numeric_covariates,
)
from skfdr._typing import Floats, Ints

_ROWS_PER_PARAMETER = 3  # outside the largest class; with fewer, the model only echoes the target
_MOST_CLASSES = 20  # the model's cost grows with their square
_PRIOR_PRECISION = 1.0  # on each log odds ratio per deviation, so that separation does no harm
# Where the covariates separate the classes, the fitted chances come from the prior, and the target
# strays far less than they say. Below this ratio of the two variances, the model is not used.
_SEPARATION = 0.6
_MOST_STEPS = 1000


class TargetModel(Protocol):
    """Judges features, which may have gaps."""

    def bounded(self, statistic: Correlations, X: Matrix, target: Target) -> Correlations:
        """Return the correlations, no larger than the model makes of them."""
        return statistic

    def least_pvalues(self, tile: Tile, target: Target, sign: int) -> Floats:
        """Return the least that each p-value may be, against one form of the target."""


def model_target(study: Study, cells: Cells | None) -> tuple[Target, TargetModel | None]:
    """Return the target to permute, and a model of it if it needs one."""
    target = study.target
    if target.kind == "survival":
        model = _Hazards(study)
        return replace(target, values=model.cox.residuals) if study.adjusted else target, model
    if (
        target.kind != "classes"
        or study.covariates is None
        or not numeric_covariates(study.covariates)
    ):
        return target, None
    design, counts = study.design, np.bincount(target.values)
    n_parameters = (design.covariate_basis.rank + design.n_strata) * (len(counts) - 1)
    enough = counts.sum() - counts.max() >= _ROWS_PER_PARAMETER * n_parameters
    small = 1 < np.count_nonzero(counts) <= _MOST_CLASSES and design.n_strata <= MOST_DENSE_LEVELS
    if enough and small and isinstance(design.covariate_basis, DenseBasis):
        chances = _Chances(study, cells)
        return target, None if chances.separates else chances
    return target, None


class _Hazards(TargetModel):
    """Cox's score test, whose variance holds even where follow-up depends on the feature."""

    def __init__(self, study: Study) -> None:
        self._design = study.design
        self.cox = Cox(study.target.given, _standardised(study.design), study.design.strata)

    def bounded(self, statistic: Correlations, X: Matrix, target: Target) -> Correlations:
        if target.kind != "survival":
            return statistic
        z = np.concatenate([self._deviates(tile) for _, tile in X.tiles()])
        most = np.abs(z) / np.sqrt(statistic.fit.df_residual + 1)
        return statistic._replace(r=np.copysign(np.fmin(np.abs(statistic.r), most), statistic.r))

    def least_pvalues(self, tile: Tile, target: Target, sign: int) -> Floats:
        """Take the tail that the deviate has if each sample's events are a Poisson count."""
        if target.kind != "survival":
            return np.zeros(tile.shape[1])
        return np.concatenate([self._pvalues(x, sign) for x in self._filled(tile)])

    def _deviates(self, tile: Tile) -> Floats:
        z, _, rest = self.cox.stored_test(tile)
        for columns, x in dense_parts(tile, rest):
            z[columns] = self.cox.score_test(fill_gaps(x, self._design))[0]
        return z

    def _filled(self, tile: Tile) -> Iterator[Floats]:
        return (fill_gaps(x, self._design) for _, x in dense_parts(tile))

    def _pvalues(self, filled: Floats, sign: int) -> Floats:
        expected = self.cox.expected
        z, left = self.cox.score_test(filled)
        side = sign or np.sign(z)
        t = side * z * np.sqrt(expected @ left**2)
        factors, means, dispersions = np.broadcast_arrays((side * left).T, expected, 0.0)
        step = np.minimum(lattice_steps(*tally(filled)), np.ptp(left, axis=0))
        tail = count_sum_tail(factors, means, dispersions, t, step)
        return tail if sign else np.minimum(2 * tail, 1)


class _Chances(TargetModel):
    """The score test of a logistic or multinomial model, by a saddlepoint (Dey et al. 2017)."""

    def __init__(self, study: Study, cells: Cells | None) -> None:
        self._design = design = study.design
        # A comparison between groups may have a class that no group is in.
        _, self._first_rows, classes = np.unique(
            study.target.values, return_index=True, return_inverse=True
        )
        intercepts = to_dense(indicators(design.strata, design.n_strata))
        terms = np.hstack([intercepts, _standardised(design)])
        observed = to_dense(indicators(classes, len(self._first_rows)))
        self._chances = chances = _multinomial(terms, classes)
        weighted = terms.T * (1 - (chances**2).sum(axis=1))
        explain = weighted.T @ np.linalg.pinv(weighted @ terms, hermitian=True)
        surprises = observed - chances
        # A feature's products with these give its slopes on the terms, and its residuals' scores.
        self._weights = np.hstack([explain, surprises - explain @ (terms.T @ surprises)])
        self.separates = (surprises**2).sum() < _SEPARATION * (chances * (1 - chances)).sum()
        # No p-value of the model's is much below the chance that it gives the whole target.
        self.separates |= np.log(chances[observed > 0]).sum() > np.log(NEGLIGIBLE_PVALUE)
        covariance = np.diag(chances.sum(axis=0)) - chances.T @ chances
        # It is singular, and in a tall study rounding hides that from the default cut-off.
        self._precision = np.linalg.pinv(covariance, TIE, hermitian=True)
        self._terms, self._cells = terms, cells
        if cells is not None:
            self._mean_terms, self._table = cells.mean(terms), cells.table(chances)

    def least_pvalues(self, tile: Tile, target: Target, sign: int) -> Floats:
        pvalues = np.empty(tile.shape[1])
        for columns, values in self._cells.parts(tile) if self._cells else dense_parts(tile):
            x = values if is_sparse(values) else fill_gaps(values, self._design)
            pvalues[columns] = self._pvalues(x, target, sign)
        return pvalues

    def _pvalues(self, x: Tile, target: Target, sign: int) -> Floats:
        spacing = lattice_steps(*tally(x))  # before the residuals take up memory too
        coefficients, sums = np.split((x.T @ self._weights).T, [self._terms.shape[1]])
        if self._cells is not None and is_sparse(x):
            left, counts, rows = self._cells.entries(x, self._mean_terms @ coefficients)
            chances = self._table
        else:
            left = (-coefficients.T @ self._terms.T).T
            left += x
            _, counts, rows = np.broadcast_arrays(left, 1.0, np.arange(x.shape[0])[:, np.newaxis])
            chances = self._chances
        # Each class gets a number: the target's own, or what best tells the classes apart.
        several = target.n_classes > 2
        if several:
            numbers = self._precision @ sums
        else:
            given = target.values[self._first_rows, np.newaxis]
            numbers = given * np.where(sign, sign, np.sign((given * sums).sum(axis=0)))
        spacing = np.minimum(spacing, np.ptp(left, axis=0))  # batches make no lattice
        step = spacing * np.ptp(numbers, axis=0) / (len(numbers) - 1)
        t = (numbers * sums).sum(axis=0)
        terms = left.T, counts.T, rows.T.astype(np.intp, copy=False)
        tail = outcome_sum_tail(*terms, chances, 1.0 * numbers.T, t, step)
        df1 = np.full(len(tail), len(numbers) - 1.0 if several else 1.0)
        n = np.full(len(tail), float(x.shape[0]))
        return tail if sign else in_any_direction(tail, df1, n)


def _standardised(design: Design) -> Floats:
    """Return uncorrelated covariates with variance 1."""
    basis = design.covariate_basis
    if isinstance(basis, DenseBasis):
        return np.asarray(basis.combine(np.eye(basis.rank)) * np.sqrt(len(design.strata)))
    # Large categories are too many terms to fit, and are left to the residuals.
    numbers = np.transpose([np.zeros(len(design.strata)), *numeric_covariates(design.covariates)])
    return _standardised(replace(design, covariates=numbers))


def _multinomial(terms: Floats, classes: Ints) -> Floats:
    """Return each sample's fitted chance of each class."""
    model = LogisticRegression(
        C=1 / _PRIOR_PRECISION, solver="newton-cg", tol=1e-8, max_iter=_MOST_STEPS
    )
    return np.asarray(model.fit(terms, classes).predict_proba(terms))
