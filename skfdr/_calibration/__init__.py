"""From the values of a statistic to a tail that holds. Nothing here knows a particular test."""

from skfdr._calibration._calibrate import Calibrated, calibrate, calibrate_each
from skfdr._calibration._calibrator import Calibrator
from skfdr._calibration._classical import f_tail, in_any_direction, one_sided
from skfdr._calibration._combine import cauchy, lancaster
from skfdr._calibration._compare import compare
from skfdr._calibration._flips import flipped_pvalues
from skfdr._calibration._held import MOST_HELD, Held, held
from skfdr._calibration._joint import SmallestPValue
from skfdr._calibration._plan import Comparison, OneComparison, Plan
from skfdr._calibration._pooled import USUAL_LEVEL, Shrinkage, can_pool, shared_pvalues
from skfdr._calibration._shape import Shape
from skfdr._calibration._sides import FIRST_CLASS, SIDE, signs_of, standouts

__all__ = [
    "FIRST_CLASS",
    "MOST_HELD",
    "SIDE",
    "USUAL_LEVEL",
    "Calibrated",
    "Calibrator",
    "Comparison",
    "Held",
    "OneComparison",
    "Plan",
    "Shape",
    "Shrinkage",
    "SmallestPValue",
    "calibrate",
    "calibrate_each",
    "can_pool",
    "cauchy",
    "compare",
    "f_tail",
    "flipped_pvalues",
    "held",
    "in_any_direction",
    "lancaster",
    "one_sided",
    "shared_pvalues",
    "signs_of",
    "standouts",
]
