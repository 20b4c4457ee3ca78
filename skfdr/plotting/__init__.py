"""Pictures of a fitted selector, as scikit-learn Display classes. They need matplotlib."""

from skfdr import _pickles
from skfdr.plotting._components import Components, among_another_class, principal_components
from skfdr.plotting._evidence import EvidenceDisplay
from skfdr.plotting._heatmap import HeatmapDisplay
from skfdr.plotting._pvalues import PValueHistogramDisplay, QQDisplay, ThresholdDisplay
from skfdr.plotting._samples import PerSampleDisplay, SampleDisplay
from skfdr.plotting._tuning import TuningCurveDisplay
from skfdr.plotting._volcano import VolcanoDisplay

__all__ = [
    "EvidenceDisplay",
    "HeatmapDisplay",
    "PValueHistogramDisplay",
    "QQDisplay",
    "SampleDisplay",
    "ThresholdDisplay",
    "TuningCurveDisplay",
    "VolcanoDisplay",
]

_pickles.publish(__name__)
