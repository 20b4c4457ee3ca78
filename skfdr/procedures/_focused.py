"""The FDR of what is left of the discoveries, once a filter has dropped some."""

import numpy as np

from skfdr._typing import Floats, Mask
from skfdr.procedures._adjust import finish
from skfdr.procedures._base import ranks, step_up


def focused_levels(p: Floats, adjusted: Floats, left: Mask) -> Floats:
    """Return the smallest level at which each discovery that is `left` may stay.

    Real features come in crowds and false ones alone, so a filter raises the false share. Focused
    BH (Katsevich, Sabatti and Bogomolov 2023) sets the false discoveries that are expected at a
    cut, ``m * p``, against the number that are left.

    Here they are read off the `adjusted` values of all the discoveries, so that any procedure will
    do: one that makes R discoveries at the level q expects q R false ones at their largest `p`,
    and fewer in proportion below it. For BH that is ``m * p``.
    """
    _, step, sizes = np.unique(adjusted, return_inverse=True, return_counts=True)
    largest = np.zeros(len(sizes))
    np.maximum.at(largest, step, p)
    shares = np.divide(p, largest[step], out=np.ones(len(p)), where=p < largest[step])
    false = (adjusted * np.cumsum(sizes)[step] * shares)[left]
    order = np.argsort(false)
    levels = np.empty(len(false))
    levels[order] = finish(step_up(false[order] / ranks(false)))
    return levels
