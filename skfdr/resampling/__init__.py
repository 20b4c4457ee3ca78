"""The permutation engine, and the procedures that read `X` as well as the p-values."""

from skfdr.resampling._effective import Cheverud, LiJi
from skfdr.resampling._methods import ResamplingFDR, WestfallYoung

__all__ = ["Cheverud", "LiJi", "ResamplingFDR", "WestfallYoung"]
