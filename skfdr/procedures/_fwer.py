"""Procedures that bound the family-wise error rate."""

from typing import ClassVar

import numpy as np
from scipy.special import comb

from skfdr._typing import Array, Floats, Ints
from skfdr.procedures._base import Procedure, ranks, register, sidak, step_down, step_up
from skfdr.procedures._pi0 import lowest_slope_m0

_MOST_EXACT = 60  # of Rom's constants come from his recursion, and later ones from their limit
_MOST_NEWTON_STEPS = 50
_COMPLEX_STEP = 1e-30  # an imaginary part this small carries a derivative through the recursion


@register
class Bonferroni(Procedure):
    """Reject where ``p <= alpha / m``.

    References
    ----------
    Bonferroni (1936). Teoria statistica delle classi e calcolo delle probabilità. Pubblicazioni del
    R Istituto Superiore di Scienze Economiche e Commerciali di Firenze 8, 3.
    """

    name = "bonferroni"
    error_rate = "FWER"
    dependence = "any"
    paper = "Bonferroni (1936)"
    other_names: ClassVar = {"R": "bonferroni", "statsmodels": "bonferroni"}
    weighted = True

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return p * m


@register
class Holm(Procedure):
    """Step down with the constants ``alpha / (m - i + 1)``.

    References
    ----------
    Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of
    Statistics 6, 65.
    """

    name = "holm"
    error_rate = "FWER"
    dependence = "any"
    paper = "Holm (1979)"
    other_names: ClassVar = {"R": "holm", "statsmodels": "holm"}
    weighted = True

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return step_down(p * (m - ranks(p) + 1))

    def adjust_weighted(self, p: Floats, weights: Floats, m: int) -> Floats:
        # The weight that is left takes the place of the number of hypotheses that are left.
        left = np.cumsum(weights[::-1])[::-1] + (m - len(p))
        return step_down(p / weights * left)


@register
class Hochberg(Procedure):
    """Step up with the constants ``alpha / (m - i + 1)``.

    References
    ----------
    Hochberg (1988). A sharper Bonferroni procedure for multiple tests of significance. Biometrika
    75, 800.
    """

    name = "hochberg"
    error_rate = "FWER"
    dependence = "positive"
    paper = "Hochberg (1988)"
    other_names: ClassVar = {"R": "hochberg", "statsmodels": "simes-hochberg"}

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return step_up(p * (m - ranks(p) + 1))


@register
class Sidak(Procedure):
    """Reject where ``p <= 1 - (1 - alpha) ** (1 / m)``.

    References
    ----------
    Šidák (1967). Rectangular confidence regions for the means of multivariate normal distributions.
    Journal of the American Statistical Association 62, 626.
    """

    name = "sidak"
    error_rate = "FWER"
    dependence = "independence"
    paper = "Šidák (1967)"
    other_names: ClassVar = {"R": "SidakSS", "statsmodels": "sidak"}

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return sidak(p, m)


@register
class HolmSidak(Procedure):
    """Step down with the constants ``1 - (1 - alpha) ** (1 / (m - i + 1))``.

    References
    ----------
    Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of
    Statistics 6, 65.
    """

    name = "holm-sidak"
    error_rate = "FWER"
    dependence = "independence"
    paper = "Holm (1979)"
    other_names: ClassVar = {"R": "SidakSD", "statsmodels": "holm-sidak"}

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return step_down(sidak(p, m - ranks(p) + 1))


class _Adaptive(Procedure):
    """Uses the constants ``alpha / min(m0, m - i + 1)``, with m0 from the lowest slope."""

    error_rate = "FWER"
    dependence = "approximate"
    paper = "Hochberg and Benjamini (1990)"

    def _levels(self, p: Floats, m: int) -> Floats:
        return p * np.minimum(lowest_slope_m0(p, m), m - ranks(p) + 1)

    def pi0(self, p: Floats, m: int, alpha: float) -> float:
        return lowest_slope_m0(p, m) / m


@register
class AdaptiveHolm(_Adaptive):
    """Holm's procedure with no more tests than the estimated number of true nulls.

    References
    ----------
    Hochberg and Benjamini (1990). More powerful procedures for multiple significance testing.
    Statistics in Medicine 9, 811.
    """

    name = "holm-adaptive"

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return step_down(self._levels(p, m))


@register
class AdaptiveHochberg(_Adaptive):
    """Hochberg's procedure with no more tests than the estimated number of true nulls.

    References
    ----------
    Hochberg and Benjamini (1990). More powerful procedures for multiple significance testing.
    Statistics in Medicine 9, 811.
    """

    name = "hochberg-adaptive"

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return step_up(self._levels(p, m))


@register
class Rom(Procedure):
    """Step up with the constants that make the FWER exactly alpha under independence.

    References
    ----------
    Rom (1990). A sequentially rejective test procedure based on a modified Bonferroni inequality.
    Biometrika 77, 663.
    """

    name = "rom"
    error_rate = "FWER"
    dependence = "independence"
    paper = "Rom (1990)"

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        k = m + 1.0 - np.searchsorted(p, p, side="right")  # the rank from the top, equal for ties
        # Rom's k-th constant tends to Šidák's for k + L / (2 (k - 1)) tests, L = -log(1 - alpha).
        levels = sidak(p, k + p * k / (2 * np.maximum(k - 1, 1)))
        exact = (k <= _MOST_EXACT) & (levels > 1e-16)
        if exact.any():
            levels[exact] = _rom_levels(p[exact], k[exact].astype(np.intp), levels[exact])
        return step_up(levels)


def _rom_levels(p: Floats, k: Ints, alpha: Floats) -> Floats:
    """Find the levels, up to 1, at which Rom's k-th constants equal `p`, by Newton's method."""
    for _ in range(_MOST_NEWTON_STEPS):
        constant = _rom_constants(alpha + _COMPLEX_STEP * 1j, int(k.max()))[k, np.arange(len(k))]
        before = alpha
        alpha = np.minimum(alpha + (p - constant.real) / constant.imag * _COMPLEX_STEP, 1)
        if np.allclose(alpha, before, rtol=1e-9, atol=0):
            break
    return alpha


def _rom_constants(alpha: Array, most: int) -> Array:
    """Return c[k] for each level: k c[k] = sum of alpha^i - sum of C(k, i) c[i + 1]^(k - i)."""
    c = np.tile(alpha, (most + 1, 1))
    powers = np.ones_like(c)  # powers[i] is c[i + 1] ** (k - i)
    geometric = np.zeros_like(alpha)
    for k in range(2, most + 1):
        geometric = alpha * (1 + geometric)
        powers[1 : k - 1] *= c[2:k]
        c[k] = (geometric - comb(k, np.arange(1, k - 1)) @ powers[1 : k - 1]) / k
        powers[k - 1] = c[k]
    return c
