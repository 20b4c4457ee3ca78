"""From an F or chi-squared statistic to a result, on one side or both."""

import numpy as np

from skfdr._calibration import f_tail, one_sided
from skfdr._typing import Floats
from skfdr._workers import Workers
from skfdr.scores._base import SIGNS
from skfdr.scores._result import Result


def f_test(
    f: Floats, df1: Floats, df2: Floats, effect: Floats, alternative: str, workers: Workers
) -> Result:
    """Refer `f` to the F distribution. `effect` gives the direction where ``df1 == 1``."""
    return sided(f, workers.elementwise(f_tail, f, df1, df2), effect, alternative)


def sided(statistic: Floats, p: Floats, effect: Floats, alternative: str) -> Result:
    """Turn a symmetric two-sided test into the one that `alternative` asks for.

    A score against the direction asked for is negative, so that it ranks last.
    """
    if SIGNS[alternative]:
        along = effect * SIGNS[alternative]
        statistic = np.where(along >= 0, statistic, -statistic)
        p = one_sided(p, along)
    untestable = np.isnan(p)
    return Result(np.where(untestable, np.nan, statistic), p, np.where(untestable, np.nan, effect))
