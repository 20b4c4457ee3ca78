"""The default test."""

from typing import Any

from skfdr.data._study import Study
from skfdr.data._target import Kind, Target, read_targets
from skfdr.scores._base import Result
from skfdr.scores._calibration._pairs import PlainPairs, ResidualPairs
from skfdr.scores._calibration._per_feature import calibrated_pvalues
from skfdr.scores._calibration._pooled import is_small, pooled_pvalues
from skfdr.scores._linear import LinearScore
from skfdr.scores._table import register
from skfdr.scores._tails import SIGNS, sided


@register
class Auto(LinearScore):
    """The F test that suits the target, with p-values that hold for any shape of data.

    The score and the effect size are those of `Anova` or `Pearson`. The p-value is that of a
    permutation test, worked out by a saddlepoint approximation instead of by permuting. It
    assumes only that the samples are exchangeable when the feature is null. In small samples
    the classical p-value stands, as far as permutations of all the features bear it out.

    It may improve between releases. Name another test to pin the p-values.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that rise with the target, or in the later of two classes.
    target : {"classes", "continuous"}, optional
        How to read a numeric target. By default, whole numbers are classes if there are at most
        20 distinct ones and at least two rows to each on average.

    Examples
    --------
    A feature that is seen once, and in the small class, is no surprise among many features:

    >>> import numpy as np
    >>> from skfdr.scores import Anova, Auto
    >>> X, y = np.eye(100)[:, -1:], np.repeat([0, 1], [95, 5])
    >>> f"{Anova()(X, y)[1][0]:.0e} against {Auto()(X, y)[1][0]:.2f}"
    '5e-06 against 0.10'
    """

    name = "auto"
    targets = ("classes", "continuous")

    def __init__(self, *, alternative: str = "two-sided", target: Kind | None = None) -> None:
        self.alternative = alternative
        self.target = target

    def _read_targets(self, y: Any) -> list[Target]:
        return read_targets(y, self.targets, repr(self), read_as=self.target)

    def test(self, study: Study) -> Result:
        sign = SIGNS[self.alternative]
        pairs = ResidualPairs(study) if study.adjusted else PlainPairs(study)
        pvalues, least = calibrated_pvalues(pairs, sign, study.workers), 0.0
        if is_small(study):
            classical = self._test_fit(pairs.fit, study.target.n_classes, study.workers).pvalues
            pvalues, least = pooled_pvalues(study, sign, classical, pvalues)
        effect = pairs.fit.effect_size(study.target.n_classes)
        result = sided(pairs.fit.f(), pvalues, effect, self.alternative)
        return result._replace(pvalues=pvalues, least_pvalue=least)
