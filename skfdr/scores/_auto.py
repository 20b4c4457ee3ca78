"""The default test, and its wider form. They choose comparisons and join them."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from skfdr._calibration import Calibrator, SmallestPValue, calibrate_each, flipped_pvalues
from skfdr._matrices import Ranked
from skfdr._study import Study
from skfdr._typing import Floats, Mask
from skfdr.resampling import Statistic
from skfdr.scores._adaptive import Adaptive, AnyRelation
from skfdr.scores._base import SIGNS, DirectedScore
from skfdr.scores._borrowing import with_borrowed_strength
from skfdr.scores._categories import count_categories, of_categories, read_codes, test_categories
from skfdr.scores._linear import LinearScore
from skfdr.scores._result import Result
from skfdr.scores._strongest import StrongestForm, category_shares
from skfdr.scores._table import register


@register
class Auto(DirectedScore):
    """The tests that suit the target and each column, with p-values that hold for any shape.

    A column of numbers is compared by its means and, unless it looks normal, by its ranks, as
    normal scores. Its gaps are tested too, as values below all others. Ordered classes are also
    tested for a trend. Each is a permutation test, worked out without permuting, and they are
    joined into one p-value. It assumes only that the samples are interchangeable where a feature
    is null.

    Under fifteen samples a class, a wide table also gets the test of `Moderated`, on the values or
    their logarithms, as a permutation test that the features share. A p-value then depends on the
    other features, and is valid on average over them.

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
    takes = LinearScore.takes | {"categories"}
    _borrows = True

    def __init__(self, *, alternative: str = "two-sided", target: str | None = None) -> None:
        self.alternative = alternative
        self.target = target

    @property
    def is_calibrated(self) -> bool:
        return True

    @property
    def title(self) -> str:
        return ""

    @property
    def readings(self) -> tuple[str, ...]:
        return ("classes", "ordinal", "continuous", "survival")

    def check_classes(self, n_classes: int) -> None:
        # A trend has a direction, as two classes have.
        super().check_classes(2 if self.target == "ordinal" else n_classes)

    def plan(self, study: Study) -> Adaptive:
        """Return the comparisons to make."""
        return Adaptive(study.target, directed=bool(SIGNS[self.alternative]))

    def test(self, study: Study) -> Result:
        return self.test_each([study])[0]

    def test_each(self, studies: list[Study]) -> list[Result]:
        if not studies[0].categorical.any():
            return self._test_numbers(studies)
        return [self._test_table(study) for study in studies]

    def under_weights(self) -> Self:
        # Borrowed strength favours features of large variance, which weights may favour again.
        other = copy(self)
        other._borrows = False
        return other

    def flipped(self, study: Study, tested: Mask) -> Floats:
        pvalues = super().flipped(study, tested)
        if self._borrows and len(numbers := np.flatnonzero(tested & ~study.categorical)):
            pvalues[numbers] = flipped_pvalues(study, self.plan(study), numbers)
        return pvalues

    def rescored(self, result: Result) -> Result:
        return result.scored_by_evidence()

    def permutable(self, study: Study) -> Statistic:
        target = study.target
        ranked = target.in_form(Ranked.normal_scores) if target.kind == "continuous" else target
        design = replace(study, target=ranked).design
        return StrongestForm(
            study.design,
            SIGNS[self.alternative],
            ranked=design,
            categorical=study.categorical,
            labels=study.X.labels,
            shares=category_shares(study),
        )

    def joint(self, study: Study, pvalues: Floats) -> Statistic:
        return SmallestPValue(study, self.plan(study), SIGNS[self.alternative], pvalues)

    def _test_numbers(self, studies: list[Study]) -> list[Result]:
        plans = [self.plan(study) for study in studies]
        calibrators = list(map(partial(Calibrator, sign=SIGNS[self.alternative]), studies, plans))
        reports = [partial(Result.of_calibrated, plan=plan) for plan in plans]
        parts = calibrate_each(studies, calibrators, [*reports])[::-1]
        results = [Result.side_by_side(parts.pop()) for _ in studies]  # which frees each in turn
        if not self._borrows:
            return results
        return list(map(with_borrowed_strength, results, calibrators, studies, plans))

    def _test_table(self, study: Study) -> Result:
        sizes, last = count_categories(study)
        several = sizes > 2  # two are tested as two numbers
        if several.any() and SIGNS[self.alternative]:
            raise ValueError(
                f"Column {study.X.label(int(several.argmax()))} of X holds categories, which have "
                f"no direction for alternative={self.alternative!r}. Use 'two-sided'."
            )
        result, numbers = Result.untested(len(several)), np.flatnonzero(~several)
        if len(numbers):
            (found,) = self._test_numbers([study.of_columns(numbers)])
            result = result._replace(least_pvalue=found.least_pvalue)
            result.put(numbers, found)
            binary = np.flatnonzero(sizes == 2)
            result.put(binary, of_categories(result.take(binary), last[binary]))
        for columns, codes in read_codes(study, np.flatnonzero(several)):
            result.put(columns, test_categories(study, codes, study.X.labels[columns], self.plan))
        return result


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
    alternative = "two-sided"

    def __init__(self, *, target: str | None = None) -> None:
        self.target = target

    def plan(self, study: Study) -> Adaptive:
        return AnyRelation(study.target)

    def permutable(self, study: Study) -> Statistic:
        statistic = super().permutable(study)
        assert isinstance(statistic, StrongestForm)
        return replace(statistic, transforms=(Ranked.normal_scores, Ranked.spread_scores))
