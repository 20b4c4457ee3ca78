"""The estimators: validate, score, adjust, compare."""

from skfdr import _pickles
from skfdr.selectors._base import feature_labels as feature_labels, one_contrast as one_contrast
from skfdr.selectors._findings import unpacked as unpacked
from skfdr.selectors._fixed import FDRSelector, FWERSelector
from skfdr.selectors._levels import standard_errors as standard_errors
from skfdr.selectors._no_features import NoFeatures, NoFeaturesRegressor  # noqa: F401
from skfdr.selectors._observed import named_or_strongest as named_or_strongest, observed as observed
from skfdr.selectors._tuned import FDRSelectorCV

__all__ = ["FDRSelector", "FDRSelectorCV", "FWERSelector"]

# A tuned selector that keeps nothing stores one of the last two.
_pickles.publish(__name__, "NoFeatures", "NoFeaturesRegressor")
