"""What each feature's result rests on, as a record of a few bytes that `explain` puts in words."""

from enum import IntEnum, auto

import numpy as np

from skfdr._calibration import SIDE, standouts
from skfdr._matrices import Moments, Tile, tally
from skfdr._study import Fit
from skfdr._typing import Array, Ints, Mask


# Pickles hold the numbers of both of these, so new members go last.
class Clue(IntEnum):
    """The comparison that counted most."""

    TEST = 0  # the only one that the test makes
    MEANS = auto()
    RANKS = auto()
    GAPS = auto()
    TREND = auto()
    SPREAD = auto()  # of the feature
    TARGET_SPREAD = auto()
    CATEGORIES = auto()
    INTERACTION = auto()
    MODERATED = auto()


class Obstacle(IntEnum):
    """Why a feature has no p-value. It means nothing for one that has."""

    UNTESTED = 0  # the test does not say
    CONSTANT = auto()
    MISSING = auto()
    COVARIATES = auto()
    GROUPS = auto()
    IDENTIFIER = auto()
    DATE = auto()


GROUNDS = np.dtype(
    [
        ("evidence", np.int8),
        ("side", SIDE),  # as `_calibration._sides` has it; for gaps, that of being missing
        ("obstacle", np.int8),
        ("target", np.int32),  # the place of the strongest target or contrast
        ("has_category", bool),
        ("category", np.float64),  # the value or code whose share the side is about
    ]
)


def obstacles(enough: Mask, varies: Mask, otherwise: Obstacle = Obstacle.UNTESTED) -> Ints:
    """Blame too few values first, since a lone value is constant too."""
    return np.where(enough, np.where(varies, otherwise, Obstacle.CONSTANT), Obstacle.MISSING)


def obstacles_of_fit(fit: Fit, absorbed: Mask | bool = False) -> Ints:
    """`absorbed` says which features vary, though the adjustment may leave nothing of them."""
    enough = (fit.df_effect > 0) & (fit.df_residual > 0)
    left = fit.explained + fit.residual > 0
    if enough.all() and left.all():
        return np.zeros(len(left), np.int8)
    return np.where(enough & ~left & absorbed, Obstacle.COVARIATES, obstacles(enough, left))


def obstacles_in(tile: Tile, untested: Mask) -> Ints:
    """Tell them from the values, for a test that has those at hand."""
    found = np.zeros(len(untested), np.intp)
    if untested.any():
        values = tally(tile[:, np.flatnonzero(untested)])
        n = values.total(values.counts)
        constant = (values.sizes == 1) & (n > 1)
        found[untested] = obstacles(constant | (n == tile.shape[0]), ~constant)
    return found


def class_sides(moments: Moments, least: int = 1) -> Ints:
    """Return the class that stands out, among those with at least `least` values."""
    counts, sums = moments.sums[:2, 1:]
    return standouts(sums / counts, np.where(counts >= least, counts, 0))


def no_grounds(n_features: int) -> Array:
    """Return records that say nothing."""
    return np.zeros(n_features, GROUNDS)
