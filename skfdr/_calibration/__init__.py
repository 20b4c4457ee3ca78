"""P-values that hold for features of any shape. Start at `_calibrate.py`."""

from skfdr._calibration._calibrate import calibrate, test_block
from skfdr._calibration._comparisons import (
    Designs,
    Evidence,
    Transforms,
    missing_weight,
    permutation_designs,
)
from skfdr._calibration._flips import flipped_pvalues
from skfdr._calibration._joint import SmallestPValue
from skfdr._calibration._null import MODEL_CHECK_BELOW, edgeworth_pvalues, saddlepoint_pvalues
from skfdr._calibration._small_samples import (
    Moderation,
    borrowed_pvalues,
    borrowed_shares,
    borrowing_weight,
)
from skfdr._calibration._variances import moderation_factors, posterior_variance
