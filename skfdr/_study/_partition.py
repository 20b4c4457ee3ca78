"""Sorting the rows of a tall study into cells: one stratum and class, and like covariates."""

import numpy as np

from skfdr._study._design import Design
from skfdr._study._least_squares import ROUNDING, TIE
from skfdr._typing import Floats, Ints

_LEAST_ROWS = 2000  # with fewer, a dense column costs no more
_ROWS_PER_CELL = 8
_FINE_ENOUGH = 128  # cells; they are halved until there are this many, or each is one point


def cell_codes(design: Design) -> Ints | None:
    """Return the cell of each row, or None if cells would save little."""
    n = len(design.strata)
    if n < _LEAST_ROWS or design.terms is None or not design.compared.all():
        return None
    classes = np.zeros(n, dtype=np.intp)
    if design.direction is None and design.df_effect:
        classes = np.rint(design.tested @ np.arange(1, design.tested.shape[1] + 1)).astype(int)
    codes = _renumbered(design.strata * (classes.max() + 1) + classes)
    if (codes.max() + 1) * _ROWS_PER_CELL > n:
        return None
    codes = _halved(codes, design.terms.T[: design.covariate_basis.rank].copy())
    if design.direction is not None:  # if it does not vary in a cell, it needs no product
        values, classes = np.unique(design.tested[:, 0], return_inverse=True)
        if (codes.max() + 1) * len(values) <= _FINE_ENOUGH:
            codes = _renumbered(codes * len(values) + classes)
    return codes


def _halved(codes: Ints, points: Floats) -> Ints:
    """Split each cell at its mean along the axis on which it spreads most, again and again."""
    while points.size and codes.max() + 1 < _FINE_ENOUGH:
        sizes = np.bincount(codes)
        offsets = np.array([axis - (np.bincount(codes, axis) / sizes)[codes] for axis in points])
        spreads = np.array([np.bincount(codes, axis**2) for axis in offsets])
        # At first the axes spread alike, and rounding must not choose among them.
        widest = (spreads >= (1 - TIE) * spreads.max(axis=0)).argmax(axis=0)
        upper = offsets[widest[codes], np.arange(len(codes))] > np.sqrt(ROUNDING / len(codes))
        if not upper.any():
            break
        codes = _renumbered(2 * codes + upper)
    return codes


def _renumbered(codes: Ints) -> Ints:
    return np.asarray(np.cumsum(np.bincount(codes) > 0)[codes] - 1)
