"""One form of all the features of a small sample, held in memory for step 6."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skfdr._calibration._calibrator import Calibrator
from skfdr._matrices import Matrix, as_matrix, map_parts, to_dense
from skfdr._study import Fit, Study
from skfdr._typing import Floats, Ints

MOST_HELD = 64  # samples; a form then takes little more memory than the results do

Former = Callable[[Matrix], Matrix]
"""Takes some columns of the user's rows to a form of them."""


class Held(NamedTuple):
    """The study of the form, and for each feature what steps 2 and 5 make of it."""

    study: Study
    inflation: Floats
    fit: Fit
    r: Floats
    signs: Ints


def held(
    study: Study, calibrator: Calibrator, former: Former, target: int, columns: Ints | None = None
) -> Held:
    """Set a form of the features against a form of the target, by its place in the plan."""
    read = partial(_read, calibrator, former, target)
    parts = map_parts(study.X.origin, read, study.workers, columns, "Pooling")
    x, inflation, fit, r, signs = map(np.hstack, zip(*parts, strict=True))
    frame = calibrator.study
    frame = replace(frame, target=calibrator.targets[target]) if target else frame
    return Held(frame.on(as_matrix(x), study.workers), inflation, Fit(*fit), r, signs)


def _read(
    calibrator: Calibrator, former: Former, target: int, rows: Matrix
) -> tuple[Floats, Floats, Fit, Floats, Ints]:
    form = former(rows)
    x = to_dense(calibrator.samples(form).read(np.arange(rows.shape[1])))
    statistic = calibrator.correlator(as_matrix(x))(target)
    inflation = calibrator.inflation(form, statistic.fit, target)
    statistic = calibrator.bounded(statistic.deflated(inflation), form, target)
    return x, inflation, statistic.fit, statistic.r, statistic.signs
