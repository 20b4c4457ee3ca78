"""The classical F tests."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skfdr._calibration import Moderation
from skfdr._matrices import Block, Moments
from skfdr._pvalues import f_tail
from skfdr._study import Kind, LeastSquares, Study, least_squares, least_squares_from_moments
from skfdr._typing import Floats, Mask
from skfdr._workers import Workers
from skfdr.resampling import Projection, Statistic
from skfdr.scores._base import Score, least_squares_effect_name, register
from skfdr.scores._result import Interval, Obstacle, Result, obstacles_of_fit


class LinearScore(Score):
    """A test that is made from the least-squares fit of each feature."""

    takes = frozenset(
        {
            "covariates",
            "strata",
            "group means",
            "steady features",
            "variance weights",
            "weighted contrasts",
        }
    )

    def test(self, study: Study) -> Result:
        fit = least_squares(study)
        if study.design.classes is not None:  # so that the slope is the weighted sum
            unit = study.target.origin[1]
            fit = replace(fit, slope=fit.slope / unit, information=fit.information * unit**2)
        result = self.test_fit(fit, study.target.n_classes, study.workers)
        if study.design.adjusted:
            result = _blaming_covariates(result, study)
        return self._with_calibration(study, result, self._moderation(fit, result))

    def test_moments(self, moments: Moments, n_classes: int, workers: Workers) -> Result:
        return self.test_fit(least_squares_from_moments(moments, n_classes), n_classes, workers)

    def test_fit(self, fit: LeastSquares, n_classes: int, workers: Workers) -> Result:
        """Make the F test from a fit."""
        variance, df = self._variance(fit)
        f = fit.explained / fit.df_effect / variance
        pvalues = workers.elementwise(f_tail, f, fit.df_effect, df)
        result = Result.of_statistic(f, pvalues, fit.effect_size(n_classes), self._sign)
        interval = None
        if n_classes == 2:
            interval = Interval(fit.scale * np.sqrt(variance / fit.information), df)
        elif n_classes == 0:
            errors = 1 / np.sqrt(fit.df_residual - 1)
            interval = Interval(errors, np.full(len(f), np.inf), of_correlation=True)
        result = replace(result, interval=interval, side=fit.side, obstacle=obstacles_of_fit(fit))
        return self._beyond_min_effect(result)

    def _variance(self, fit: LeastSquares) -> tuple[Floats, Floats]:
        """Return the variances of the errors, NaN if untestable, and their degrees of freedom."""
        return np.where(fit.testable, fit.residual / fit.df_residual, np.nan), fit.df_residual

    def _moderation(self, fit: LeastSquares, classical: Result) -> Moderation | None:
        """Return what orders the features of a small sample, if not their correlation."""
        return None

    def permutable(self, study: Study) -> Statistic:
        return Projection(study.design, self._sign)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        return least_squares_effect_name(labels, kind)

    @property
    def needs_only_moments(self) -> bool:
        return not self.calibrated


def _blaming_covariates(result: Result, study: Study) -> Result:
    """Read again the features that seem constant, to tell which were only adjusted away."""
    columns = np.flatnonzero(result.obstacle == Obstacle.CONSTANT)
    if not len(columns):
        return result

    def varies(block: Block) -> Mask:
        return np.asarray(block.plain_moments.sum_of_squares() > 0)

    absorbed = np.hstack(study.samples.map_blocks(varies, study.workers, columns, label=""))
    obstacle = result.obstacle.copy()
    obstacle[columns[absorbed]] = Obstacle.COVARIATES
    return replace(result, obstacle=obstacle)


@register
class Anova(LinearScore):
    """The classical F test of equal class means; Student's t test for two classes.

    The p-values are exact for normal features with the same variance in every class. The score
    is F. The effect size is the later class's mean minus the earlier one's, or eta squared for
    more than two classes.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that are higher in the later of two classes.
    calibrated : bool, default=False
        Whether to give the p-value of a permutation test in place of the classical one. That holds
        for features of any shape, if the samples are interchangeable where a feature is null.
    min_effect : float, default=0
        Test whether the difference between two classes is larger than this, and not just above 0.

    See Also
    --------
    Welch : Lets the spreads differ.
    Moderated : Gains in small samples.

    References
    ----------
    Student (1908). The probable error of a mean. Biometrika 6, 1.

    Examples
    --------
    >>> from skfdr.scores import Anova
    >>> scores, pvalues = Anova()([[1], [2], [3], [5], [6], [7]], list("aaabbb"))
    >>> scores.round(1).tolist(), pvalues.round(4).tolist()
    ([24.0], [0.008])
    """

    name = "anova"
    targets = ("classes",)

    def __init__(
        self, *, alternative: str = "two-sided", calibrated: bool = False, min_effect: float = 0
    ) -> None:
        self.alternative = alternative
        self.calibrated = calibrated
        self.min_effect = min_effect


@register
class Pearson(LinearScore):
    """The classical F test of a correlation with a continuous target.

    The p-values are exact if the feature or the target is normal. The score is F, and the effect
    size is the correlation: the partial one where there are covariates.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for positive correlations.
    calibrated : bool, default=False
        Whether to give the p-value of a permutation test in place of the classical one. That holds
        for features of any shape, if the samples are interchangeable where a feature is null.

    See Also
    --------
    Spearman : The same on ranks.

    References
    ----------
    Fisher (1921). On the "probable error" of a coefficient of correlation deduced from a small
    sample. Metron 1, 3.
    """

    name = "pearson"
    targets = ("continuous",)

    def __init__(self, *, alternative: str = "two-sided", calibrated: bool = False) -> None:
        self.alternative = alternative
        self.calibrated = calibrated
