"""The log-rank test."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from skfdr._matrices import Block, is_sparse, rescale
from skfdr._study import ROUNDING, Cox, Kind, Study, signs_of, survival_fields
from skfdr._typing import Array, Floats
from skfdr.scores._base import Score, register
from skfdr.scores._result import Obstacle, Result, obstacles_of_values


@register
class LogRank(Score):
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

    def __init__(self, *, alternative: str = "two-sided", calibrated: bool = False) -> None:
        self.alternative = alternative
        self.calibrated = calibrated

    def test(self, study: Study) -> Result:
        risk_sets = _RiskSets(study.target.given)
        chi2, effects, obstacles = np.hstack(
            study.samples.map_blocks(risk_sets.test, study.workers)
        )
        result = Result.of_statistic(chi2, special.chdtrc(1, chi2), effects, self._sign)
        result = replace(result, side=signs_of(effects), obstacle=obstacles)
        return self._with_calibration(study, result)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        return "log hazard ratio per unit of the feature"


class _RiskSets:
    """The samples in order of time."""

    def __init__(self, records: Array) -> None:
        self._event, time = survival_fields(records)
        # Latest first, so that a running sum covers those who are still at risk.
        moment = np.unique(-time, return_inverse=True)[1]
        self._leaving = sparse.csr_array((np.ones(len(time)), (moment, np.arange(len(time)))))
        self._failing = self._leaving @ sparse.diags_array(self._event.astype(float))
        self._records = records

    @cached_property
    def _cox(self) -> Cox:
        n = len(self._records)
        return Cox(self._records, np.empty((n, 0)), np.zeros(n, np.intp))

    def test(self, block: Block) -> Floats:
        """Return rows of chi-squared, one-step estimates of the log hazard ratio, and obstacles."""
        if not is_sparse(block.values):
            return self._test_dense(block.dense())
        z, effects, rest = self._cox.sparse_score_test(block.values)
        found = np.array([z * z, effects, np.where(np.isnan(z), Obstacle.CONSTANT, 0)])
        for places, part in block.split(rest, dense=True):
            found[:, places] = self._test_dense(part.dense())
        return found

    def _test_dense(self, x: Floats) -> Floats:
        d, _shift, scale = rescale(x)
        present = (~np.isnan(d)).astype(float)
        d = np.nan_to_num(d)
        at_risk, sums, squares = (np.cumsum(self._leaving @ a, axis=0) for a in (present, d, d * d))
        events = self._failing @ present
        mean, mean_square = sums / np.maximum(at_risk, 1), squares / np.maximum(at_risk, 1)
        # The events at a time are a draw without replacement from those at risk.
        weights = events * (at_risk - events) / np.maximum(at_risk - 1, 1)
        u = self._event @ d - (events * mean).sum(axis=0)
        v = (weights * (mean_square - mean**2)).sum(axis=0)
        v[v <= ROUNDING * (weights * mean_square).sum(axis=0)] = np.nan
        return np.array([u * u / v, u / v / scale, obstacles_of_values(Block(x), np.isnan(v))])
