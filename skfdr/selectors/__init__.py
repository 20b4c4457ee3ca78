"""The estimators: validate, score, adjust, compare."""

from skfdr.selectors._fixed import FDRSelector, FWERSelector
from skfdr.selectors._tuned import FDRSelectorCV

__all__ = ["FDRSelector", "FDRSelectorCV", "FWERSelector"]
