"""The default test, and its wider form."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from skfdr._calibration import (
    Designs,
    Transforms,
    borrowed_pvalues,
    borrowed_shares,
    borrowing_weight,
    calibrate,
    flipped_pvalues,
    permutation_designs,
)
from skfdr._limits import ADJUSTED_CATEGORIES
from skfdr._matrices import (
    MOST_DENSE_LEVELS,
    Block,
    Transform,
    normal_scores,
    scores_with_missing_lowest,
    spread_scores,
    to_dense,
)
from skfdr._pvalues import cauchy_combination
from skfdr._study import Design, Kind, Study
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import slices
from skfdr.resampling import Permuted, Projection, Statistic
from skfdr.scores._base import Score, least_squares_effect_name, register
from skfdr.scores._categories import (
    category_indicators,
    category_shares,
    count_categories,
    noting_categories,
    test_categories,
)
from skfdr.scores._linear import LinearScore
from skfdr.scores._result import Clue, Result


@register
class Auto(Score):
    """The tests that suit the target and each column, with p-values that hold for any shape.

    A column of numbers is compared by its means and, unless it looks normal, by its ranks, as
    normal scores. Its missing values are tested too, as the lowest values. Ordered classes are also
    tested for a trend. Each is a permutation test, worked out without permuting, and they are
    joined into one p-value. It assumes only that the samples are interchangeable where a feature
    is null, and warns if the typical feature spreads more in a small class.

    Where the samples have few arrangements, the features pool their permutations. Under about
    thirty samples in all, a wide table also gets the test of `Moderated`, on the values or their
    logarithms, as such a pooled test. A p-value then depends on the other features, and is valid
    on average over them.

    A column of three or more categories gets the test of independence. Against another kind of
    target, or with something to adjust for, its best category is tested with Bonferroni's
    correction, and so are all of them together.

    The score is ``-log10(p)``. The effect size is that of `Anova`, `Pearson` or `Contingency`.
    This test may improve between releases: name another to pin the p-values.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that rise with the target, with the hazard, or in the later
        of two classes.
    target : {"classes", "ordinal", "continuous", "survival"}, optional
        How to read the target. By default, whole numbers are ordered classes if there are at most
        20 distinct ones and at least two rows to each on average. "survival" reads two columns as
        the event and the time.

    See Also
    --------
    Anova : With ``calibrated=True``, the test of means alone.
    Dependence : Also finds differences of spread, and U shapes.

    References
    ----------
    Skovgaard (1987). Saddlepoint expansions for conditional distributions. Journal of Applied
    Probability 24, 875.

    Liu and Xie (2020). Cauchy combination test: a powerful test with analytic p-value calculation
    under arbitrary dependency structures. Journal of the American Statistical Association 115, 393.

    Examples
    --------
    A feature that is seen once, and in the small class, is no surprise:

    >>> import numpy as np
    >>> from skfdr.scores import Anova, Auto
    >>> X, y = np.eye(100)[:, -1:], np.repeat([0, 1], [95, 5])
    >>> f"{Anova()(X, y)[1][0]:.0e} against {Auto()(X, y)[1][0]:.2f}"
    '5e-06 against 0.05'
    """

    name = "auto"
    targets = ("classes", "continuous", "survival")
    takes = LinearScore.takes - {"weighted contrasts"} | {"categories", "covariates by row"}
    _transforms: ClassVar[Transforms] = (None, normal_scores, scores_with_missing_lowest)
    warns_of_spread = True
    _borrows = True

    def __init__(self, *, alternative: str = "two-sided", target: str | None = None) -> None:
        self.alternative = alternative
        self.target = target

    def test(self, study: Study) -> Result:
        return self.test_each([study])[0]

    def test_each(self, studies: list[Study]) -> list[Result]:
        if studies[0].categorical.any():
            return [self._test_mixed_table(study) for study in studies]
        return self._test_numbers(studies)

    def _test_numbers(self, studies: list[Study]) -> list[Result]:
        """Make the calibrated comparisons, combine them and, in a small sample, borrow strength."""
        transforms, sign, results = self._transforms, self._sign, []
        all_designs = [permutation_designs(study.design, transforms) for study in studies]
        found = calibrate(studies, all_designs, transforms, sign)
        for study, designs, evidence in zip(studies, all_designs, found, strict=True):
            result = Result.of_evidence(evidence, designs, transforms)
            if self._borrows:
                result = _with_borrowed_strength(result, study, designs, sign)
            results.append(result)
        return results

    def _test_mixed_table(self, study: Study) -> Result:
        """Test a table with categories. Two categories are tested as two numbers."""
        n_categories, last_code = count_categories(study)
        several, numbers = np.flatnonzero(n_categories > 2), np.flatnonzero(n_categories <= 2)
        if len(several) and self._sign:
            raise ValueError(
                f"Column {study.X.label(int(several[0]))} of X holds categories, which have "
                f"no direction for alternative={self.alternative!r}. Use 'two-sided'."
            )
        parts, least = [], 0.0
        if len(numbers):
            (result,) = self._test_numbers([study.of_columns(numbers)])
            binary = np.flatnonzero(n_categories[numbers] == 2)
            of_binary = noting_categories(result.take(binary), last_code[numbers[binary]])
            parts.append((numbers, result.replaced(binary, of_binary)))
            least = result.least_pvalue
        if len(several):
            parts.append((several, test_categories(study, several, self._transforms)))
        return replace(Result.assemble(parts), least_pvalue=least)

    def rescored(self, result: Result) -> Result:
        return result.scored_by_pvalue()

    def without_borrowing(self) -> Self:
        other = copy(self)
        other._borrows = False
        return other

    def learns_from_others(self, study: Study) -> bool:
        return self._borrows and borrowing_weight(study.design, self._sign, study.n_features) > 0

    def flipped(self, study: Study, tested: Mask) -> Floats:
        pvalues, numbers = np.full(len(tested), np.nan), np.flatnonzero(tested & ~study.categorical)
        if self._borrows and len(numbers):
            designs = permutation_designs(study.design, self._transforms)
            pvalues[numbers] = flipped_pvalues(
                study, designs, self._transforms, self._sign, numbers
            )
        return pvalues

    def permutable(self, study: Study) -> Statistic:
        for_ranks = study.design
        if study.target.kind == "continuous":
            for_ranks = replace(for_ranks, target=study.target.transformed(normal_scores))
        return _LargestCorrelation(
            study.design,
            self._sign,
            for_ranks=for_ranks,
            transforms=[t for t in (normal_scores, spread_scores) if t in self._transforms],
            categorical=study.categorical,
            labels=study.X.labels,
            shares=category_shares(study),
        )

    @property
    def title(self) -> str:
        return ""

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        return least_squares_effect_name(labels, kind)

    @property
    def is_calibrated(self) -> bool:
        return True

    @property
    def readings(self) -> tuple[str, ...]:
        return ("classes", "ordinal", "continuous", "survival")

    def check_classes(self, n_classes: int) -> None:
        # A trend has a direction, as two classes have.
        super().check_classes(2 if self.target == "ordinal" else n_classes)


@register
class Dependence(Auto):
    """The test of any relation: a difference in level or in spread, or a U shape.

    It makes the comparisons of `Auto`, and asks too whether a feature lies further from its
    centre in some classes or as the target rises, and the other way round. Use it before a model
    that is not linear, such as a forest. On plain shifts it keeps over 80% of the power of `Auto`,
    whose guarantee, score and effect size it shares.

    Parameters
    ----------
    target : {"classes", "ordinal", "continuous", "survival"}, optional
        How to read the target, as in `Auto`.

    See Also
    --------
    Auto : The default, which has more power on plain shifts.

    References
    ----------
    Klotz (1962). Nonparametric tests for scale. Annals of Mathematical Statistics 33, 498.

    Examples
    --------
    >>> import numpy as np
    >>> from skfdr.scores import Auto, Dependence
    >>> X = np.linspace(-1, 1, 41)[:, np.newaxis]
    >>> y = X[:, 0] ** 2
    >>> [bool(test(X, y)[1][0] < 1e-4) for test in (Auto(), Dependence())]
    [False, True]
    """

    name = "dependence"
    warns_of_spread = False
    _transforms = (*Auto._transforms, spread_scores)

    def __init__(self, *, target: str | None = None) -> None:
        self.target = target


def _with_borrowed_strength(result: Result, study: Study, designs: Designs, sign: int) -> Result:
    """In a small sample, combine the `result` with the moderated test."""
    tested = np.flatnonzero(~np.isnan(result.pvalues))
    weight = borrowing_weight(study.design, sign, len(tested))
    if not weight:
        return result
    moderated, sides, least = borrowed_pvalues(study, designs, sign, tested)
    shares = borrowed_shares(weight, result.pvalues, moderated)
    leads = moderated / shares < result.pvalues / (1 - shares)
    weights = np.array([1 - shares, shares])
    return replace(
        result,
        pvalues=cauchy_combination(np.array([result.pvalues, moderated]), weights),
        least_pvalue=min(least / weight, result.least_pvalue / (1 - weight)),
        evidence=np.where(leads, Clue.MODERATED, result.evidence),
        side=np.where(leads, sides, result.side),
    )


@dataclass(kw_only=True)
class _LargestCorrelation(Projection):
    """What `Permutation` recomputes for the default test, to give one feature an exact p-value.

    That is the largest correlation among a column's transforms, or among its categories.
    """

    for_ranks: Design  # what the transforms are compared with
    transforms: list[Transform]
    categorical: Mask
    labels: pd.Index
    shares: dict[int, Floats]  # from `category_shares`

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        bind_values = super().bind
        bind_ranks = Projection(self.for_ranks, self.sign, self.dtype).bind
        of_values = bind_values(x, rows, columns)
        of_ranks = [bind_ranks(each(Block(x)).dense(), rows, columns) for each in self.transforms]
        by_category = {}
        for j in np.flatnonzero(self.categorical[columns]):
            shares = self.shares.get(columns[j])
            terms = category_indicators(x[:, [j]])[0] if shares is None else shares[rows]
            if terms.shape[1] > 2:
                ADJUSTED_CATEGORIES.check(
                    terms.shape[1], f"Column {self.labels[columns[j]]!r} of X"
                )
                by_category[j] = terms

        def statistics(batch: Ints) -> Floats:
            largest = of_values(batch)
            for correlations in of_ranks:
                largest = np.maximum(largest, correlations(batch))
            for j, terms in by_category.items():
                runs = slices(terms.shape[1], MOST_DENSE_LEVELS)
                each = [bind_values(to_dense(terms[:, run]), rows, columns)(batch) for run in runs]
                largest[:, j] = np.hstack(each).max(axis=1)
            return largest

        return statistics
