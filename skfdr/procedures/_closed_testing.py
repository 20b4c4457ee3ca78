"""Closed testing with Simes tests, without going through the subsets."""

from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from skfdr._checks import check_level
from skfdr._typing import Floats, Mask
from skfdr.procedures._adjust import by_label, check_pvalues, sorted_pvalues
from skfdr.procedures._base import Procedure, ranks, register, step_down


@register
class Hommel(Procedure):
    """Reject a hypothesis if Simes's test rejects every set that holds it.

    With h the size of the largest set that Simes's test keeps, that is where ``h * p <= alpha``
    (Meijer, Krebs and Goeman 2019).

    References
    ----------
    Hommel (1988). A stagewise rejective multiple test procedure based on a modified Bonferroni
    test. Biometrika 75, 383.

    Meijer, Krebs and Goeman (2019). Hommel's procedure in linear time. Biometrical Journal 61, 73.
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


def false_discovery_bound(pvalues: ArrayLike, selected: ArrayLike, confidence: float = 0.95) -> int:
    """Bound the number of true nulls among the selected hypotheses.

    The bounds of all selections hold together, so the selection may be made after seeing the
    data, in any way. It assumes valid p-values that are independent or positively dependent, as
    Benjamini-Hochberg does (Goeman, Meijer, Krebs and Solari 2019).

    Parameters
    ----------
    pvalues : array-like of shape (n_pvalues,)
        The raw p-values of the whole family, selected or not.
    selected : array-like
        A boolean mask, or integer positions. One whose p-value is NaN counts as false.
    confidence : float, default=0.95
        The chance that no bound is exceeded.

    Returns
    -------
    bound : int
        At most this many of the selected are false discoveries.

    See Also
    --------
    FDRSelectorCV : Reports this bound for its selection.

    References
    ----------
    Goeman, Meijer, Krebs and Solari (2019). Simultaneous control of all false discovery proportions
    in large-scale multiple hypothesis testing. Biometrika 106, 841.

    Examples
    --------
    >>> from skfdr import false_discovery_bound
    >>> false_discovery_bound([0.0001, 0.002, 0.02, 0.024, 0.9], [0, 1, 2, 3])
    0
    """
    alpha = round(1 - check_level(confidence, "confidence"), 15)
    p, family = check_pvalues(pvalues), sorted_pvalues(pvalues)
    chosen = np.sort(p[_as_mask(selected, pvalues, len(p))])
    if not len(family):
        return len(chosen)
    alpha *= 1 + 1e-15  # a p-value on its bound is rejected
    h = int((jump_levels(family, len(family)) > alpha).sum())
    # At least 1 - u + #{h p <= u alpha} of the chosen are real, for each u.
    u = ranks(chosen)
    real = 1 - u + np.searchsorted(h * chosen, u * alpha, side="right")
    return len(chosen) - int(real.max(initial=0))


def _as_mask(selected: ArrayLike, pvalues: ArrayLike, m: int) -> Mask:
    """Return `selected`, which may be a mask, a Series of booleans or positions, as a mask."""
    is_labelled_mask = isinstance(selected, pd.Series) and selected.dtype == bool
    if is_labelled_mask and isinstance(pvalues, pd.Series):
        return by_label(selected, pvalues.index, "selected", "the p-values").astype(bool)
    given = np.asarray(selected)
    if given.dtype == bool and given.shape == (m,):
        return given
    positions = given.ndim == 1 and (given.dtype.kind in "iu" or not len(given))
    if not positions or ((given < 0) | (given >= m)).any():
        raise ValueError(
            f"selected must be a boolean mask of length {m}, or positions from 0 to {m - 1}; "
            f"got {given.dtype} values of shape {given.shape}."
        )
    if len(np.unique(given)) < len(given):
        raise ValueError("selected repeats a position. If it is a mask, pass it as booleans.")
    return np.isin(np.arange(m), given)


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
