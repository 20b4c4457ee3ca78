"""Closed testing with Simes tests, without going through the subsets."""

from typing import ClassVar

import numpy as np
from scipy.optimize import isotonic_regression

from skfdr._typing import Floats
from skfdr.procedures._base import Procedure, ranks, step_down
from skfdr.procedures._table import register


@register
class Hommel(Procedure):
    """Reject a hypothesis if Simes's test rejects every set that holds it.

    With h the size of the largest set that Simes's test keeps, that is where ``h * p <= alpha``
    (Meijer, Krebs and Goeman 2019).
    """

    name = "hommel"
    error_rate = "FWER"
    dependence = "positive"
    paper = "Hommel (1988)"
    other_names: ClassVar = {"R": "hommel", "statsmodels": "hommel"}

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        # From the level jumps[x] on, h is below m - x. A p-value is rejected either on reaching
        # (m - x) * p, for the last x at which that lies past the jump before, or at the next jump.
        jumps = np.append(jump_levels(p, m), 1.0)
        x = np.arange(1, min(len(p), m - 1) + 1)
        last = np.searchsorted(jumps[x - 1] / (m - x), p, side="right")
        return np.asarray(np.minimum((m - last) * p, jumps[last]))


def jump_levels(p: Floats, m: int) -> Floats:
    """Return, for x = 0, 1, ..., the level from which Simes rejects all sets of m - x or more.

    The hardest such set leaves out the x smallest p-values. Its Simes p-value is m - x times the
    least slope from (x, 0) to a point (i, p[i]), and that point is on the lower convex hull.
    """
    corners, intercepts = np.zeros(1, dtype=np.intp), np.empty(0)
    if len(p) > 1:
        corners = isotonic_regression(np.diff(p)).blocks
        slopes = np.diff(p[corners]) / np.diff(corners)
        with np.errstate(all="ignore"):  # where each edge of the hull, extended, meets the axis
            intercepts = np.where(slopes > 0, corners[:-1] + 1 - p[corners[:-1]] / slopes, -np.inf)
    x = ranks(p) - 1
    touched = corners[np.searchsorted(step_down(intercepts), x, side="right")]
    return step_down(np.minimum(p[touched] * ((m - x) / (touched + 1 - x)), 1))
