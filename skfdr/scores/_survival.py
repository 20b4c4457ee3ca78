"""The log-rank test."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse, special

from skfdr._matrices import Tile, is_sparse, rescale, to_dense
from skfdr._study import ROUNDING, Cox, Kind, Study, dense_parts, survival_fields
from skfdr._typing import Array, Floats
from skfdr.scores._base import ClassicalScore
from skfdr.scores._grounds import Obstacle, obstacles_in
from skfdr.scores._result import Result
from skfdr.scores._table import register
from skfdr.scores._tails import sided


@register
class LogRank(ClassicalScore):
    """The score test of a Cox model with one feature; the log-rank test for a binary one.

    `y` is a structured array of whether the event was seen and the time, as in scikit-survival.
    Tied times are handled exactly. The score is chi-squared, and the effect size is the one-step
    estimate of the log hazard ratio per unit of the feature.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that raise the hazard.
    calibrated : bool, default=False
        Whether to give the p-value of a permutation test in place of the classical one. That holds
        for features of any shape, if the samples are interchangeable where a feature is null.

    See Also
    --------
    Auto : Takes survival times with covariates too.

    References
    ----------
    Peto and Peto (1972). Asymptotically efficient rank invariant test procedures. Journal of the
    Royal Statistical Society, Series A 135, 185.

    Cox (1972). Regression models and life-tables. Journal of the Royal Statistical Society, Series
    B 34, 187.
    """

    name = "logrank"
    targets = ("survival",)
    takes = frozenset({"group means", "variance weights"})

    def test_classical(self, study: Study) -> Result:
        risk_sets = _RiskSets(study.target.given)
        parts = study.X.map_columns(lambda x, _: risk_sets.test(x), study.workers, as_stored=True)
        chi2, effect, obstacles = np.hstack(parts)
        result = sided(chi2, special.chdtrc(1, chi2), effect, self.alternative)
        return result.pointing(0, obstacle=obstacles)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        return "log hazard ratio per unit of the feature"


class _RiskSets:
    """The samples in order of time."""

    def __init__(self, records: Array) -> None:
        self._event, time = survival_fields(records)
        # Latest first, so that a running sum covers those who are still at risk.
        moment = np.unique(-time, return_inverse=True)[1]
        self._leaving = sparse.csr_array((np.ones(len(time)), (moment, np.arange(len(time)))))
        self._failing = self._leaving @ sparse.diags_array(1.0 * self._event)
        self._records = records

    @cached_property
    def _cox(self) -> Cox:
        n = len(self._records)
        return Cox(self._records, np.empty((n, 0)), np.zeros(n, np.intp))

    def test(self, tile: Tile) -> Floats:
        """Return rows of chi-squared, one-step estimates of the log hazard ratio, and obstacles."""
        if not is_sparse(tile):
            return self._test_dense(to_dense(tile))
        z, effects, rest = self._cox.stored_test(tile)
        found = np.array([z * z, effects, np.where(np.isnan(z), Obstacle.CONSTANT, 0)])
        for columns, x in dense_parts(tile, rest):
            found[:, columns] = self._test_dense(x)
        return found

    def _test_dense(self, x: Floats) -> Floats:
        d, _shift, scale = rescale(x)
        present = 1.0 * ~np.isnan(d)
        d = np.nan_to_num(d)
        at_risk, sums, squares = (np.cumsum(self._leaving @ a, axis=0) for a in (present, d, d * d))
        events = self._failing @ present
        mean, mean_square = sums / np.maximum(at_risk, 1), squares / np.maximum(at_risk, 1)
        # The events at a time are a draw without replacement from those at risk.
        weights = events * (at_risk - events) / np.maximum(at_risk - 1, 1)
        u = self._event @ d - (events * mean).sum(axis=0)
        v = (weights * (mean_square - mean**2)).sum(axis=0)
        v[v <= ROUNDING * (weights * mean_square).sum(axis=0)] = np.nan
        return np.array([u * u / v, u / v / scale, obstacles_in(x, np.isnan(v))])
