"""The permutation engine, and the procedures that read `X` as well as the p-values."""

from skfdr.resampling._methods import ResamplingFDR, WestfallYoung

__all__ = ["ResamplingFDR", "WestfallYoung"]
