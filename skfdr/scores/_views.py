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
    between = _renumbered(test_view(view), view, study)
    share = np.broadcast_to(share, len(result.pvalues))
    pvalues = np.array([result.pvalues, np.where(share > 0, between.pvalues, np.nan)])
    shares, least = np.array([1 - share, share]), min(result.least_pvalue, between.least_pvalue)
    if adjusted:  # each view is a family, which has one share of the level
        combined = bonferroni_combination(pvalues, shares[:, [share.argmax()]])
    elif independent:
        combined = lancaster_combination(pvalues, shares)
        least = result.least_pvalue * between.least_pvalue
    else:
        combined = cauchy_combination(pvalues, shares)
    # The score and the effect size are those of the view that says more.
    says_more = np.isnan(result.pvalues) | (between.pvalues**share < result.pvalues ** (1 - share))
    features = np.flatnonzero(says_more & (share > 0))
    interval = None  # which holds only for the features that one view tests
    if result.interval is not None and not share.all():
        errors = np.where(share > 0, np.nan, result.interval.errors)
        interval = replace(result.interval, errors=errors)
    result = result.replaced(features, between.take(features))
    return replace(result, pvalues=combined, least_pvalue=least, interval=interval)


def _renumbered(result: Result, view: Study, study: Study) -> Result:
    """Number the class that stands out in the `result` of a view as the whole study does."""
    places = {label: FIRST_CLASS + k for k, label in enumerate(study.target.labels)}
    # A class of groups may stand for several of the target's classes, and then none is named.
    numbers = [*range(FIRST_CLASS), *(places.get(label, 0) for label in view.target.labels)]
    return replace(result, side=np.sign(result.side) * np.take(numbers, np.abs(result.side)))
