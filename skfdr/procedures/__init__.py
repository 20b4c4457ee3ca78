"""Multiple-testing procedures: from p-values to adjusted p-values and error estimates."""

from skfdr.procedures._adjust import adjust_pvalues
from skfdr.procedures._base import Procedure
from skfdr.procedures._closed_testing import Hommel, false_discovery_bound
from skfdr.procedures._estimates import ErrorRates, estimate_error_rates, local_fdr, simes_pvalue
from skfdr.procedures._fdr import (
    AdaptiveBH,
    BenjaminiHochberg,
    BenjaminiKriegerYekutieli,
    BenjaminiYekutieli,
    GavrilovBenjaminiSarkar,
    QValue,
    Storey,
)
from skfdr.procedures._fwer import (
    AdaptiveHochberg,
    AdaptiveHolm,
    Bonferroni,
    Hochberg,
    Holm,
    HolmSidak,
    Sidak,
)
from skfdr.procedures._pi0 import estimate_pi0
from skfdr.procedures._rom import Rom
from skfdr.procedures._table import PROCEDURES

__all__ = [
    "PROCEDURES",
    "AdaptiveBH",
    "AdaptiveHochberg",
    "AdaptiveHolm",
    "BenjaminiHochberg",
    "BenjaminiKriegerYekutieli",
    "BenjaminiYekutieli",
    "Bonferroni",
    "ErrorRates",
    "GavrilovBenjaminiSarkar",
    "Hochberg",
    "Holm",
    "HolmSidak",
    "Hommel",
    "Procedure",
    "QValue",
    "Rom",
    "Sidak",
    "Storey",
    "adjust_pvalues",
    "estimate_error_rates",
    "estimate_pi0",
    "false_discovery_bound",
    "local_fdr",
    "simes_pvalue",
]
