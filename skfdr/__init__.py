"""scikit-learn feature selectors that bound the false discoveries."""

from skfdr.procedures import adjust_pvalues

__version__ = "0.1.0"

__all__ = ["adjust_pvalues"]
