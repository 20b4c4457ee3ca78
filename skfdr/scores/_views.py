"""With groups, a study may be tested in several views. This combines their p-values."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skfdr._pvalues import bonferroni_combination, cauchy_combination, lancaster_combination
from skfdr._study import FIRST_CLASS, Check, Study
from skfdr._typing import Floats
from skfdr.scores._result import Result


def with_other_views(
    study: Study,
    result: Result,
    test_view: Callable[[Study], Result],
    test_check: Callable[[Check, Floats], Floats],
    *,
    adjusted: bool = False,
) -> Result:
    """Combine the `result` of a study with those of its checks and its view between groups.

    Each check makes an intersection-union test: a p-value is at least that of the check.

    Parameters
    ----------
    test_view : callable
        Gives the result of a view.
    test_check : callable
        Gives a check's p-values from the check and the p-values so far; NaN where it has no say.
    adjusted : bool
        Whether the p-values are adjusted ones, which only Bonferroni's rule can combine.
    """
    for check in study.checks:
        raised = np.fmax(result.pvalues, test_check(check, result.pvalues))
        result = replace(result, pvalues=np.where(np.isnan(result.pvalues), np.nan, raised))
    if study.between is None:
        return result

    view, share, independent = study.between
    within, between = replace(result, interval=None), _renumbered(test_view(view), view, study)
    pvalues, shares = np.array([within.pvalues, between.pvalues]), np.array([[1 - share], [share]])
    least = min(within.least_pvalue, between.least_pvalue)
    if adjusted:
        combined = bonferroni_combination(pvalues, shares)
    elif independent:
        combined = lancaster_combination(pvalues, shares)
        least = within.least_pvalue * between.least_pvalue
    else:
        combined = cauchy_combination(pvalues, shares)
    # The score and the effect size are those of the view that says more.
    says_more = np.isnan(within.pvalues) | (between.pvalues**share < within.pvalues ** (1 - share))
    features = np.flatnonzero(says_more)
    result = within.replaced(features, between.take(features))
    return replace(result, pvalues=combined, least_pvalue=least)


def _renumbered(result: Result, view: Study, study: Study) -> Result:
    """Number the class that stands out in the `result` of a view as the whole study does."""
    places = {label: FIRST_CLASS + k for k, label in enumerate(study.target.labels)}
    # A class of groups may stand for several of the target's classes, and then none is named.
    numbers = [*range(FIRST_CLASS), *(places.get(label, 0) for label in view.target.labels)]
    return replace(result, side=np.sign(result.side) * np.take(numbers, np.abs(result.side)))
