"""The estimators. Each `fit` validates, tests, adjusts, chooses and stores.

Start at `fit` in `_fixed.py`.
"""

from skfdr import _pickles
from skfdr.selectors._base import feature_labels as feature_labels
from skfdr.selectors._estimator import NoFeatures, NoFeaturesRegressor  # noqa: F401
from skfdr.selectors._fixed import FDRSelector, FWERSelector
from skfdr.selectors._folds import standard_errors as standard_errors
from skfdr.selectors._for_plots import (
    named_or_strongest as named_or_strongest,
    observed as observed,
    one_contrast as one_contrast,
    unpacked as unpacked,
)
from skfdr.selectors._tuned import FDRSelectorCV

__all__ = ["FDRSelector", "FDRSelectorCV", "FWERSelector"]

# A tuned selector that keeps nothing stores one of these two models, so pickles name them too.
_pickles.publish(__name__, "NoFeatures", "NoFeaturesRegressor")
