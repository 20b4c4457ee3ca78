"""The permutation engine, and the procedures that read `X` as well as the p-values."""

from skfdr import _pickles
from skfdr.resampling._effective import Cheverud, LiJi
from skfdr.resampling._engine import JointNull, marginal_pvalues
from skfdr.resampling._methods import DataProcedure, ResamplingFDR, TestedFeatures, WestfallYoung
from skfdr.resampling._permutations import (
    Draws,
    Permutations,
    Rotations,
    draw_seed,
    log_arrangements,
)
from skfdr.resampling._statistics import Permuted, Projection, Recomputed, Statistic, unit_length

__all__ = ["Cheverud", "LiJi", "ResamplingFDR", "WestfallYoung"]

_pickles.publish(__name__)
