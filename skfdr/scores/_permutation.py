"""Permutation p-values for any statistic."""

from dataclasses import replace
from typing import Any

import numpy as np

from skfdr.data._study import Study
from skfdr.data._target import Target
from skfdr.resampling._engine import marginal_pvalues
from skfdr.resampling._permutations import draw_seed
from skfdr.resampling._statistics import Projection, Statistic
from skfdr.scores._base import Result, Score
from skfdr.scores._functions import Function, ScoreFunc, get_score


class Permutation(Score):
    """Permutation p-values for a test, or for a function that gives scores alone.

    A p-value is ``(b + 1) / (B + 1)``, where b of B permutations score at least as high as the
    data. It is valid whenever the samples are exchangeable. A feature stops at its 50th such
    permutation (Besag and Clifford 1991), so only the promising ones cost all B.

    Parameters
    ----------
    statistic : str, Score or callable, default="auto"
        A test, or a function ``(X, y) -> scores`` in which higher is stronger.
    n_resamples : int, default=9999
        B. A design that has no more permutations is enumerated. To find a lone feature among m
        at level alpha, it must exceed ``m / alpha``.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the permutations.

    Examples
    --------
    >>> from skfdr.scores import Permutation
    >>> def gap(X, y):
    ...     return X[y == 1].min(axis=0) - X[y == 0].max(axis=0)
    >>> Permutation(gap)([[1], [2], [3], [5], [6], [7]], [0, 0, 0, 1, 1, 1])
    (array([2.]), array([0.05]))
    """

    def __init__(
        self, statistic: ScoreFunc = "auto", *, n_resamples: int = 9999, random_state: Any = 0
    ) -> None:
        self.statistic = statistic
        self.n_resamples = n_resamples
        self.random_state = random_state

    @property
    def _inner(self) -> Score:
        score = get_score(self.statistic)
        return Function(score.func, needs_pvalues=False) if isinstance(score, Function) else score

    @property
    def takes(self) -> frozenset[str]:  # type: ignore[override]
        """What the statistic takes, and what permuting makes valid for any statistic."""
        return self._inner.takes | {"strata", "variance weights"}

    def read_target(self, column: Any, name: str) -> Target:
        return self._inner.read_target(column, name)

    def permutable(self, study: Study) -> Statistic:
        return self._inner.permutable(self._as_seen(study))

    def test(self, study: Study) -> Result:
        scores, _, effect_sizes, _ = self._inner.test(self._as_seen(study))
        statistic = self.permutable(study)
        if isinstance(statistic, Projection):
            statistic = replace(statistic, dtype=np.float64)
        seed = draw_seed(self.random_state)
        pvalues, size = marginal_pvalues(study, statistic, self.n_resamples, seed)
        pvalues[np.isnan(scores)] = np.nan
        return Result(scores, pvalues, effect_sizes, 1 / (size + 1))

    def _as_seen(self, study: Study) -> Study:
        return study if "strata" in self._inner.takes else replace(study, strata=None)
