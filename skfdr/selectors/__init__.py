"""The estimators: validate, score, adjust, compare."""

from skfdr.selectors._fixed import FDRSelector, FWERSelector

__all__ = ["FDRSelector", "FWERSelector"]
