"""The steps of calibration, as `docs/calibration.md` numbers them.

1. Choose the comparisons, by each feature's shape (`_plan`, `_shape`).
2. Correlate each form of the feature with the target (`_correlations`, `_from_sums`,
   `_from_residuals`).
3. Take the p-value roughly, from four moments (`_permutation`).
4. Take it closely, where it is small and may be off (`_permutation`).
5. Ask a model of the target, where samples are not interchangeable (`_models`, `_sizes`).
6. Pool the permutations of all features, in small samples (`_pooled`).
7. Join the comparisons (`_combine`).

`_reading` cuts the features into parts, and `_compare` takes each through steps 1 to 5.
"""

from collections.abc import Callable
from functools import partial
from operator import call
from typing import NamedTuple, TypeVar

import numpy as np

from skfdr._calibration._calibrator import Calibrator, Evidence
from skfdr._calibration._held import MOST_HELD, held
from skfdr._calibration._plan import Plan
from skfdr._calibration._pooled import (
    NEGLIGIBLE_PVALUE,
    Shrinkage,
    least_own_pvalue,
    pooled_pvalues,
    runs_out,
)
from skfdr._calibration._reading import compare_all, whole
from skfdr._matrices import Form, Matrix, Transform
from skfdr._study import Study
from skfdr._typing import Floats

R = TypeVar("R")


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
    (evidence,) = whole(compare_all(study, [calibrator], list))
    return _pooled_and_joined(study, calibrator, evidence, shrinkage)


def calibrate_each(
    studies: list[Study], calibrators: list[Calibrator], reports: list[Callable[[Calibrated], R]]
) -> list[list[R]]:
    """Calibrate several studies, in one read if they have the same features.

    Returns each one's reports on consecutive ranges of features. The threads make them, so the
    evidence of all the features is never held at once, unless it is to be pooled.
    """
    if any(study.X.origin is not studies[0].X.origin for study in studies[1:]):
        each = zip(studies, calibrators, reports, strict=True)
        return [calibrate_each([a], [b], [c])[0] for a, b, c in each]
    if any(runs_out(each.study, each.sign, each.study.X.shape[1]) for each in calibrators):
        evidence = whole(compare_all(studies[0], calibrators, list))
        found = map(_pooled_and_joined, studies, calibrators, evidence)
        return [[report] for report in map(call, reports, found)]
    leasts = list(map(_least_unpooled, calibrators))

    def report_on(part: list[Evidence]) -> list[R]:
        found = map(Calibrated, map(Evidence.joined, part), leasts, calibrators, part)
        return list(map(call, reports, found))

    return list(map(list, zip(*compare_all(studies[0], calibrators, report_on), strict=True)))


def _least_unpooled(calibrator: Calibrator) -> float:
    least = least_own_pvalue(calibrator.study, calibrator.sign)
    return least if least > NEGLIGIBLE_PVALUE else 0.0


def _pooled_and_joined(
    study: Study, calibrator: Calibrator, evidence: Evidence, shrinkage: Shrinkage | None = None
) -> Calibrated:
    curved, sign = calibrator.study.on(study.X, study.workers), calibrator.sign
    if not runs_out(curved, sign, int(np.isfinite(evidence.pvalues).any(axis=0).sum())):
        return Calibrated(evidence.joined(), _least_unpooled(calibrator), calibrator, evidence)

    pvalues, least = evidence.pvalues.copy(), least_own_pvalue(curved, sign)
    # Plain ranks give every feature the same few statistics, so a pool of them adds nothing.
    forms_too = (study.adjusted or study.X.averaging) and study.X.shape[0] <= MOST_HELD
    for row, (transform, target) in enumerate(calibrator.comparisons):
        if target == 0 and evidence.weights[row].any() and (transform is None or forms_too):
            form, inflation = curved, np.ones_like(pvalues[row])
            if transform is not None or study.sizes is not None:
                form, inflation, *_ = held(study, calibrator, partial(_form, transform), 0)
            factors = shrinkage if transform is None else None
            pvalues[row], floor = pooled_pvalues(form, sign, pvalues[row], inflation, factors)
            least = min(least, floor)
    evidence = evidence._replace(pvalues=pvalues)
    return Calibrated(evidence.joined(), least, calibrator, evidence)


def _form(transform: Transform | None, rows: Matrix) -> Matrix:
    return rows if transform is None else Form(rows, transform, np.arange(rows.shape[1]))
