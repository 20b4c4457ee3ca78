"""Steps 1 to 5 for all the features, which are read in the way that suits their storage."""

from collections.abc import Callable
from itertools import chain
from typing import TypeVar

import numpy as np

from skfdr._calibration._calibrator import Calibrator, Evidence
from skfdr._calibration._compare import compare
from skfdr._calibration._correlations import ORDER
from skfdr._calibration._permutation import rough_pvalues
from skfdr._calibration._sides import SIDE
from skfdr._matrices import Matrix, Part, map_parts, tabulate
from skfdr._study import Study, block_width, fit_study
from skfdr._typing import Ints
from skfdr._workers import Workers

_LABEL = "Calibrating"

R = TypeVar("R")

Found = list[Evidence]
"""What each calibrator finds in the same features."""


def compare_all(study: Study, calibrators: list[Calibrator], keep: Callable[[Found], R]) -> list[R]:
    """Return what is to be kept of each part of the features, in order."""
    X, workers = study.X.origin, study.workers
    if len(calibrators) == 1 and calibrators[0].sums_suffice and not (X.in_memory or X.is_sparse):
        return [keep([_sums_first(study, *calibrators)])]
    weights = [[] if each.averaging else each.correlator.weights for each in calibrators]
    if all(weights) and (parts := tabulate(X, list(chain(*weights)))):
        return list(workers.map(lambda part: keep(_counted(calibrators, part())), parts, _LABEL))
    return _read_whole(X, calibrators, keep, workers)


def whole(parts: list[Found], order: Ints | slice = slice(None)) -> Found:
    """Join what was found in some parts, and take their features in that `order`."""
    return [Evidence.side_by_side(of_target, order) for of_target in zip(*parts, strict=True)]


def _read_whole(
    X: Matrix,
    calibrators: list[Calibrator],
    keep: Callable[[Found], R],
    workers: Workers,
    columns: Ints | None = None,
) -> list[R]:
    widest = block_width(max(each.correlator.n_sums for each in calibrators))
    return map_parts(
        X, lambda rows: keep(compare(calibrators, rows)), workers, columns, _LABEL, widest
    )


def _counted(calibrators: list[Calibrator], part: Part) -> Found:
    table, others, source = part
    found = _read_whole(source, calibrators, list, Workers(), others)
    if table.shape[1]:
        found.append(compare(calibrators, table))
    return whole(found, np.argsort(np.append(others, table.columns))) if len(others) else found[0]


def _sums_first(study: Study, calibrator: Calibrator) -> Evidence:
    """Take steps 1 to 3 in one pass, since whole columns are costly on disk or on a cluster."""
    moments = study.X.moments(calibrator.correlator.weights[0], ORDER, study.workers)
    of_values = calibrator.correlator(study.X, moments)
    weights = calibrator.weights(of_values(0), study.X)
    pvalues, signs = np.nan * weights, np.zeros(weights.shape, SIDE)
    of_forms = [comparison.transform is not None for comparison in calibrator.comparisons]
    unsettled = weights[of_forms].any(axis=0)
    unsettled |= of_values(0).n_present < study.X.shape[0]  # gaps change the target's side
    for row, target, wanted in calibrator.made(None, weights * ~unsettled):
        rough = rough_pvalues(of_values(target), calibrator.sign)
        pvalues[row], signs[row] = np.where(wanted, rough.pvalues, np.nan), of_values(target).signs
        unsettled |= rough.doubtful & wanted
    if len(columns := np.flatnonzero(unsettled)):
        (found,) = whole(_read_whole(study.X, [calibrator], list, study.workers, columns))
        pvalues[:, columns], signs[:, columns], weights[:, columns], *_ = found
    fit = of_values(0).fit
    fit = fit_study(study) if fit.may_be_near_perfect().any() else fit
    return Evidence(pvalues, signs, weights, fit, np.zeros(len(unsettled), dtype=bool))
