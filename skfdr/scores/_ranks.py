"""The rank tests, which are the F tests' regressions on ranks. Ties get their mean rank."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from skfdr._calibration import OneComparison, Plan
from skfdr._matrices import Moments, Ranked, Tile, columns_with_gaps, tile_moments, to_dense
from skfdr._study import Design, Kind, Study, fit_moments, in_blocks
from skfdr._typing import Floats, Ints, Mask
from skfdr.resampling import Permuted, Projection, Statistic
from skfdr.scores._base import SIGNS, ClassicalScore
from skfdr.scores._grounds import class_sides, obstacles_of_fit
from skfdr.scores._result import Result
from skfdr.scores._table import register
from skfdr.scores._tails import f_test, sided


class _RankScore(ClassicalScore):
    takes = frozenset({"group means", "variance weights"})

    def plan(self, study: Study) -> Plan:
        target = study.target
        ranked = target if target.kind == "classes" else target.in_form(Ranked.ranks)
        return OneComparison([ranked], Ranked.ranks)

    def permutable(self, study: Study) -> Statistic:
        return _RankProjection(study.design, SIGNS[self.alternative])


@register
class Kruskal(_RankScore):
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

    def test_classical(self, study: Study) -> Result:
        return Result.side_by_side(list(map(self._test_block, in_blocks(study))))

    def _test_block(self, study: Study) -> Result:
        weights, n_classes = study.target.weights(), study.target.n_classes
        moments = _read(study, lambda tile: tile_moments(Ranked(tile).ranks(), weights, 2))
        fit = fit_moments(moments, n_classes)
        n = fit.df_effect + fit.df_residual + 1
        h = np.where(fit.df_effect > 0, (n - 1) * fit.share(), np.nan)
        pvalues = study.workers.elementwise(special.chdtrc, fit.df_effect, h)
        effect = 2 * fit.slope * fit.scale / n if n_classes == 2 else fit.share()
        result = sided(h, pvalues, effect, self.alternative)
        result = result.pointing(n_classes, obstacle=obstacles_of_fit(fit))
        return result.noting(side=class_sides(moments)) if n_classes > 2 else result

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        if len(labels) > 2:
            return "share of the variance of the ranks that the classes explain"
        return f"rank-biserial correlation, {labels[-1]} minus {labels[0]}"


@register
class Spearman(_RankScore):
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

    def test_classical(self, study: Study) -> Result:
        target = study.target.in_form(Ranked.ranks)
        y, weights = target.values[:, np.newaxis], target.weights()

        def moments(tile: Tile) -> Moments:
            found = tile_moments(Ranked(tile).ranks(), weights, 2)
            # Where a feature has gaps, the target is ranked afresh on the rows that are left.
            for part in columns_with_gaps(tile):
                x = to_dense(tile[:, part])
                y_ranks = _ranks(np.where(np.isnan(x), np.nan, y)) / target.origin[1]
                found.sums[0, 1, part], found.sums[0, 2, part] = 0, (y_ranks * y_ranks).sum(axis=0)
                found.sums[1, 1, part] = (y_ranks * _ranks(x)).sum(axis=0) / found.scale[part]
            return found

        fit = fit_moments(_read(study, moments), 0)
        df = fit.df_effect, fit.df_residual
        result = f_test(fit.f(), *df, fit.correlation(), self.alternative, study.workers)
        return result.pointing(0, obstacle=obstacles_of_fit(fit))

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        return "rank correlation with the target"


class _RankProjection(Projection):
    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        return super().bind(_ranks(x), rows, columns)

    def _on(self, rows: Mask) -> Design:
        design = super()._on(rows)
        return (
            replace(design, tested=_ranks(design.tested)) if design.tested.shape[1] == 1 else design
        )


def _read(study: Study, moments: Callable[[Tile], Moments]) -> Moments:
    parts = study.X.map_columns(
        lambda tile, _: moments(tile), study.workers, as_stored=True, label="Ranking"
    )
    return Moments.side_by_side(parts)


def _ranks(x: Floats) -> Floats:
    """Return the ranks less their mean, and 0 in the gaps."""
    ranks = to_dense(Ranked(x).ranks())
    middle = (np.count_nonzero(ranks > 0, axis=0) + 1) / 2
    return np.asarray(np.nan_to_num(ranks - middle))
