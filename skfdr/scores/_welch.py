"""Welch's test of equal means."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from skfdr._matrices import MOST_DENSE_LEVELS, Moments, block_size, indicators, rescale, row_totals
from skfdr._pvalues import f_tail
from skfdr._study import Kind, Study, Target, least_squares_from_moments, standouts
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers, slices
from skfdr.resampling import Permuted, Statistic
from skfdr.scores._base import Score, least_squares_effect_name, register
from skfdr.scores._result import Interval, Result, obstacles

_LEAST_VARIANCE = 1e-12  # of the overall one; a constant class would have infinite weight


@register
class Welch(Score):
    """The test of equal class means that lets their variances differ (Welch 1951).

    The score is Welch's F, or t squared, and the effect size is that of `Anova`. A class in
    which a feature has fewer than two values is left out of that feature's test.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that are higher in the later of two classes.
    calibrated : bool, default=False
        Whether to give the larger of Welch's p-value and that of a permutation test. That holds
        for features of any shape, and nearly so where the spreads differ too. Among three or more
        classes, some pair must differ as well.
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

    def test(self, study: Study) -> Result:
        n_classes, workers = study.target.n_classes, study.workers
        parts = study.map_moments(lambda moments: self.test_moments(moments, n_classes, workers))
        classical = Result.concatenate(parts)
        # A permutation test takes the spreads for equal, so Welch's test must agree with it.
        result = self._with_calibration(study, classical)
        pvalues = np.maximum(result.pvalues, classical.pvalues)
        if self.calibrated and 2 < n_classes <= MOST_DENSE_LEVELS:  # the pairs grow with the square
            pvalues = np.maximum(pvalues, np.hstack(study.map_moments(_best_pair)))
        return replace(result, pvalues=pvalues)

    def test_moments(self, moments: Moments, n_classes: int, workers: Workers) -> Result:
        counts, sums, squares = moments.sums[:, 1:]
        overall_variance = moments.sum_of_squares() / moments.n_present
        f, df1, df2 = _welch(counts, sums, squares, overall_variance)
        fit = least_squares_from_moments(moments, n_classes)
        pvalues = workers.elementwise(f_tail, f, df1, df2)
        result = Result.of_statistic(f, pvalues, fit.effect_size(n_classes), self._sign)
        result = replace(result, obstacle=obstacles(df1 > 0, overall_variance > 0))
        if n_classes != 2:
            return replace(result, side=standouts(sums / counts, np.where(counts > 1, counts, 0)))
        variances = np.maximum(squares - sums**2 / counts, 0) / (counts - 1)
        errors = moments.scale * np.sqrt((variances / counts).sum(axis=0))
        return self._beyond_min_effect(
            replace(result, side=fit.side, interval=Interval(errors, df2))
        )

    def permutable(self, study: Study) -> Statistic:
        return _PermutedWelch(study.target, self._sign)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        return least_squares_effect_name(labels, kind)

    @property
    def needs_only_moments(self) -> bool:
        return not self.calibrated


def _welch(
    counts: Floats, sums: Floats, squares: Floats, overall_variance: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return F and its degrees of freedom, from sums with the classes along the first axis."""
    used = counts > 1
    k = used.sum(axis=0)
    means = np.where(used, sums / counts, 0)
    # For a constant class, the floor gives the limit of the formula.
    variances = np.maximum(
        (squares - sums * means) / (counts - 1), _LEAST_VARIANCE * overall_variance
    )
    weights = np.where(used, counts / variances, 0)
    shares = weights / weights.sum(axis=0)
    between = (weights * (means - (shares * means).sum(axis=0)) ** 2).sum(axis=0) / (k - 1)
    spread = np.where(used, (1 - shares) ** 2 / (counts - 1), 0).sum(axis=0) / (k**2 - 1)
    f = np.where((k > 1) & (overall_variance > 0), between / (1 + 2 * (k - 2) * spread), np.nan)
    return f, k - 1.0, 1 / (3 * spread)


def _best_pair(moments: Moments) -> Floats:
    """Return the least p-value of Welch's test of two classes, with Bonferroni's correction.

    Among more classes, the far tail of Welch's F is too thin if a small one has a variance that is
    low by chance. That of two classes is not.
    """
    sums = moments.sums[:, 1:]
    overall_variance = moments.sum_of_squares() / moments.n_present
    least, n_pairs = np.ones(len(overall_variance)), np.zeros(len(overall_variance))
    for pair in combinations(range(sums.shape[1]), 2):
        counts, totals, squares = sums[:, list(pair)]
        pvalues = f_tail(*_welch(counts, totals, squares, overall_variance))
        least, n_pairs = np.fmin(least, pvalues), n_pairs + np.isfinite(pvalues)
    return np.asarray(np.minimum(least * n_pairs, 1))


@dataclass
class _PermutedWelch(Statistic):
    target: Target
    sign: int

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        d = rescale(x)[0]
        squared, variance = d * d, d.var(axis=0)
        classes = indicators(self.target.values[rows], self.target.n_classes).T
        counts = row_totals(classes)[:, :, np.newaxis]

        def class_sums(values: Floats, batch: Ints) -> Floats:
            if isinstance(classes, np.ndarray):
                return np.asarray(classes[:, batch] @ values)
            return np.stack([classes[:, order] @ values for order in batch], axis=1)

        def in_parts(batch: Ints) -> Floats:
            """Bound the number of sums, over classes, permutations and features."""
            parts = slices(len(batch), 16 * block_size() // (len(counts) * x.shape[1]))
            return np.vstack([statistics(batch[part]) for part in parts])

        def statistics(batch: Ints) -> Floats:
            sums = class_sums(d, batch)
            f = _welch(counts, sums, class_sums(squared, batch), variance)[0]
            if self.sign:
                f = np.copysign(f, self.sign * (sums[1] / counts[1] - sums[0] / counts[0]))
            return np.where(np.isnan(f), -np.inf, f)

        return in_parts
