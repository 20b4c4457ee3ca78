"""Permutation p-values for any statistic."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skfdr._checks import check_choice
from skfdr._inputs import Column
from skfdr._study import Adjustment, Kind, Study, Target, warn_if_noise_differs
from skfdr._typing import Floats, Seed
from skfdr.exceptions import InputWarning, warn
from skfdr.resampling import Projection, Statistic, draw_seed, marginal_pvalues
from skfdr.scores._base import SIGNS, Score
from skfdr.scores._categories import count_categories
from skfdr.scores._functions import Function, ScoreFunc, get_score
from skfdr.scores._result import Result


class Permutation(Score):
    """Permutation p-values for a test, or for a function that gives scores alone.

    A p-value is ``(b + 1) / (B + 1)``, where b of B permutations score at least as high as the
    data. It is valid whenever the samples are exchangeable. A feature stops at its 50th such
    permutation (Besag and Clifford 1991), so only the promising ones cost all B.

    Parameters
    ----------
    statistic : str, Score or callable, default="auto"
        A test, or a function ``(X, y) -> scores``.
    n_resamples : int, default=9999
        B. A design that has no more permutations is enumerated. To find a lone feature among m
        at level alpha, it must exceed ``m / alpha``.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the permutations.
    alternative : {"two-sided", "greater", "less"}, optional
        Which side of a function's signed scores is evidence. By default a function is judged by
        its p-values if it gives any, and else a higher score is stronger.

    See Also
    --------
    Auto : Gives permutation p-values without permuting.

    References
    ----------
    Besag and Clifford (1991). Sequential Monte Carlo p-values. Biometrika 78, 301.

    Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels.
    Journal of Business & Economic Statistics 1, 292.

    Examples
    --------
    >>> from skfdr.scores import Permutation
    >>> def gap(X, y):
    ...     return X[y == 1].min(axis=0) - X[y == 0].max(axis=0)
    >>> Permutation(gap)([[1], [2], [3], [5], [6], [7]], [0, 0, 0, 1, 1, 1])
    (array([2.]), array([0.05]))
    """

    alternative: str | None = None  # the pickles of 0.1.0 have none

    def __init__(
        self,
        statistic: ScoreFunc = "auto",
        *,
        n_resamples: int = 9999,
        random_state: Seed = 0,
        alternative: str | None = None,
    ) -> None:
        self.statistic = statistic
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.alternative = alternative

    @property
    def _inner(self) -> Score:
        score = get_score(self.statistic)
        return Function(score.func, needs_pvalues=False) if isinstance(score, Function) else score

    @property
    def takes(self) -> frozenset[str]:  # type: ignore[override]
        """What the statistic takes, and what permuting makes valid for any statistic."""
        return self._inner.takes | {"strata", "variance weights"}

    @property
    def is_calibrated(self) -> bool:
        return True

    @property
    def columnwise(self) -> bool:  # type: ignore[override]
        """As the statistic is."""
        return self._inner.columnwise

    @property
    def skips_empty(self) -> bool:
        return self._inner.skips_empty

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self._inner.kinds

    def read_target(self, column: Column, name: str) -> Target:
        return self._inner.read_target(column, name)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        return self._inner.effect_name(labels, kind)

    @property
    def title(self) -> str:
        return self._inner.title

    def check_permutable(self) -> None:
        self._inner.check_permutable()

    def permutable(self, study: Study) -> Statistic:
        check_choice(self.alternative, "alternative", (None, *SIGNS))
        inner, study = self._inner, self._as_seen(study)
        if self.alternative is None:
            return inner.permutable(study)
        if not isinstance(inner, Function) or inner.equivalent is not None:
            raise ValueError(
                f"alternative is for the signed scores of a function. Set it on the test itself, "
                f"as in Permutation(Anova(alternative={self.alternative!r}))."
            )
        return inner.permutable(study, SIGNS[self.alternative])

    def joint(self, study: Study, pvalues: Floats) -> Statistic:
        return self.permutable(study)

    def test(self, study: Study) -> Result:
        self.check_permutable()
        sizes = study.design.group_sizes
        if sizes is not None:  # noisier means are not exchangeable with the others
            warn_if_noise_differs(study.target, sizes)
        if study.design.averaging is not None and "group means" not in self._inner.takes:
            self._refuse_means_of_codes(study)
        observed = self._inner.test(self._as_seen(study))
        if self.alternative is None and np.isnan(observed.pvalues).all():
            self._warn_if_signed(self._as_seen(study), observed.scores)
        statistic = self.permutable(study)
        if isinstance(statistic, Projection):
            statistic = replace(statistic, dtype=np.float64)
        seed = draw_seed(self.random_state)
        pvalues, size = marginal_pvalues(study, statistic, self.n_resamples, seed)
        pvalues[np.isnan(observed.scores)] = np.nan
        return replace(observed, pvalues=pvalues, least_pvalue=1 / (size + 1), interval=None)

    def _refuse_means_of_codes(self, study: Study) -> None:
        if "categories" not in self._inner.takes:
            return
        as_codes = replace(study, categorical=np.ones_like(study.categorical))
        several = count_categories(as_codes)[0] > 2
        if several.any():
            raise ValueError(
                f"A group's rows count once, by their mean, which {self._inner!r} cannot take of "
                f"the categories in column {study.X.label(int(several.argmax()))}. Pass them as "
                "text or as a pandas category, to Permutation('auto')."
            )

    def _warn_if_signed(self, study: Study, scores: Floats) -> None:
        if not (scores < 0).any():
            return
        # Where every effect is negative, only the reversed target shows the other sign.
        order = np.argsort(study.target.values, kind="stable")
        mirror = order[::-1][np.argsort(order)]
        design = replace(study.design, target=study.target.take(mirror))
        mirrored = replace(study, design=design)
        if (scores > 0).any() or (self._inner.test(mirrored).scores > 0).any():
            warn(
                f"{self._inner!r} gives scores of both signs, and only high ones count as "
                "evidence. Pass alternative='two-sided' to Permutation to find negative effects "
                "too, or 'greater' or 'less' for one side.",
                InputWarning,
            )

    def _as_seen(self, study: Study) -> Study:
        """Hide the strata from a statistic that cannot take them. The permutations keep to them."""
        sees_strata = self._inner.takes & {"strata", "groups as given", "covariates"}
        if sees_strata or not study.design.adjusted:
            return study
        design = replace(study.design, adjustment=Adjustment.of(study.design.n_samples))
        return replace(study, design=design)
