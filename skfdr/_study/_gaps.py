"""Linear models of columns with gaps, each on the rows that it has."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skfdr._kernels import residuals_with_gaps
from skfdr._matrices import as_slice, from_lowest
from skfdr._study._design import Design
from skfdr._typing import Floats, Ints, Mask

_FILLING_ROUNDS = 10  # each shrinks the error by the share of the gaps


class Left(NamedTuple):
    """What the strata and covariates leave of some columns, of the target, and of its square.

    `x` is NaN in a row that has no residual. `y` may be one column for all. Where the target has
    no direction, it is the part of `x` that the target explains.
    """

    x: Floats
    y: Floats
    squares: Floats
    df_effect: Floats | int
    df_residual: Floats | int


def residuals_by_gaps(x: Floats, design: Design) -> Iterator[tuple[Ints, Design, Left]]:
    """Yield some columns, the design that their target is in the unit of, and what is left."""
    missing = np.isnan(x)
    gappy = missing.any(axis=0)
    if not gappy.all():
        whole = np.flatnonzero(~gappy)
        yield whole, design, _without_gaps(x[:, as_slice(whole)], design)
    columns = np.flatnonzero(gappy & ~missing.all(axis=0)) if gappy.any() else np.arange(0)
    if len(columns) and design.terms is not None:
        model = design.terms, design.covariate_basis.rank, design.strata.astype(np.intp)
        found = residuals_with_gaps(x[:, as_slice(columns)], *model, design.direction is not None)
        yield columns, design, Left(*found)
    elif len(columns):  # the terms are too many to store, and each set of rows gets its own design
        for rows, alike in missing_patterns(missing[:, columns]):
            own = design.take(rows)
            yield columns[alike], own, _without_gaps(x[np.ix_(rows, columns[alike])], own)


def _without_gaps(x: Floats, design: Design) -> Left:
    left = design.residuals(x)
    y = design.explained(left) if design.direction is None else design.direction
    squares = design.residuals(y * y)
    left[~design.compared[:, 0]] = np.nan
    return Left(left, y, squares, design.df_effect, design.df_residual)


def missing_patterns(missing: Mask) -> Iterator[tuple[Mask, Ints]]:
    """Yield ``rows, columns`` for each set of columns that have values in the same rows."""
    if not missing.any():
        yield ~missing[:, 0], np.arange(missing.shape[1])
        return
    patterns: dict[bytes, list[int]] = {}
    for column, pattern in enumerate(np.packbits(missing, axis=0).T):
        patterns.setdefault(pattern.tobytes(), []).append(column)
    for columns in patterns.values():
        rows = ~missing[:, columns[0]]
        if rows.any():
            yield rows, np.array(columns)


def fill_gaps(x: Floats, design: Design) -> Floats:
    """Return the columns, rescaled, with each gap at what the strata and covariates predict."""
    d, missing = from_lowest(x)[0], np.isnan(x)
    if missing.any():
        d, gaps = np.fmax(d, 0), missing.astype(float)
        d += gaps * (d.sum(axis=0) / np.maximum(len(d) - gaps.sum(axis=0), 1))
        adjusted = design.n_strata > 1 or design.covariate_basis.rank > 0
        for _ in range(_FILLING_ROUNDS * adjusted):
            d -= gaps * design.residuals(d)
    return d
