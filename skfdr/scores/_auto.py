"""The default test."""

from dataclasses import dataclass

import numpy as np

from skfdr._typing import Floats, Ints, Mask
from skfdr.data._study import Study
from skfdr.resampling._statistics import Bound, Projection, Statistic
from skfdr.scores._base import DirectedScore, Result, strongest
from skfdr.scores._calibration._pairs import PlainPairs, ResidualPairs
from skfdr.scores._calibration._per_feature import calibrated_pvalues
from skfdr.scores._calibration._pooled import is_small, pooled_pvalues
from skfdr.scores._contingency import Contingency
from skfdr.scores._linear import LinearScore, classical_test
from skfdr.scores._survival import LogRank
from skfdr.scores._table import register
from skfdr.scores._tails import SIGNS, sided


@register
class Auto(DirectedScore):
    """The test that suits the target and each column, with p-values that hold for any shape.

    For numbers, the score and the effect size are those of `Anova` or `Pearson`, and survival
    times are replaced by their log-rank scores. The p-value is that of a permutation test,
    worked out by a saddlepoint approximation instead of by permuting. It assumes only that the
    samples are exchangeable when the feature is null. In small samples the classical p-value
    stands, as far as permutations of all the features bear it out.

    A column of three or more categories gets `Contingency`. Against another kind of target, or
    with something to adjust for, its best category is tested, with Bonferroni's correction.

    It may improve between releases. Name another test to pin the p-values.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that rise with the target, with the hazard, or in the later
        of two classes.
    target : {"classes", "continuous"}, optional
        How to read a numeric target. By default, whole numbers are classes if there are at most
        20 distinct ones and at least two rows to each on average.

    Examples
    --------
    A feature that is seen once, and in the small class, is no surprise:

    >>> import numpy as np
    >>> from skfdr.scores import Anova, Auto
    >>> X, y = np.eye(100)[:, -1:], np.repeat([0, 1], [95, 5])
    >>> f"{Anova()(X, y)[1][0]:.0e} against {Auto()(X, y)[1][0]:.2f}"
    '5e-06 against 0.10'
    """

    name = "auto"
    targets = ("classes", "continuous", "survival")
    takes = LinearScore.takes | {"categories"}

    def __init__(self, *, alternative: str = "two-sided", target: str | None = None) -> None:
        self.alternative = alternative
        self.target = target

    def test(self, study: Study) -> Result:
        result = self._test_numbers(study)
        columns = np.flatnonzero(study.categorical)
        every_row = np.ones(study.X.shape[0], dtype=bool)
        tiles = study.X.map_columns(lambda x, _: x.T, study.workers, columns, label="")
        for column, codes in zip(columns, (x for tile in tiles for x in tile), strict=True):
            indicators = _indicators(codes)
            if indicators.shape[1] == 1:
                continue  # two categories have been tested as two numbers
            if SIGNS[self.alternative]:
                raise ValueError(
                    f"alternative={self.alternative!r} needs a direction, and the categories of "
                    f"column {study.X.label(int(column))} have none. Use 'two-sided'."
                )
            if study.target.kind == "classes" and not study.adjusted:
                found = Contingency().test(study.part(codes[:, np.newaxis], every_row))
            else:
                levels = np.array(self._test_numbers(study.part(indicators, every_row))[:3])
                found = strongest([Result(*levels[:, [k]]) for k in range(levels.shape[1])])
            for field, value in zip(result[:3], found[:3], strict=True):
                field[column] = value[0]
        return result

    def permutable(self, study: Study) -> Statistic:
        return _BestCategory(study.design, SIGNS[self.alternative], categorical=study.categorical)

    def _test_numbers(self, study: Study) -> Result:
        sign, n_classes = SIGNS[self.alternative], study.target.n_classes
        pairs = ResidualPairs(study) if study.adjusted else PlainPairs(study)
        if study.target.kind == "survival" and not study.adjusted:
            # Where follow-up depends on the feature, permuting understates the variance, and
            # the risk sets do not. So the correlation may not exceed what they make of it.
            df = pairs.fit.df_residual + 1
            most = np.sqrt(LogRank().test(study).scores / df)
            pairs.r = np.copysign(np.fmin(np.abs(pairs.r), most), pairs.r)
        pvalues, least = calibrated_pvalues(pairs, sign, study.workers), 0.0
        if is_small(study):
            classical = classical_test(pairs.fit, n_classes, self.alternative, study.workers)
            pvalues, least = pooled_pvalues(study, sign, classical.pvalues, pvalues)
        result = sided(pairs.fit.f(), pvalues, pairs.fit.effect_size(n_classes), self.alternative)
        return result._replace(pvalues=pvalues, least_pvalue=least)


@dataclass(kw_only=True)
class _BestCategory(Projection):
    """The correlation of a number, or the largest among the categories of a column."""

    categorical: Mask

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Bound:
        if not self.categorical[columns].any():
            return super().bind(x, rows, columns)
        parts = [
            _indicators(values) if categorical else values[:, np.newaxis]
            for values, categorical in zip(x.T, self.categorical[columns], strict=True)
        ]
        starts = np.cumsum([0] + [part.shape[1] for part in parts[:-1]])
        bound = super().bind(np.hstack(parts), rows, columns)
        return lambda batch: np.maximum.reduceat(bound(batch), starts, axis=1)


def _indicators(codes: Floats) -> Floats:
    """Return a column for each category, or the codes themselves if there are at most two."""
    levels, codes = np.unique(codes[~np.isnan(codes)]), codes[:, np.newaxis]
    return np.where(np.isnan(codes), np.nan, codes == levels) if len(levels) > 2 else codes
