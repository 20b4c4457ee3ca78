"""The permutation engine, and the procedures that read `X` as well as the p-values."""

from skfdr import _pickles
from skfdr.resampling._effective import Cheverud, LiJi
from skfdr.resampling._engine import JointNull as JointNull, marginal_pvalues as marginal_pvalues
from skfdr.resampling._methods import (
    DataProcedure as DataProcedure,
    ResamplingFDR,
    TestedFeatures as TestedFeatures,
    WestfallYoung,
)
from skfdr.resampling._permutations import (
    Draws as Draws,
    Rotations as Rotations,
    draw_seed as draw_seed,
    log_arrangements as log_arrangements,
)
from skfdr.resampling._statistics import (
    Permuted as Permuted,
    Projection as Projection,
    Recomputed as Recomputed,
    Statistic as Statistic,
    unit_length as unit_length,
)

__all__ = ["Cheverud", "LiJi", "ResamplingFDR", "WestfallYoung"]

_pickles.publish(__name__)
