"""Multiple-testing procedures: from p-values to adjusted p-values and error estimates."""

from skfdr import _pickles
from skfdr.procedures._adjust import (
    adjust_pvalues,
    by_label as by_label,
    check_weights as check_weights,
    require_weighted as require_weighted,
    sorted_pvalues as sorted_pvalues,
)
from skfdr.procedures._base import (
    PROCEDURES,
    ErrorRate as ErrorRate,
    Procedure,
    get_procedure as get_procedure,
    ranks as ranks,
    register as register,
    sidak as sidak,
    step_down as step_down,
    step_up as step_up,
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
    focused_levels as focused_levels,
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
