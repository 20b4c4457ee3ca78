"""Welch's test of equal means."""

from dataclasses import dataclass

import numpy as np

from skfdr._calibration import calibrate
from skfdr._matrices import Moments, indicators, rescale, totals
from skfdr._study import Study, Target, fit_moments
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers, slices
from skfdr.resampling import Permuted, Statistic
from skfdr.scores._base import SIGNS, MomentScore
from skfdr.scores._grounds import class_sides, obstacles
from skfdr.scores._result import Interval, Result
from skfdr.scores._table import register
from skfdr.scores._tails import f_test

_MOST_SUMS = 2**21  # over classes, permutations and features, at one time
_LEAST_VARIANCE = 1e-12  # of the overall one


@register
class Welch(MomentScore):
    """The test of equal class means that lets their variances differ (Welch 1951).

    The score is Welch's F, or t squared, and the effect size is that of `Anova`. A class in
    which a feature has fewer than two values is left out of that feature's test.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that are higher in the later of two classes.
    calibrated : bool, default=False
        Whether to give the larger of Welch's p-value and that of a permutation test. That holds
        for features of any shape, and nearly so where the spreads differ too.
    min_effect : float, default=0
        Test whether the difference between two classes is larger than this, and not just above 0.

    See Also
    --------
    Anova : Assumes equal spreads.

    References
    ----------
    Welch (1951). On the comparison of several mean values: an alternative approach. Biometrika 38,
    330.
    """

    name = "welch"
    targets = ("classes",)
    takes = frozenset({"group means", "unequal spreads"})

    def __init__(
        self, *, alternative: str = "two-sided", calibrated: bool = False, min_effect: float = 0
    ) -> None:
        self.alternative = alternative
        self.calibrated = calibrated
        self.min_effect = min_effect

    def test_moments(self, moments: Moments, n_classes: int, workers: Workers) -> Result:
        counts, sums, squares = moments.sums[:, 1:]
        f, df1, df2 = _welch(counts, sums, squares, moments.central(2) / moments.sums[0, 0])
        effect = fit_moments(moments, n_classes).effect_size(n_classes)
        result = f_test(f, df1, df2, effect, self.alternative, workers)
        blamed = obstacles(df1 > 0, moments.central(2) > 0)
        if n_classes != 2:
            return result.noting(side=class_sides(moments, least=2), obstacle=blamed)
        result = result.pointing(n_classes, obstacle=blamed)
        variances = np.maximum(squares - sums**2 / counts, 0) / (counts - 1)
        errors = moments.scale * np.sqrt((variances / counts).sum(axis=0))
        return self.beyond_min_effect(result._replace(interval=Interval(errors, df2)))

    def test_calibrated(self, study: Study) -> Result:
        welch = self.test_classical(study)
        permuted = welch.with_pvalues(calibrate(study, self.plan(study), SIGNS[self.alternative]))
        return permuted._replace(pvalues=np.maximum(permuted.pvalues, welch.pvalues))

    def permutable(self, study: Study) -> Statistic:
        return _PermutedWelch(study.target, SIGNS[self.alternative])


def _welch(
    counts: Floats, sums: Floats, squares: Floats, overall_variance: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return F and its degrees of freedom, from sums with the classes along the first axis."""
    used = counts > 1
    k = used.sum(axis=0)
    means = np.where(used, sums / counts, 0)
    # A constant class would have infinite weight. The floor gives the limit of the formula.
    variances = np.maximum(
        (squares - sums * means) / (counts - 1), _LEAST_VARIANCE * overall_variance
    )
    weights = np.where(used, counts / variances, 0)
    shares = weights / weights.sum(axis=0)
    between = (weights * (means - (shares * means).sum(axis=0)) ** 2).sum(axis=0) / (k - 1)
    spread = np.where(used, (1 - shares) ** 2 / (counts - 1), 0).sum(axis=0) / (k**2 - 1)
    f = np.where((k > 1) & (overall_variance > 0), between / (1 + 2 * (k - 2) * spread), np.nan)
    return f, k - 1.0, 1 / (3 * spread)


@dataclass
class _PermutedWelch(Statistic):
    target: Target
    sign: int

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        d = rescale(x)[0]
        squared, variance = d * d, d.var(axis=0)
        classes = indicators(self.target.values[rows], self.target.n_classes).T
        counts = totals(classes)[:, :, np.newaxis]

        def class_sums(values: Floats, batch: Ints) -> Floats:
            if isinstance(classes, np.ndarray):
                return np.asarray(classes[:, batch] @ values)
            return np.stack([classes[:, order] @ values for order in batch], axis=1)

        def in_parts(batch: Ints) -> Floats:
            parts = slices(len(batch), _MOST_SUMS // (len(counts) * x.shape[1]))
            return np.vstack([statistics(batch[part]) for part in parts])

        def statistics(batch: Ints) -> Floats:
            sums = class_sums(d, batch)
            f = _welch(counts, sums, class_sums(squared, batch), variance)[0]
            if self.sign:
                f = np.copysign(f, self.sign * (sums[1] / counts[1] - sums[0] / counts[0]))
            return np.where(np.isnan(f), -np.inf, f)

        return in_parts
