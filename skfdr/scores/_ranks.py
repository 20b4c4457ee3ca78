"""The rank tests, which are the F tests' regressions on ranks. Ties get their mean rank."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from skfdr._matrices import Block, Moments, ranks
from skfdr._pvalues import f_tail
from skfdr._study import Design, Kind, LeastSquares, Study, least_squares_from_moments, most_columns
from skfdr._typing import Floats, Ints, Mask
from skfdr.resampling import Permuted, Projection, Statistic
from skfdr.scores._base import Score, register
from skfdr.scores._result import Result, obstacles_of_fit


@register
class Kruskal(Score):
    """The Kruskal-Wallis test, corrected for ties; Mann and Whitney's for two classes.

    The score is H, and its p-value is the chi-squared approximation without a continuity
    correction. The effect size is the rank-biserial correlation, positive where the later class
    is higher, or eta squared of the ranks for more than two classes.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that are higher in the later of two classes.
    calibrated : bool, default=False
        Whether to give the p-value of a permutation test in place of the classical one. That holds
        for features of any shape, if the samples are interchangeable where a feature is null.

    See Also
    --------
    Auto : Joins ranks and means.

    References
    ----------
    Kruskal and Wallis (1952). Use of ranks in one-criterion variance analysis. Journal of the
    American Statistical Association 47, 583.
    """

    name = "kruskal"
    targets = ("classes",)
    takes = frozenset({"group means", "variance weights"})
    _transforms = (ranks,)

    def __init__(self, *, alternative: str = "two-sided", calibrated: bool = False) -> None:
        self.alternative = alternative
        self.calibrated = calibrated

    def test(self, study: Study) -> Result:
        weights, n_classes = study.target.weights(), study.target.n_classes

        def regress_ranks(block: Block) -> LeastSquares:
            return least_squares_from_moments(ranks(block).moments(weights, 2), n_classes)

        width = most_columns(weights.size)
        parts = study.samples.map_blocks(
            regress_ranks, study.workers, max_width=width, label="Ranking"
        )
        fit = LeastSquares.concatenate(parts)
        h = np.where(fit.df_effect > 0, fit.df_total * fit.share(), np.nan)
        pvalues = study.workers.elementwise(special.chdtrc, fit.df_effect, h)
        effects = 2 * fit.slope * fit.scale / (fit.df_total + 1) if n_classes == 2 else fit.share()
        result = Result.of_statistic(h, pvalues, effects, self._sign)
        result = replace(result, side=fit.side, obstacle=obstacles_of_fit(fit))
        return self._with_calibration(study, result)

    def permutable(self, study: Study) -> Statistic:
        return _RankProjection(study.design, self._sign)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        if len(labels) > 2:
            return "share of the variance of the ranks that the classes explain"
        return f"rank-biserial correlation, {labels[-1]} minus {labels[0]}"


@register
class Spearman(Score):
    """The test of a rank correlation with a continuous target, by the t approximation.

    The score is t squared, and the effect size is Spearman's rho.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for positive correlations.
    calibrated : bool, default=False
        Whether to give the p-value of a permutation test in place of the classical one. That holds
        for features of any shape, if the samples are interchangeable where a feature is null.

    See Also
    --------
    Pearson : The same on the values.

    References
    ----------
    Spearman (1904). The proof and measurement of association between two things. American Journal
    of Psychology 15, 72.
    """

    name = "spearman"
    targets = ("continuous",)
    takes = frozenset({"group means", "variance weights"})
    _transforms = (ranks,)

    def __init__(self, *, alternative: str = "two-sided", calibrated: bool = False) -> None:
        self.alternative = alternative
        self.calibrated = calibrated

    def test(self, study: Study) -> Result:
        target = study.target.transformed(ranks)
        y, weights = target.values[:, np.newaxis], target.weights()

        def moments_of_ranks(block: Block) -> Moments:
            moments = ranks(block).moments(weights, 2)
            # Beside a feature with missing values, the target is ranked again on the rows left.
            for places, part in block.split(block.incomplete(), dense=True):
                x = part.dense()
                y_ranks = _centred_ranks(np.where(np.isnan(x), np.nan, y)) / target.origin[1]
                products = (y_ranks * _centred_ranks(x)).sum(axis=0)
                moments.sums[0, 1, places] = 0
                moments.sums[0, 2, places] = (y_ranks * y_ranks).sum(axis=0)
                moments.sums[1, 1, places] = products / moments.scale[places]
            return moments

        parts = study.samples.map_blocks(moments_of_ranks, study.workers, label="Ranking")
        fit = least_squares_from_moments(Moments.concatenate(parts), 0)
        pvalues = study.workers.elementwise(f_tail, fit.f(), fit.df_effect, fit.df_residual)
        result = Result.of_statistic(fit.f(), pvalues, fit.correlation(), self._sign)
        result = replace(result, side=fit.side, obstacle=obstacles_of_fit(fit))
        return self._with_calibration(study, result)

    def permutable(self, study: Study) -> Statistic:
        return _RankProjection(study.design, self._sign)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        return "rank correlation with the target"


class _RankProjection(Projection):
    """The correlation of the ranks of both sides, on the rows that a feature has."""

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        return super().bind(_centred_ranks(x), rows, columns)

    def _design_of(self, rows: Mask) -> Design:
        design = super()._design_of(rows)
        if design.target.kind == "classes":
            return design
        return replace(design, target=design.target.transformed(ranks))


def _centred_ranks(x: Floats) -> Floats:
    """Return the ranks less their mean, and 0 for the missing values."""
    found = ranks(Block(x)).dense()
    middle = (np.count_nonzero(found > 0, axis=0) + 1) / 2
    return np.asarray(np.nan_to_num(found - middle))
