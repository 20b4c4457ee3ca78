"""Steps 1 to 5 for all the features, which are read in the way that suits their storage."""

from functools import partial

import numpy as np

from skfdr._calibration._calibrator import ORDER, Calibrator, Evidence
from skfdr._calibration._compare import compare
from skfdr._calibration._permutation import rough_pvalues
from skfdr._calibration._sides import SIDE
from skfdr._matrices import map_parts, tabulate
from skfdr._study import Study, block_width, fit_study
from skfdr._typing import Ints


def compare_all(study: Study, calibrators: list[Calibrator]) -> list[Evidence]:
    """Return what each finds in the features of the `study`."""
    X, workers = study.X, study.workers
    if not all(calibrator.sums_suffice for calibrator in calibrators):
        return _read_whole(study, calibrators, None)
    if len(calibrators) == 1 and not (X.in_memory or X.is_sparse):
        return [_sums_first(study, *calibrators)]
    served, tables = tabulate(X, [calibrator.sum_weights for calibrator in calibrators], workers)
    if not tables:
        return _read_whole(study, calibrators, None)
    parts = list(workers.map(lambda table: compare(calibrators, table()), tables, "Calibrating"))
    if len(rest := np.setdiff1d(np.arange(X.shape[1]), served)):
        parts.append(_read_whole(study, calibrators, rest))
    order = np.argsort(np.append(served, rest))
    return [Evidence.side_by_side(of_target, order) for of_target in zip(*parts, strict=True)]


def _read_whole(
    study: Study, calibrators: list[Calibrator], columns: Ints | None
) -> list[Evidence]:
    func = partial(compare, calibrators)
    widest = block_width(max(calibrator.study.target.n_classes for calibrator in calibrators))
    parts = map_parts(study.X.origin, func, study.workers, columns, "Calibrating", widest)
    by_target = list(zip(*parts, strict=True))[::-1]
    del parts  # so that each target's parts are freed as soon as they are joined
    return [Evidence.side_by_side(by_target.pop()) for _ in calibrators]


def _sums_first(study: Study, calibrator: Calibrator) -> Evidence:
    """Take steps 1 to 3 in one pass, since whole columns are costly on disk or on a cluster."""
    moments = study.X.moments(calibrator.sum_weights, ORDER, study.workers)
    of_values = calibrator.correlate(study.X, moments)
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
        (whole,) = _read_whole(study, [calibrator], columns)
        pvalues[:, columns], signs[:, columns], weights[:, columns], *_ = whole
    fit = of_values(0).fit
    fit = fit_study(study) if fit.may_be_near_perfect().any() else fit
    return Evidence(pvalues, signs, weights, fit, np.zeros(len(unsettled), dtype=bool))
