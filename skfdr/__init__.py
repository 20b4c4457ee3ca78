"""scikit-learn feature selectors that bound the false discoveries."""

from skfdr import _interrupts, _pickles  # noqa: F401  (it acts before the slow imports)
from skfdr.procedures import (
    adjust_pvalues,
    estimate_error_rates,
    estimate_pi0,
    false_discovery_bound,
    local_fdr,
    simes_pvalue,
)
from skfdr.resampling import ResamplingFDR, WestfallYoung
from skfdr.selectors import FDRSelector, FDRSelectorCV, FWERSelector

__version__ = "0.4.0"

__all__ = [
    "FDRSelector",
    "FDRSelectorCV",
    "FWERSelector",
    "ResamplingFDR",
    "WestfallYoung",
    "adjust_pvalues",
    "estimate_error_rates",
    "estimate_pi0",
    "false_discovery_bound",
    "local_fdr",
    "simes_pvalue",
]

_pickles.publish(__name__)
_pickles.keep_old_paths()
