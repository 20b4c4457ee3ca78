"""Procedures that bound the family-wise error rate."""

from typing import ClassVar

from skfdr._typing import Floats
from skfdr.procedures._base import Procedure, ranks, step_down, step_up
from skfdr.procedures._table import register


@register
class Bonferroni(Procedure):
    """Reject where ``p <= alpha / m``."""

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
    """Step down with the constants ``alpha / (m - i + 1)``."""

    name = "holm"
    error_rate = "FWER"
    dependence = "any"
    paper = "Holm (1979)"
    other_names: ClassVar = {"R": "holm", "statsmodels": "holm"}

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return step_down(p * (m - ranks(p) + 1))


@register
class Hochberg(Procedure):
    """Step up with the constants ``alpha / (m - i + 1)``."""

    name = "hochberg"
    error_rate = "FWER"
    dependence = "positive"
    paper = "Hochberg (1988)"
    other_names: ClassVar = {"R": "hochberg", "statsmodels": "simes-hochberg"}

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        return step_up(p * (m - ranks(p) + 1))
