"""Which way a comparison points. No p-value depends on this.

A side is 1 or -1 for the sign of a correlation, and 0 where none is known. Among three or more
classes it is ``FIRST_CLASS + k`` if class k is the highest, and the negative if it is the lowest.
"""

import numpy as np

from skfdr._typing import Floats, Ints

SIDE = np.int16  # holds the most classes that a target may have
FIRST_CLASS = 2


def signs_of(values: Floats) -> Ints:
    """Return the sides of signed values, with 0 for NaN."""
    return (values > 0).astype(SIDE) - (values < 0)


def standouts(means: Floats, sizes: Floats) -> Ints:
    """Return the side of the highest or the lowest class, whichever is more surely apart.

    Both arguments have a row for each class. One of size 0 is passed over.
    """
    sizes = np.broadcast_to(sizes, means.shape)
    present = sizes > 0
    centre = np.where(present, means * sizes, 0).sum(axis=0) / sizes.sum(axis=0)
    deviations = np.where(present, means - centre, 0)
    columns = np.arange(means.shape[1])
    top = deviations.argmax(axis=0)
    bottom = deviations.argmin(axis=0)
    above = deviations[top, columns] * np.sqrt(sizes[top, columns])
    below = -deviations[bottom, columns] * np.sqrt(sizes[bottom, columns])
    sides = np.where(above >= below, FIRST_CLASS + top, -FIRST_CLASS - bottom)
    return np.where(above > 0, sides, 0).astype(SIDE)
