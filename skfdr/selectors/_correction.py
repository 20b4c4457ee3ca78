"""From a test's result to the fitted attributes of a selector."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skfdr._typing import Floats
from skfdr.data._study import Study
from skfdr.exceptions import ResolutionWarning, warn
from skfdr.procedures import Procedure, adjust_pvalues
from skfdr.procedures._checks import sorted_pvalues
from skfdr.resampling._methods import DataProcedure, Evidence
from skfdr.scores._base import Result, Score, evaluate, strongest
from skfdr.scores._functions import Function


def screen(
    score: Score, procedure: Procedure, studies: list[Study], alpha: float
) -> dict[str, Any]:
    """Test and adjust. `alpha` has no say in the adjusted p-values."""
    if not isinstance(procedure, DataProcedure):
        return correct(score, procedure, evaluate(score, studies), alpha)

    # Each target is a family of its own, and they share the level equally.
    results = [evaluate(score, [study]) for study in studies]
    adjusted, least = np.full((len(studies), studies[0].X.shape[1]), np.nan), 1.0
    for row, study, result in zip(adjusted, studies, results, strict=True):
        columns = np.flatnonzero(~np.isnan(result.pvalues))
        if len(columns):
            evidence = Evidence(study, score.permutable(study), columns, result.pvalues[columns])
            row[columns], floor = procedure.adjust_evidence(evidence)
            least = min(least, floor * len(studies))
    combined = np.minimum(np.fmin.reduce(adjusted) * len(studies), 1)
    return _attributes(score, strongest(results), combined, least, alpha, pi0=1.0)


def correct(score: Score, procedure: Procedure, result: Result, alpha: float) -> dict[str, Any]:
    """Adjust by a procedure that needs only the p-values."""
    adjusted = adjust_pvalues(result.pvalues, procedure)
    tested = sorted_pvalues(result.pvalues)
    pi0 = procedure.pi0(tested, len(tested), alpha) if len(tested) else 1.0
    least = result.least_pvalue * len(tested) * pi0
    return _attributes(score, result, adjusted, least, alpha, pi0)


def _attributes(
    score: Score, result: Result, adjusted: Floats, least: float, alpha: float, pi0: float
) -> dict[str, Any]:
    """`least` is the adjusted p-value that one feature could get at best, on its own."""
    n_tests = int((~np.isnan(result.pvalues)).sum())
    if n_tests and least > alpha and not (adjusted <= alpha).any():
        warn(
            f"There are too few permutations to discover a lone feature among {n_tests} at "
            f"alpha={alpha:g}: its adjusted p-value could not fall below {min(least, 1):.3g}. "
            "Raise n_resamples if the samples allow more permutations. For very few samples, "
            "score_func='moderated' assumes normal errors instead.",
            ResolutionWarning,
        )
    return {
        "scores_": result.scores,
        "pvalues_": result.pvalues,
        "effect_sizes_": result.effect_sizes,
        "adjusted_pvalues_": adjusted,
        "n_tests_": n_tests,
        "pi0_": pi0,
        "score_func_": score.func if isinstance(score, Function) else clone(score),
    }
