"""Multiple-testing procedures: from p-values to adjusted p-values and error estimates."""

from skfdr import _pickles
from skfdr.procedures._adjust import (
    adjust_pvalues,
    by_label,
    check_weights,
    require_weighted,
    sorted_pvalues,
)
from skfdr.procedures._base import (
    PROCEDURES,
    ErrorRate,
    Procedure,
    get_procedure,
    ranks,
    register,
    sidak,
    step_down,
    step_up,
)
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
    focused_levels,
)
from skfdr.procedures._fwer import (
    AdaptiveHochberg,
    AdaptiveHolm,
    Bonferroni,
    Hochberg,
    Holm,
    HolmSidak,
    Rom,
    Sidak,
)
from skfdr.procedures._pi0 import estimate_pi0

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

_pickles.publish(__name__)
