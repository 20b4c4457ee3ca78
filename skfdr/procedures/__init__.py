"""Multiple-testing procedures: from p-values to adjusted p-values and error estimates."""

from skfdr.procedures._adjust import adjust_pvalues
from skfdr.procedures._base import Procedure
from skfdr.procedures._fdr import BenjaminiHochberg, BenjaminiYekutieli
from skfdr.procedures._fwer import Bonferroni, Hochberg, Holm
from skfdr.procedures._table import PROCEDURES

__all__ = [
    "PROCEDURES",
    "BenjaminiHochberg",
    "BenjaminiYekutieli",
    "Bonferroni",
    "Hochberg",
    "Holm",
    "Procedure",
    "adjust_pvalues",
]
