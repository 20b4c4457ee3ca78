"""The steps of calibration, as `docs/calibration.md` numbers them.

1. Choose the comparisons, by each feature's shape (`_plan`, `_shape`).
2. Correlate each form of the feature with the target (`_correlations`).
3. Take the p-value roughly, from four moments (`_permutation`).
4. Take it closely, where it is small and may be off (`_permutation`).
5. Ask a model of the target, where samples are not interchangeable (`_models`, `_sizes`).
6. Pool the permutations of all features, in small samples (`_pooled`).
7. Join the comparisons (`_combine`).

`_compare` takes a part of the features through steps 1 to 5.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skfdr._calibration._calibrator import ORDER, Calibrator, Evidence
from skfdr._calibration._compare import compare
from skfdr._calibration._held import MOST_HELD, held
from skfdr._calibration._permutation import rough_pvalues
from skfdr._calibration._plan import Plan
from skfdr._calibration._pooled import (
    NEGLIGIBLE_PVALUE,
    Shrinkage,
    least_own_pvalue,
    pooled_pvalues,
    runs_out,
)
from skfdr._calibration._sides import SIDE
from skfdr._matrices import Form, Matrix, Transform, map_parts, tabulate
from skfdr._study import Study, block_width, fit_study
from skfdr._typing import Floats, Ints


class Calibrated(NamedTuple):
    """The p-values, the least that they could be, and the comparisons behind them."""

    pvalues: Floats
    least: float
    calibrator: Calibrator
    evidence: Evidence


def calibrate(
    study: Study, plan: Plan, sign: int, shrinkage: Shrinkage | None = None
) -> Calibrated:
    """Return p-values that hold for exchangeable samples, in the direction `sign`; 0 for both."""
    calibrator = Calibrator(study, plan, sign)
    if calibrator.sums_suffice and not (study.X.in_memory or study.X.is_sparse):
        evidence = _sums_first(study, calibrator)
    else:
        (evidence,) = _read_all(study, [calibrator])
    return _pooled_and_joined(study, calibrator, evidence, shrinkage)


def calibrate_each(studies: list[Study], plans: list[Plan], sign: int) -> list[Calibrated]:
    """Calibrate several studies: in one read, if they have the same features."""
    if len(studies) == 1 or any(study.X.origin is not studies[0].X.origin for study in studies):
        return list(map(partial(calibrate, sign=sign), studies, plans))
    calibrators = list(map(partial(Calibrator, sign=sign), studies, plans))
    found = list(zip(studies, calibrators, _read_all(studies[0], calibrators), strict=True))
    return list(studies[0].workers.map(lambda each: _pooled_and_joined(*each), found))


def _sums_first(study: Study, calibrator: Calibrator) -> Evidence:
    """Take steps 1 to 3 in one pass, since whole columns are costly on disk or on a cluster."""
    moments = study.X.moments(calibrator.sum_weights, ORDER, study.workers)
    of_values = calibrator.correlate(study.X, moments)
    weights = calibrator.weights(of_values(0), study.X)
    pvalues, signs = np.nan * weights, np.zeros(weights.shape, SIDE)
    unsettled = weights[[own.transform is not None for own in calibrator.comparisons]].any(axis=0)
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


def _read_whole(
    study: Study, calibrators: list[Calibrator], columns: Ints | None
) -> list[Evidence]:
    func = partial(compare, calibrators)
    widest = block_width(max(own.study.target.n_classes for own in calibrators))
    parts = map_parts(study.X.origin, func, study.workers, columns, "Calibrating", widest)
    by_target = list(zip(*parts, strict=True))[::-1]
    del parts  # so that each target's parts are freed as soon as they are joined
    return [Evidence.side_by_side(by_target.pop()) for _ in calibrators]


def _read_all(study: Study, calibrators: list[Calibrator]) -> list[Evidence]:
    """Compare every feature: from a table of its counts if that serves, and else read whole."""
    if not all(own.sums_suffice for own in calibrators):
        return _read_whole(study, calibrators, None)
    served, tables = tabulate(study.X, [own.sum_weights for own in calibrators], study.workers)
    if not tables:
        return _read_whole(study, calibrators, None)
    parts = list(study.workers.map(lambda table: compare(calibrators, table()), tables))
    if len(rest := np.setdiff1d(np.arange(study.X.shape[1]), served)):
        parts.append(_read_whole(study, calibrators, rest))
    order = np.argsort(np.append(served, rest))
    return [Evidence.side_by_side(own, order) for own in zip(*parts, strict=True)]


def _pooled_and_joined(
    study: Study, calibrator: Calibrator, evidence: Evidence, shrinkage: Shrinkage | None = None
) -> Calibrated:
    curved, sign = calibrator.study.on(study.X, study.workers), calibrator.sign
    least, pvalues = least_own_pvalue(curved, sign), evidence.pvalues
    if not runs_out(curved, sign, int(np.isfinite(pvalues).any(axis=0).sum())):
        least = least if least > NEGLIGIBLE_PVALUE else 0.0
    else:
        pvalues = pvalues.copy()
        # Plain ranks give every feature the same few statistics, so a pool of them adds nothing.
        forms_too = (study.adjusted or study.X.averaging) and study.X.shape[0] <= MOST_HELD
        for row, (transform, target) in enumerate(calibrator.comparisons):
            if target == 0 and evidence.weights[row].any() and (transform is None or forms_too):
                form, inflation = curved, np.ones_like(pvalues[row])
                if transform is not None or study.sizes is not None:
                    form, inflation, *_ = held(study, calibrator, partial(_form, transform), 0)
                factors = shrinkage if transform is None else None
                pvalues[row], own = pooled_pvalues(form, sign, pvalues[row], inflation, factors)
                least = min(least, own)
    evidence = evidence._replace(pvalues=pvalues)
    return Calibrated(evidence.joined(), least, calibrator, evidence)


def _form(transform: Transform | None, rows: Matrix) -> Matrix:
    return rows if transform is None else Form(rows, transform, np.arange(rows.shape[1]))
