"""Estimates of pi0, the share of true nulls.

Each estimator takes the smallest p-values, ascending, of a family of `m`, whose others count as 1.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import brentq

from skfdr._checks import check_choice
from skfdr._typing import Floats
from skfdr.exceptions import FallbackWarning, warn
from skfdr.procedures._adjust import sorted_pvalues
from skfdr.procedures._base import ranks

_CUTS = np.arange(1, 20) / 20  # the values of lambda in Storey and Tibshirani (2003)
_FEWEST_FOR_CURVE = 100  # then about five nulls lie beyond the last cut


def estimate_pi0(pvalues: ArrayLike, method: str = "storey") -> float:
    """Estimate the share of hypotheses that are true nulls.

    Parameters
    ----------
    pvalues : array-like of shape (n_pvalues,)
        All the p-values of the family, not only the small ones. NaN is left out.
    method : {"storey", "lowest-slope", "smoother", "bootstrap"}, default="storey"
        "storey" doubles the share above 0.5 (Storey, Taylor and Siegmund 2004). "lowest-slope"
        is that of Benjamini and Hochberg (2000), and the most cautious. The other two look at
        the shares above 0.05, 0.10, ..., 0.95, as R's qvalue does, and need 100 p-values.

    Returns
    -------
    pi0 : float
        In (0, 1]. It is 1, with a `FallbackWarning`, where the p-values are too few or stop
        short of 1, since all-significant ones cannot be told from a truncated list.

    See Also
    --------
    estimate_error_rates : What that share means for a list.

    References
    ----------
    Storey, Taylor and Siegmund (2004). Strong control, conservative point estimation and
    simultaneous conservative consistency of false discovery rates: a unified approach. Journal of
    the Royal Statistical Society, Series B 66, 187.

    Storey and Tibshirani (2003). Statistical significance for genomewide studies. Proceedings of
    the National Academy of Sciences 100, 9440.

    Benjamini and Hochberg (2000). On the adaptive control of the false discovery rate in multiple
    testing with independent statistics. Journal of Educational and Behavioral Statistics 25, 60.

    Examples
    --------
    >>> from skfdr import estimate_pi0
    >>> estimate_pi0([0.001] * 6 + [0.2, 0.4, 0.6, 0.8])
    0.6
    """
    name = method.lower() if isinstance(method, str) else method
    check_choice(name, "method", tuple(_ESTIMATORS))
    p = sorted_pvalues(pvalues)
    return with_fallback(usable_pi0(p, len(p), name))


def usable_pi0(p: Floats, m: int, method: str) -> float | None:
    """Return an estimate in (0, 1], or None where the p-values support none."""
    estimator, fewest, reach = _ESTIMATORS[method]
    if m < fewest or (len(p) == m and p[-1] <= reach):
        return None
    pi0 = estimator(p, m)
    return min(pi0, 1.0) if pi0 > 0 else None


def with_fallback(pi0: float | None) -> float:
    """Return the estimate or, if there is none, warn and return the cautious value 1."""
    if pi0 is not None:
        return pi0
    warn(
        "The share of true nulls cannot be estimated, since there are too few p-values or "
        "too few large ones (were they cut off?). Using pi0 = 1, which is conservative.",
        FallbackWarning,
    )
    return 1.0


def storey(p: Floats, m: int) -> float:
    """Return ``(1 + #{p > 0.5}) / (0.5 m)``, which can exceed 1."""
    return float(1 + m - np.searchsorted(p, 0.5, side="right")) / (0.5 * m)


def lowest_slope_m0(p: Floats, m: int) -> int:
    """Return ``(m + 1 - k) / (1 - p[k])`` at the first k where it rises, rounded up, at most m."""
    with np.errstate(divide="ignore"):
        m0 = (m + 1 - ranks(p)) / (1 - p)
    rises = np.flatnonzero(m0[1:] > m0[:-1])
    if not len(rises) and len(p) < m:
        return m
    estimate = m0[rises[0] + 1] if len(rises) else m0[-1]
    # Rounding error must not lift a whole number to the next.
    return int(min(np.ceil(estimate * (1 - 1e-14)), m))


def _counts_above_cuts(p: Floats, m: int) -> Floats:
    return np.asarray(m - np.searchsorted(p, _CUTS), dtype=np.float64)


def _smoother(p: Floats, m: int) -> float:
    return float(_spline_weights() @ (_counts_above_cuts(p, m) / (m * (1 - _CUTS))))


@cache
def _spline_weights() -> Floats:
    """Return the weights that read a smoothing spline of 3 df at the last cut."""

    def smoother_matrix(penalty: float) -> Floats:
        units = np.eye(len(_CUTS))
        return np.column_stack([make_smoothing_spline(_CUTS, e, lam=penalty)(_CUTS) for e in units])

    penalty = brentq(lambda penalty: np.trace(smoother_matrix(penalty)) - 3, 1e-3, 1)
    return np.asarray(smoother_matrix(penalty)[-1])


def _bootstrap(p: Floats, m: int) -> float:
    """Take the cut with the least mean squared error, whose bootstrap has a closed form."""
    counts = _counts_above_cuts(p, m)
    pi0 = counts / (m * (1 - _CUTS))
    variance = counts * (1 - counts / m) / (m * (1 - _CUTS)) ** 2
    return float(pi0[np.argmin(variance + (pi0 - np.quantile(pi0, 0.1)) ** 2)])


# The estimator, the fewest p-values that it needs, and what the largest must exceed.
_ESTIMATORS: dict[str, tuple[Callable[[Floats, int], float], int, float]] = {
    "storey": (storey, 1, 0.5),
    "lowest-slope": (lambda p, m: lowest_slope_m0(p, m) / m, 1, 0.5),
    "smoother": (_smoother, _FEWEST_FOR_CURVE, 0.95),
    "bootstrap": (_bootstrap, _FEWEST_FOR_CURVE, 0.95),
}
