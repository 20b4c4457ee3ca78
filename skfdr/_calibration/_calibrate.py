"""The steps of calibration, as `docs/calibration.md` numbers them.

1. Choose the comparisons, by each feature's shape (`_plan`, `_shape`).
2. Correlate each form of the feature with the target (`_correlations`).
3. Take the p-value roughly, from four moments (`_permutation`).
4. Take it closely, where it is small and may be off (`_permutation`).
5. Ask a model of the target, where samples are not interchangeable (`_models`, `_sizes`).
6. Pool the permutations of all features, in small samples (`_pooled`).
7. Join the comparisons (`_combine`).

`_reading` cuts the features into parts, and `_compare` takes each through steps 1 to 5.
"""

from functools import partial
from typing import NamedTuple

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
from skfdr._calibration._reading import compare_all
from skfdr._matrices import Form, Matrix, Transform
from skfdr._study import Study
from skfdr._typing import Floats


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
    (evidence,) = compare_all(study, [calibrator])
    return _pooled_and_joined(study, calibrator, evidence, shrinkage)


def calibrate_each(studies: list[Study], plans: list[Plan], sign: int) -> list[Calibrated]:
    """Calibrate several studies: in one read, if they have the same features."""
    if len(studies) == 1 or any(study.X.origin is not studies[0].X.origin for study in studies):
        return list(map(partial(calibrate, sign=sign), studies, plans))
    calibrators = list(map(partial(Calibrator, sign=sign), studies, plans))
    evidence = compare_all(studies[0], calibrators)
    return list(map(_pooled_and_joined, studies, calibrators, evidence))


def _pooled_and_joined(
    study: Study, calibrator: Calibrator, evidence: Evidence, shrinkage: Shrinkage | None = None
) -> Calibrated:
    curved, sign = calibrator.study.on(study.X, study.workers), calibrator.sign
    least = least_own_pvalue(curved, sign)
    if not runs_out(curved, sign, int(np.isfinite(evidence.pvalues).any(axis=0).sum())):
        least = least if least > NEGLIGIBLE_PVALUE else 0.0
        return Calibrated(evidence.joined(), least, calibrator, evidence)

    pvalues = evidence.pvalues.copy()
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
