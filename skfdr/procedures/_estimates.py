"""Estimates of error from a whole family of p-values."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from skfdr._checks import check_level
from skfdr.procedures._adjust import adjust_pvalues, check_pvalues, sorted_pvalues, with_index_of
from skfdr.procedures._pi0 import estimate_pi0


class ErrorRates(NamedTuple):
    """The estimated errors of rejecting the p-values up to a threshold.

    A rate is 0 where no hypothesis counts towards it.

    Attributes
    ----------
    fdr : float
        The share of true nulls among the rejected.
    fnr : float
        The share of real effects among those not rejected (Genovese and Wasserman 2002).
    miss_rate : float
        The share of real effects among the near misses (Taylor, Tibshirani and Efron 2005).
    risk : float
        The share of all hypotheses that are on the wrong side.
    pi0 : float
        The share of true nulls behind these estimates.
    n_rejected : int
        The number of p-values up to the threshold.
    """

    fdr: float
    fnr: float
    miss_rate: float
    risk: float
    pi0: float
    n_rejected: int


def estimate_error_rates(
    pvalues: ArrayLike, threshold: float, *, pi0: float | str = "storey", near: float = 0.05
) -> ErrorRates:
    """Estimate both kinds of error at a cut on the raw p-values. These are not bounds.

    Parameters
    ----------
    pvalues : array-like of shape (n_pvalues,)
        All the p-values of the family. NaN is left out.
    threshold : float
        The largest p-value that is rejected, such as a selector's `threshold_`.
    pi0 : float or str, default="storey"
        The share of true nulls, or a method of `estimate_pi0`.
    near : float, default=0.05
        The near misses have a p-value above `threshold` and up to this.

    Returns
    -------
    rates : ErrorRates
        A named tuple.

    See Also
    --------
    false_discovery_bound : A bound in place of an estimate.

    References
    ----------
    Genovese and Wasserman (2002). Operating characteristics and extensions of the false discovery
    rate procedure. Journal of the Royal Statistical Society, Series B 64, 499.

    Taylor, Tibshirani and Efron (2005). The "miss rate" for the analysis of gene expression data.
    Biostatistics 6, 111.

    Examples
    --------
    >>> from skfdr import estimate_error_rates
    >>> rates = estimate_error_rates([0.001] * 6 + [0.2, 0.4, 0.6, 0.8], 0.01)
    >>> rates.n_rejected, round(rates.fdr, 3)
    (6, 0.01)
    """
    p = sorted_pvalues(pvalues)
    threshold, near = check_level(threshold, "threshold"), check_level(near, "near")
    share = _share_of_nulls(p, pi0)

    def between(low: float, high: float) -> tuple[int, float]:
        """Count the p-values in (low, high], and the nulls that are expected among them."""
        count = int(((p > low) & (p <= high)).sum())
        return count, float(np.clip(share * len(p) * (high - max(low, 0)), 0, count))

    rejected, false = between(-1, threshold)
    kept, rightly_kept = between(threshold, 1)
    close, rightly_close = between(threshold, near)
    return ErrorRates(
        fdr=false / max(rejected, 1),
        fnr=(kept - rightly_kept) / max(kept, 1),
        miss_rate=(close - rightly_close) / max(close, 1),
        risk=(false + kept - rightly_kept) / max(len(p), 1),
        pi0=share,
        n_rejected=rejected,
    )


def local_fdr(pvalues: ArrayLike, *, pi0: float | str = "storey") -> Any:
    """Estimate the chance that each hypothesis is null, given its p-value.

    The chance is pi0 over the density of the p-values, which is estimated as the likeliest that
    never rises (Grenander's). It is noisy for the few smallest p-values, and bounds nothing.

    Parameters
    ----------
    pvalues : array-like of shape (n_pvalues,)
        All the p-values of the family. NaN keeps its place.
    pi0 : float or str, default="storey"
        The share of true nulls, or a method of `estimate_pi0`.

    Returns
    -------
    local_fdr : ndarray or Series of shape (n_pvalues,)
        In [0, 1], and never smaller for a larger p-value.

    See Also
    --------
    adjust_pvalues : Bounds the error of a whole list.
    """
    p = check_pvalues(pvalues)
    present = ~np.isnan(p)
    values, back, counts = np.unique(p[present], return_inverse=True, return_counts=True)
    chances = np.full(len(p), np.nan)
    if len(values):
        spacings = isotonic_regression(np.diff(values, prepend=0) / counts, weights=counts).x
        chances[present] = np.minimum(_share_of_nulls(p, pi0) * len(back) * spacings, 1)[back]
    return with_index_of(pvalues, chances)


def simes_pvalue(pvalues: ArrayLike) -> float:
    """Test whether any hypothesis is false, by the least ``m * p[i] / i`` (Simes 1986).

    Parameters
    ----------
    pvalues : array-like of shape (n_pvalues,)
        Independent or positively dependent p-values. NaN is left out.

    Returns
    -------
    pvalue : float
        NaN if there are no p-values.

    See Also
    --------
    adjust_pvalues : Says which are false.

    References
    ----------
    Simes (1986). An improved Bonferroni procedure for multiple tests of significance. Biometrika
    73, 751.

    Examples
    --------
    >>> from skfdr import simes_pvalue
    >>> simes_pvalue([0.02, 0.025, 0.9])
    0.0375
    """
    return float(np.fmin.reduce(adjust_pvalues(check_pvalues(pvalues), "bh"), initial=np.nan))


def _share_of_nulls(pvalues: ArrayLike, pi0: float | str) -> float:
    return estimate_pi0(pvalues, pi0) if isinstance(pi0, str) else check_level(pi0, "pi0")
