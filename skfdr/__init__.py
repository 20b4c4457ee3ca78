"""scikit-learn feature selectors that bound the false discoveries."""

from skfdr.procedures import adjust_pvalues
from skfdr.resampling import ResamplingFDR, WestfallYoung
from skfdr.selectors import FDRSelector, FWERSelector

__version__ = "0.1.0"

__all__ = ["FDRSelector", "FWERSelector", "ResamplingFDR", "WestfallYoung", "adjust_pvalues"]
