"""Linear models of columns with gaps, each on the rows that it has."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skfdr._kernels import regress_columns, residual_sums
from skfdr._matrices import Tally, as_slice, from_lowest, tally
from skfdr._study._basis import RANK_TOLERANCE, sum_of_squares
from skfdr._study._design import Design
from skfdr._typing import Array, Floats, Ints, Mask

_FILLING_ROUNDS = 10  # each shrinks the error by the share of the gaps
_FEW_TERMS = 32  # with more, matrix products are faster than a column at a time

CountBoth = Callable[[], tuple[Tally, Tally]]
Found = Iterator[tuple[Ints, Design, Array, CountBoth]]
"""Some columns, the design whose unit their target is in, the kernel's `Sums`, and the values."""


def residuals_by_gaps(x: Floats, design: Design, keep: bool = False) -> Found:
    """Describe what the strata and covariates leave of the columns that have values."""
    if design.terms is not None and design.terms.shape[1] <= _FEW_TERMS:
        yield from _one_by_one(x, np.arange(x.shape[1]), design, keep)
        return
    missing = np.isnan(x)
    if design.terms is not None and (gappy := missing.any(axis=0)).any():
        yield from _one_by_one(x[:, gappy], np.flatnonzero(gappy), design, keep)
        missing[:, gappy] = True  # so that they are passed over below
    for rows, columns in missing_patterns(missing):
        taken, values = design.take(rows), x[:, as_slice(columns)][as_slice(rows.nonzero()[0])]
        yield columns, taken, *_together(values, taken)


def _one_by_one(x: Floats, columns: Ints, design: Design, keep: bool) -> Found:
    x, directed = np.require(x, requirements=["F", "A"]), design.direction is not None
    sums, *kept = _on_their_rows(x, design, keep and 2 - (directed and not np.isnan(x).any()))

    def tallies(places: Mask | slice, shared: bool) -> tuple[Tally, Tally]:
        return tally(kept[0][:, places]), design.tally if shared else tally(kept[1][:, places])

    whole = sums["n"] == len(x)
    for alike, shared in (whole, directed), (~whole & (sums["n"] > 0), False):
        if count := np.count_nonzero(alike):
            places = alike if count < len(alike) else slice(None)
            yield columns[places], design, sums[places], partial(tallies, places, shared)


def _on_their_rows(x: Floats, design: Design, n_kept: int) -> tuple[Array, ...]:
    """Take the gaps out of the design's bases or, where little is left, start from its terms."""
    (bases, *rest), directed = design.by_term, design.direction is not None
    found = regress_columns(x, design.by_term, len(bases) - design.df_effect, directed, n_kept, 0)
    if (again := np.isnan(found[0]["df_effect"])).any():
        tested = design.tested / design.length if directed else design.tested
        terms = np.vstack([bases[: design.n_strata == 1], design.covariates.T, tested.T]).copy()
        model = (terms, *rest), len(terms) - tested.shape[1], directed, n_kept, RANK_TOLERANCE
        for whole, part in zip(found, regress_columns(x[:, again].copy("F"), *model), strict=True):
            whole[..., again] = part
    return found


def _together(x: Floats, design: Design) -> tuple[Array, CountBoth]:
    """Fit columns with no gaps by products, which serve even for terms that are not stored."""
    d, shift, scale = from_lowest(x)
    left, rows = design.residuals(d), as_slice(np.flatnonzero(design.compared))
    y = design.explained(left) if design.direction is None else design.direction
    sums = residual_sums(*map(np.asfortranarray, (left, y, y * y - design.residuals(y * y))))
    sums["x"][:, 0] = sums["y"][:, 0] = design.compared.sum()
    sums["df_effect"], sums["df_residual"] = design.df_effect, design.df_residual
    sums["mean"], sums["scale"] = shift + d.mean(axis=0) * scale, scale
    sums["squares"], shared = sum_of_squares(d), y is design.direction
    return sums, lambda: (tally(left[rows]), design.tally if shared else tally(y[rows]))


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
