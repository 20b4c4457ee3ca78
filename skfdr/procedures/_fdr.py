"""Procedures that bound the false discovery rate."""

from typing import ClassVar

import numpy as np
from scipy.special import digamma

from skfdr._typing import Floats
from skfdr.procedures._base import Procedure, ranks, step_up
from skfdr.procedures._table import register


@register
class BenjaminiHochberg(Procedure):
    """Step up with the constants ``i * alpha / m``."""

    name = "bh"
    error_rate = "FDR"
    dependence = "positive"
    paper = "Benjamini and Hochberg (1995)"
    other_names: ClassVar = {"R": "fdr", "statsmodels": "fdr_bh"}
    weighted = True

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return step_up(p * (m / ranks(p)))


@register
class BenjaminiYekutieli(Procedure):
    """Benjamini-Hochberg with ``m`` replaced by ``m * (1 + 1/2 + ... + 1/m)``."""

    name = "by"
    error_rate = "FDR"
    dependence = "any"
    paper = "Benjamini and Yekutieli (2001)"
    other_names: ClassVar = {"R": "BY", "statsmodels": "fdr_by"}
    weighted = True

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        harmonic = float(digamma(m + 1) + np.euler_gamma)
        return step_up(p * (m * harmonic / ranks(p)))
