"""The classical F tests."""

import numpy as np

from skfdr._calibration import calibrate
from skfdr._matrices import Moments
from skfdr._study import Fit, Study, fit_moments, fit_study, in_blocks
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers
from skfdr.resampling import Projection, Statistic
from skfdr.scores._base import SIGNS, MomentScore
from skfdr.scores._grounds import Obstacle, class_sides, obstacles_of_fit
from skfdr.scores._result import Interval, Result
from skfdr.scores._table import register
from skfdr.scores._tails import f_test


class LinearScore(MomentScore):
    """A test that is made from the least-squares fit of each feature."""

    takes = frozenset({"covariates", "strata", "group means", "variance weights"})

    def test_classical(self, study: Study) -> Result:
        n_classes = study.target.n_classes
        if not study.adjusted:
            blocks = (
                (fit_study(block, block.moments), _sides(block.moments, n_classes))
                for block in in_blocks(study)
            )
            fits, sides = zip(*blocks, strict=True)
            fit = Fit(*np.hstack(fits)) if len(fits) > 1 else fits[0]
            result = self.test_fit(fit, n_classes, study.workers)
            return result.noting(side=np.hstack(sides)) if n_classes > 2 else result
        fit = fit_study(study)
        result = self.test_fit(fit, n_classes, study.workers)
        if not study.fits_from_sums:  # nothing then tells a constant from what was adjusted away
            found = result.grounds["obstacle"]
            return result.noting(obstacle=np.where(found == Obstacle.CONSTANT, 0, found))
        return result.noting(obstacle=obstacles_of_fit(fit, study.moments.central(2) > 0))

    def test_calibrated(self, study: Study) -> Result:
        found = calibrate(study, self.plan(study), SIGNS[self.alternative])
        classical = self.test_fit(found.evidence.fit, study.target.n_classes, study.workers)
        return classical.with_pvalues(found)

    def test_moments(self, moments: Moments, n_classes: int, workers: Workers) -> Result:
        result = self.test_fit(fit_moments(moments, n_classes), n_classes, workers)
        return result.noting(side=class_sides(moments)) if n_classes > 2 else result

    def permutable(self, study: Study) -> Statistic:
        return Projection(study.design, SIGNS[self.alternative])

    def test_fit(self, fit: Fit, n_classes: int, workers: Workers) -> Result:
        """Test from a fit that is already made."""
        variance, df = self._variance(fit)
        f, effect = fit.explained / fit.df_effect / variance, fit.effect_size(n_classes)
        interval = None
        if n_classes == 2:
            interval = Interval(fit.scale * np.sqrt(variance / fit.information), df)
        elif n_classes == 0:
            interval = Interval(1 / np.sqrt(fit.df_residual - 1), np.full(len(f), np.inf), True)
        result = f_test(f, fit.df_effect, df, effect, self.alternative, workers)
        result = result.pointing(n_classes, obstacle=obstacles_of_fit(fit))
        return self.beyond_min_effect(result._replace(interval=interval))

    def _variance(self, fit: Fit) -> tuple[Floats, Floats]:
        """Return the variances of the errors, NaN if untestable, and their degrees of freedom."""
        testable = (fit.df_effect > 0) & (fit.df_residual > 0)
        return np.where(testable, fit.residual / fit.df_residual, np.nan), fit.df_residual


def _sides(moments: Moments, n_classes: int) -> Ints | None:
    return class_sides(moments) if n_classes > 2 else None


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
