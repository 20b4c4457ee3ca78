"""The empirical Bayes t and F tests of Smyth (2004)."""

from skfdr._calibration import Moderation, moderation_factors, posterior_variance
from skfdr._checks import check_choice
from skfdr._study import LeastSquares, Study
from skfdr._typing import Floats
from skfdr.resampling import Statistic
from skfdr.scores._base import Score, register
from skfdr.scores._linear import LinearScore
from skfdr.scores._result import Result


@register
class Moderated(LinearScore):
    """The F test with each feature's variance drawn toward those of the others, as in limma.

    It gains most with a few samples a class. It assumes normal errors, and features on one
    common scale, such as log expression. The score is the moderated F, or t squared. The effect
    size is that of `Anova` or `Pearson`.

    Few features tell a `trend` too roughly for it to be taken as known: under about 1,200 at two
    against two, or 140 at three against three. The p-values are then more cautious than limma's.

    Parameters
    ----------
    trend : bool, default=False
        Whether the expected variance follows a smooth curve in the feature's mean.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that rise with the target, or in the later of two classes.
    target : {"classes", "continuous"}, optional
        How to read a numeric target. By default, as `Auto` does.
    calibrated : bool, default=False
        Whether to give the p-value of a permutation test in place of the classical one. That holds
        for features of any shape, if the samples are interchangeable where a feature is null.
        The moderation then counts in small samples, where the features share their permutations.
    min_effect : float, default=0
        Test whether the difference between two classes is larger than this, and not just above 0.

    See Also
    --------
    Counts : For raw sequencing counts.

    References
    ----------
    Smyth (2004). Linear models and empirical Bayes methods for assessing differential expression in
    microarray experiments. Statistical Applications in Genetics and Molecular Biology 3, Article 3.

    McCarthy and Smyth (2009). Testing significance relative to a fold-change threshold is a TREAT.
    Bioinformatics 25, 765.
    """

    name = "moderated"
    targets = ("classes", "continuous")
    takes = LinearScore.takes - {"variance weights"}
    columnwise = False

    def __init__(
        self,
        *,
        trend: bool = False,
        alternative: str = "two-sided",
        target: str | None = None,
        calibrated: bool = False,
        min_effect: float = 0,
    ) -> None:
        self.trend = trend
        self.alternative = alternative
        self.target = target
        self.calibrated = calibrated
        self.min_effect = min_effect

    def permutable(self, study: Study) -> Statistic:
        return Score.permutable(self, study)  # the prior changes with each permutation

    def _variance(self, fit: LeastSquares) -> tuple[Floats, Floats]:
        check_choice(self.trend, "trend", (False, True))
        return posterior_variance(fit, trend=self.trend)

    def _moderation(self, fit: LeastSquares, classical: Result) -> Moderation | None:
        if not self.calibrated:
            return None
        return Moderation(moderation_factors(fit, *self._variance(fit)), classical.pvalues)
