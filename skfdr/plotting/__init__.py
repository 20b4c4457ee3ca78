"""Pictures of a fitted selector, as scikit-learn Display classes. They need matplotlib."""

from skfdr import _pickles
from skfdr.plotting._evidence import EvidenceDisplay
from skfdr.plotting._pvalues import PValueHistogramDisplay, QQDisplay, ThresholdDisplay
from skfdr.plotting._tuning import TuningCurveDisplay
from skfdr.plotting._volcano import VolcanoDisplay

__all__ = [
    "EvidenceDisplay",
    "PValueHistogramDisplay",
    "QQDisplay",
    "ThresholdDisplay",
    "TuningCurveDisplay",
    "VolcanoDisplay",
]

_pickles.publish(__name__)
