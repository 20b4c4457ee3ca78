"""Procedures that bound the false discovery rate."""

from typing import ClassVar

import numpy as np
from scipy.special import digamma

from skfdr._typing import Floats, Mask
from skfdr.procedures._adjust import finish
from skfdr.procedures._base import Procedure, ranks, register, step_down, step_up
from skfdr.procedures._pi0 import lowest_slope_m0, storey, usable_pi0, with_fallback


@register
class BenjaminiHochberg(Procedure):
    """Step up with the constants ``i * alpha / m``.

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. Journal of the Royal Statistical Society, Series B 57, 289.

    Genovese, Roeder and Wasserman (2006). False discovery control with p-value weighting.
    Biometrika 93, 509.
    """

    name = "bh"
    error_rate = "FDR"
    dependence = "positive"
    paper = "Benjamini and Hochberg (1995)"
    other_names: ClassVar = {"R": "fdr", "statsmodels": "fdr_bh"}
    weighted = True

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return _bh(p, m)


@register
class BenjaminiYekutieli(Procedure):
    """Benjamini-Hochberg with ``m`` replaced by ``m * (1 + 1/2 + ... + 1/m)``.

    References
    ----------
    Benjamini and Yekutieli (2001). The control of the false discovery rate in multiple testing
    under dependency. Annals of Statistics 29, 1165.
    """

    name = "by"
    error_rate = "FDR"
    dependence = "any"
    paper = "Benjamini and Yekutieli (2001)"
    other_names: ClassVar = {"R": "BY", "statsmodels": "fdr_by"}
    weighted = True

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return _bh(p, m * float(digamma(m + 1) + np.euler_gamma))


@register
class AdaptiveBH(Procedure):
    """If Benjamini-Hochberg rejects anything, run it again with m0 from the lowest slope.

    References
    ----------
    Benjamini and Hochberg (2000). On the adaptive control of the false discovery rate in multiple
    testing with independent statistics. Journal of Educational and Behavioral Statistics 25, 60.
    """

    name = "bh-adaptive"
    error_rate = "FDR"
    dependence = "approximate"
    paper = "Benjamini and Hochberg (2000)"
    other_names: ClassVar = {"R": "ABH"}

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        b = np.minimum(_bh(p, m), 1)
        return np.asarray(np.maximum(b * lowest_slope_m0(p, m) / m, b[0]))

    def pi0(self, p: Floats, m: int, alpha: float) -> float:
        return lowest_slope_m0(p, m) / m


@register
class BenjaminiKriegerYekutieli(Procedure):
    """Run Benjamini-Hochberg at ``a = alpha / (1 + alpha)``, then at ``a * m / (m - r)``.

    r is the number of rejections in the first stage.

    References
    ----------
    Benjamini, Krieger and Yekutieli (2006). Adaptive linear step-up procedures that control the
    false discovery rate. Biometrika 93, 491.
    """

    name = "bky"
    error_rate = "FDR"
    dependence = "independence"
    paper = "Benjamini, Krieger and Yekutieli (2006)"
    other_names: ClassVar = {"statsmodels": "fdr_tsbky"}

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        # With b from BH, i is rejected at a if some r >= 1 has max(b[r], b[i] (m - r) / m) <= a.
        # The first term rises with r and the second falls, so the best r is where they cross.
        b = np.minimum(_bh(p, m), 1)
        below = np.searchsorted(b[: m - 1] * m / (m - ranks(p)[: m - 1]), b)
        second_stage = np.where(below > 0, b * (m - below) / m, 1)
        a = np.minimum(np.append(b, 1)[below], second_stage)
        with np.errstate(divide="ignore"):
            return np.asarray(a / (1 - a))

    def pi0(self, p: Floats, m: int, alpha: float) -> float:
        return max(m - int((_bh(p, m) <= alpha / (1 + alpha)).sum()), 1) / m


@register
class GavrilovBenjaminiSarkar(Procedure):
    """Step down with the constants ``i * alpha / (m + 1 - i * (1 - alpha))``.

    References
    ----------
    Gavrilov, Benjamini and Sarkar (2009). An adaptive step-down procedure with proven FDR control
    under independence. Annals of Statistics 37, 619.
    """

    name = "gbs"
    error_rate = "FDR"
    dependence = "independence"
    paper = "Gavrilov, Benjamini and Sarkar (2009)"
    other_names: ClassVar = {"statsmodels": "fdr_gbs"}

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        i = ranks(p)
        with np.errstate(divide="ignore"):
            return step_down(p / (1 - p) * (m + 1 - i) / i)


@register
class Storey(Procedure):
    """Benjamini-Hochberg with ``m0 = 2 * (1 + #{p > 0.5})``, rejecting only ``p <= 0.5``.

    The proof needs an m0 that may exceed m. The share that is reported is capped at 1.

    References
    ----------
    Storey, Taylor and Siegmund (2004). Strong control, conservative point estimation and
    simultaneous conservative consistency of false discovery rates: a unified approach. Journal of
    the Royal Statistical Society, Series B 66, 187.
    """

    name = "storey"
    error_rate = "FDR"
    dependence = "independence"
    paper = "Storey, Taylor and Siegmund (2004)"
    weighted = True

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return _bh(np.where(p <= 0.5, p, np.inf), storey(p, m) * m)

    def pi0(self, p: Floats, m: int, alpha: float) -> float:
        return min(storey(p, m), 1.0)

    def adjust_weighted(self, p: Floats, weights: Floats, m: int) -> Floats:
        levels, small = np.ones(len(p)), p <= 0.5
        levels[small] = _bh((p / weights)[small], self._weighted_m0(p, weights, m))
        return levels

    def weighted_pi0(self, p: Floats, weights: Floats, m: int) -> float:
        return min(self._weighted_m0(p, weights, m) / m, 1.0)

    def _weighted_m0(self, p: Floats, weights: Floats, m: int) -> float:
        """Return m0 with weights for counts, and the largest weight for 1 (Ramdas et al. 2019)."""
        return 2 * float(weights.max() + weights[p > 0.5].sum() + m - len(p))


@register
class QValue(Procedure):
    """Benjamini-Hochberg times the "smoother" estimate of pi0, for large families.

    References
    ----------
    Storey and Tibshirani (2003). Statistical significance for genomewide studies. Proceedings of
    the National Academy of Sciences 100, 9440.
    """

    name = "qvalue"
    error_rate = "FDR"
    dependence = "approximate"
    paper = "Storey and Tibshirani (2003)"
    other_names: ClassVar = {"R": "qvalue"}

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return with_fallback(usable_pi0(p, m, "smoother")) * np.minimum(_bh(p, m), 1)

    def pi0(self, p: Floats, m: int, alpha: float) -> float:
        return usable_pi0(p, m, "smoother") or 1.0


def _bh(p: Floats, m0: float) -> Floats:
    """Return the adjusted p-values of Benjamini and Hochberg for `m0` true nulls, uncapped."""
    levels = m0 / ranks(p)
    levels *= p
    return step_up(levels)


def focused_levels(p: Floats, adjusted: Floats, left: Mask) -> Floats:
    """Return the smallest FDR level at which each discovery that a filter has `left` may stay.

    Real features come in crowds and false ones alone, so a filter raises the false share. Focused
    BH (Katsevich, Sabatti and Bogomolov 2023) sets the false discoveries that are expected at a
    cut, ``m * p``, against the number that are left.

    Here the expected number is read off the `adjusted` values of all the discoveries, so that any
    procedure will do: one that makes R discoveries at the level q expects q R false ones at their
    largest `p`, and fewer in proportion below it. For BH that is ``m * p``.
    """
    _, step, sizes = np.unique(adjusted, return_inverse=True, return_counts=True)
    largest = np.zeros(len(sizes))
    np.maximum.at(largest, step, p)
    shares = np.divide(p, largest[step], out=np.ones(len(p)), where=p < largest[step])
    false = (adjusted * np.cumsum(sizes)[step] * shares)[left]
    order = np.argsort(false)
    levels = np.empty(len(false))
    levels[order] = finish(step_up(false[order] / ranks(false)))
    return levels
