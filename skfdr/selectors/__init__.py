"""The estimators. Each `fit` validates, tests, adjusts, chooses and stores.

Start at `fit` in `_fixed.py`.
"""

from skfdr import _pickles
from skfdr.selectors._base import feature_labels
from skfdr.selectors._estimator import NoFeatures, NoFeaturesRegressor
from skfdr.selectors._fixed import FDRSelector, FWERSelector
from skfdr.selectors._for_plots import (
    contrast_directions,
    first_target,
    named_or_strongest,
    numeric_values,
    observed,
    one_contrast,
    unpacked,
)
from skfdr.selectors._grid import standard_errors
from skfdr.selectors._tuned import FDRSelectorCV

__all__ = ["FDRSelector", "FDRSelectorCV", "FWERSelector"]

# A tuned selector that keeps nothing stores one of these two models, so pickles name them too.
_pickles.publish(__name__, "NoFeatures", "NoFeaturesRegressor")
