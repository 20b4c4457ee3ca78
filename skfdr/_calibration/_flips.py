"""Three or more classes within groups, whose differences need not be alike in spread.

The F test pools the noise of all the differences, and is too bold where some vary more than others
(Box 1954). Reversing all of one group's differences keeps their spreads and correlations, so such
flips give a null distribution that assumes only symmetry, as a paired test does. Six groups can be
flipped in only 32 ways, so the flips of all the features are pooled (Storey and Tibshirani 2003).
A p-value is then valid on average over the features.
"""

from itertools import product

import numpy as np

from skfdr._calibration._calibrator import forms
from skfdr._calibration._plan import Plan
from skfdr._matrices import GroupMeans, Matrix, map_parts, sparse_indicators, to_dense
from skfdr._study import ROUNDING, TIE, Design, Study, fill_gaps, with_curves
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers, slices

_MOST_FLIPS = 256  # a lone discovery at 0.05 may then be beaten by a dozen of the pool
_CELLS_AT_ONCE = 2**18
# The pool is kept as counts between these deviates. A step moves a p-value by under 1%.
_STEPS = np.linspace(0, 8, 8001)


def flipped_pvalues(study: Study, plan: Plan, columns: Ints) -> Floats:
    """Return the share of these features' flips that are as strong as each of them is."""
    curved, averaging = with_curves(study.without_data()), study.X.averaging
    designs = [Design.of(form, curved.covariates, curved.strata) for form in plan.targets]
    signs = _signs(designs[0])
    flips = [_Flips(design, signs) for design in designs]

    def steps_of(rows: Matrix) -> tuple[Ints, Ints]:
        """Take each flip's strongest comparison."""
        weights = plan.weights(np.zeros(rows.shape[1], dtype=bool), 1.0 * rows.may_have_gaps())
        comparisons, best = list(weights), np.zeros((rows.shape[1], len(signs)), np.float32)
        for numbers, needed, form in forms(rows, comparisons, np.array([*weights.values()])):
            samples = form if averaging is None else GroupMeans(form, averaging, Workers())
            for span, tile in samples.tiles():
                for part in slices(tile.shape[1], _CELLS_AT_ONCE // flips[0].cells):
                    features = needed[span][part]
                    x = fill_gaps(to_dense(tile[:, part]), designs[0])
                    for number in numbers:
                        deviates = flips[comparisons[number].target](x)
                        best[features] = np.fmax(best[features], deviates)
        steps = np.searchsorted(_STEPS, best)
        return steps[:, 0], np.bincount(steps[:, 1:].ravel(), minlength=len(_STEPS) + 1)

    parts = map_parts(study.X.origin, steps_of, study.workers, columns, "Flipping")
    observed, counts = zip(*parts, strict=True)
    as_strong = np.sum(counts, axis=0)[::-1].cumsum()[::-1]
    return np.asarray((as_strong[np.concatenate(observed)] + 1) / (as_strong[0] + 1))


def _signs(design: Design) -> Floats:
    """Return a row of the groups' signs for each flip. The first is the data as they are."""
    tested = design.basis.combine(np.eye(design.basis.rank))
    # Flipping all the groups changes nothing, and nor does flipping one that is in a single class.
    free = np.flatnonzero(np.bincount(design.strata, np.square(tested).sum(axis=1)) > TIE)[1:]
    signs = np.ones((min(2 ** len(free), _MOST_FLIPS), design.n_strata))
    if len(signs) == 2 ** len(free):
        signs[:, free] = list(product([1, -1], repeat=len(free)))
    else:
        signs[1:, free] = np.random.default_rng(0).choice([1, -1], (len(signs) - 1, len(free)))
    return signs


class _Flips:
    """Gives columns a deviate for each flip, which means about the same whatever their spreads."""

    def __init__(self, design: Design, signs: Floats) -> None:
        self._design, self._signs = design, signs
        tested = design.basis.combine(np.eye(design.basis.rank))
        members = sparse_indicators(design.strata, design.n_strata).T
        self._by_group = [members.multiply(term).tocsr() for term in tested.T]
        self._n = max(int(np.ptp(signs, axis=0).sum() / 2) + 1, 2)
        self.cells = max(len(signs), design.n_rows) * design.basis.rank
        # Covariates take a share of a flipped target, and none of the true one.
        left = (design.residuals(flip[design.strata, np.newaxis] * tested) for flip in signs)
        self._kept = np.array([max(np.square(x).sum() / x.shape[1], ROUNDING) for x in left])

    def __call__(self, x: Floats) -> Floats:
        """Return an array of shape (n_columns, n_flips); NaN where nothing varies."""
        n, left = self._n, self._design.residuals(x)
        # For each column: the groups' differences, their products, and their sums under each flip.
        differences = np.array([contrast @ left for contrast in self._by_group]).T.copy()
        products = differences.transpose(0, 2, 1) @ differences
        sums = self._signs @ differences / np.sqrt(n)
        explained = np.einsum("jfk,jfk->jf", sums, sums)
        # The traces of S and of S @ S, where S is `products` less the outer product of `sums`.
        residual = np.maximum(np.einsum("jkk->j", products)[:, np.newaxis] - explained, 0)
        squares = np.einsum("jkl,jkl->j", products, products)[:, np.newaxis] + explained**2
        squares -= 2 * np.einsum("jfk,jfk->jf", sums @ products, sums)
        # The degrees of freedom of Box, less the bias that Huynh and Feldt (1976) found in them.
        box = np.fmax(np.fmin(residual**2 / squares, n - 1), 1)
        df = np.fmin((n * box - 2) / (n - 1 - box), len(self._by_group))
        return _paulson(explained / self._kept, residual / (n - 1), df, df * (n - 1))


def _paulson(above: Floats, below: Floats, df1: Floats, df2: Floats) -> Floats:
    """Return the normal deviate of the F ratio `above` / `below` (Paulson 1942)."""
    above, below, a, b = np.cbrt(above), np.cbrt(below), 2 / 9 / df1, 2 / 9 / df2
    return np.asarray(((1 - b) * above - (1 - a) * below) / np.sqrt(b * above**2 + a * below**2))
