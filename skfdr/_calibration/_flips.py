"""Sign flips of whole groups, for three or more classes within each group.

The features pool their flips, so a p-value is valid on average over the features.
"""

from itertools import product

import numpy as np

from skfdr._calibration._comparisons import Designs, Transforms, comparison_weights
from skfdr._calibration._small_samples import sample_keys
from skfdr._matrices import Block, sparse_indicators
from skfdr._study import ROUNDING, TIE, Design, Study
from skfdr._typing import Floats, Ints

_MOST_FLIPS = 256  # a lone discovery at 0.05 may then be beaten by a dozen of the pool
# The flips are kept as counts between these deviates. A step moves a p-value by under 1%.
_FLIP_STEPS = np.linspace(0, 8, 8001)


def flipped_pvalues(
    study: Study, designs: Designs, transforms: Transforms, sign: int, columns: Ints
) -> Floats:
    """Test three or more classes within groups, whose differences need not be alike in spread.

    The F test pools the noise of all the differences, and is too bold where some vary more than
    others (Box 1954). Reversing all of one group's differences keeps their spreads and their
    correlations, so such flips assume only symmetry, as a paired test does. A p-value is the share
    of all these features' flips that are as strong as the feature is.
    """
    given = designs["given"]
    signs = _group_signs(given, sample_keys(study, columns))
    flips = [_Flips(design, signs) for design in designs.values()]
    copies = flips[0].size_per_column // given.n_samples

    def count_flips(block: Block) -> tuple[Ints, Ints]:
        """Take the strongest comparison under each flip, and count those by their step."""
        incomplete = block.plain_moments.n_present < block.n_rows
        skewed = np.ones(block.n_columns, dtype=bool)
        made = comparison_weights(designs, transforms, skewed, incomplete.astype(float), sign) > 0
        strongest = np.zeros((block.n_columns, len(signs)), np.float32)
        for transform, by_design in zip(transforms, made, strict=True):
            needed = np.flatnonzero(by_design.any(axis=0))
            for places, transformed in block.transformed(transform, needed):
                for run, part in given.samples(transformed).split(dense=True, copies=copies):
                    x, features = given.adjustment.fill_missing(part.dense()), places[run]
                    for number in np.flatnonzero(by_design.any(axis=1)):
                        strongest[features] = np.fmax(strongest[features], flips[number](x))
        steps = np.searchsorted(_FLIP_STEPS, strongest)
        return steps[:, 0], np.bincount(steps[:, 1:].ravel(), minlength=len(_FLIP_STEPS) + 1)

    parts = study.X.map_blocks(count_flips, study.workers, columns, wide=True, label="Flipping")
    observed = np.concatenate([steps for steps, _ in parts])
    as_strong = np.sum([counts for _, counts in parts], axis=0)[::-1].cumsum()[::-1]
    return np.asarray((as_strong[observed] + 1) / (as_strong[0] + 1))


def _group_signs(design: Design, keys: Floats) -> Floats:
    """Return a row of the groups' signs for each flip. The first is the data as they are.

    The groups are taken in the order of their samples' `keys`, so that their names have no say.
    """
    leverage = np.square(design.basis.written_out()).sum(axis=1)
    # Flipping all the groups changes nothing, and nor does flipping one that is in a single class.
    free = np.flatnonzero(np.bincount(design.adjustment.strata, leverage) > TIE)
    free = free[np.argsort(np.bincount(design.adjustment.strata, keys)[free])][1:]
    signs = np.ones((min(2 ** len(free), _MOST_FLIPS), design.adjustment.n_strata))
    if len(signs) == 2 ** len(free):
        signs[:, free] = list(product([1, -1], repeat=len(free)))
    else:
        signs[1:, free] = np.random.default_rng(0).choice([1, -1], (len(signs) - 1, len(free)))
    return signs


class _Flips:
    """Gives columns a deviate for each flip, which means about the same whatever their spreads."""

    def __init__(self, design: Design, signs: Floats) -> None:
        self._adjustment, self._signs = design.adjustment, signs
        strata, contrasts = design.adjustment.strata, design.basis.written_out()
        members = sparse_indicators(strata, design.adjustment.n_strata).T
        self._by_group = [members.multiply(contrast).tocsr() for contrast in contrasts.T]
        self._n_groups = max(int(np.ptp(signs, axis=0).sum() / 2) + 1, 2)
        self.size_per_column = max(len(signs), design.n_samples) * design.df_effect
        # Covariates take a share of a flipped target, and none of the true one.
        self._share_left = np.empty(len(signs))
        for number, flip in enumerate(signs):
            left = design.adjustment.residuals(flip[strata, np.newaxis] * contrasts)
            self._share_left[number] = max(np.square(left).sum() / left.shape[1], ROUNDING)

    def __call__(self, x: Floats) -> Floats:
        """Return an array of shape (n_columns, n_flips); NaN where nothing varies."""
        n, residuals = self._n_groups, self._adjustment.residuals(x)
        # For each column: the groups' differences, their products, and their sums under each flip.
        differences = np.array([contrast @ residuals for contrast in self._by_group]).T.copy()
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
        return _paulson(explained / self._share_left, residual / (n - 1), df, df * (n - 1))


def _paulson(above: Floats, below: Floats, df1: Floats, df2: Floats) -> Floats:
    """Return the normal deviate of the F ratio `above` / `below` (Paulson 1942)."""
    above, below = np.cbrt(above), np.cbrt(below)
    a, b = 2 / 9 / df1, 2 / 9 / df2
    return np.asarray(((1 - b) * above - (1 - a) * below) / np.sqrt(b * above**2 + a * below**2))
