"""Step 2: the correlation of each feature with the target, and what its tail depends on.

A continuous target has its own values. Classes get the feature's mean in each, which makes the
squared correlation the share that the F test looks at. Strata and covariates are first taken out
of both sides.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from skfdr._calibration._shape import Shape
from skfdr._kernels import lattice_steps
from skfdr._matrices import Moments, Tally, Tile, as_slice, columns_with_gaps, tally, to_dense
from skfdr._study import Cells, Design, Fit, Target, fit_moments, regress_parts
from skfdr._typing import Floats, Ints, Mask

Tallies = Iterator[tuple[Ints, Tally, Tally]]
"""Places among some features, their values, and the target's beside each or beside them all."""


class Correlations(NamedTuple):
    """The statistic that is permuted, for each feature of a tile.

    Attributes
    ----------
    x, y : Shape
        Of the features and of the target.
    tallies : callable
        Counts the values of the given features, which only a close look needs.
    spacing : float or ndarray of shape (n_features,)
        Of the target's values, in deviations and at most; 0 where sums form no lattice.
    directed, paired : bool
        Whether `r` has a sign, and whether the only permutations are swaps within pairs.
    classes : tuple of ndarray of shape (n_classes, n_features), or None
        The means and sizes of three or more classes, where nothing is adjusted for.
    """

    r: Floats
    fit: Fit
    n_present: Floats
    x: Shape
    y: Shape
    tallies: Callable[[Ints], Tallies]
    spacing: Floats | float = np.inf
    directed: bool = True
    paired: bool = False
    classes: tuple[Floats, Floats] | None = None

    @property
    def n(self) -> Floats:
        """The number of samples or, of residuals, how many they are worth: half, for pairs."""
        return self.fit.df_effect + self.fit.df_residual + 1

    @property
    def signs(self) -> Ints:
        """Those of `r`, or 0 where there is no direction."""
        return ((self.r > 0).astype(np.int8) - (self.r < 0)) * self.directed

    def deflated(self, inflation: Floats) -> Self:
        """Allow for a variance that is so many times what a permutation gives."""
        return self._replace(r=self.r / np.sqrt(inflation))


class Correlator:
    """Correlates tiles with one form of the target, under a `design` if there is one."""

    def __init__(self, target: Target, design: Design | None, cells: Cells | None) -> None:
        self.target, self._design, self._cells = target, design, cells
        whole = target.values[:, np.newaxis] if design is None else design.direction
        self._spacing = np.inf
        if whole is not None:  # the side of the target, for every feature that has no gaps
            self._tally = tally(whole, None if design is None else design.compared)
            values, counts, _ = self._tally
            self._shape = Shape.of_values(values[:, np.newaxis], counts[:, np.newaxis])
            self._spacing = lattice_steps(*self._tally)[0] / whole.std()

    def of_sums(self, moments: Moments, tile: Tile | None) -> Correlations:
        """Work from moments under the target's weights. Only gaps and `tallies` need the tile."""
        fit = fit_moments(moments, self.target.n_classes)
        (counts, sums), x = moments.sums[:2], Shape.of_powers(moments.sums[:, 0])
        if self.target.kind != "classes":
            y, tallies = self._beside_numbers(tile, counts[0])
            return Correlations(fit.correlation(), fit, counts[0], x, y, tallies, self._spacing)
        directed = self.target.n_classes <= 2
        if directed:
            means = np.broadcast_to([[0.0], [1.0]], counts[1:].shape)
            y = Shape.of_share(counts[2] / counts[0])
        else:
            means = sums[1:] / counts[1:] - sums[0] / counts[0]
            means /= np.fmax.reduce(np.abs(means))
            y = Shape.of_values(means, counts[1:])

        def by_class(columns: Ints) -> Tallies:
            assert tile is not None
            classes = tally(means[:, columns], counts[1:, columns])
            yield np.arange(len(columns)), tally(tile[:, as_slice(columns)]), classes

        found = Correlations(fit.correlation(), fit, counts[0], x, y, by_class)
        return found if directed else found._replace(directed=False, classes=(means, counts[1:]))

    def _beside_numbers(
        self, tile: Tile | None, n_present: Floats
    ) -> tuple[Shape, Callable[[Ints], Tallies]]:
        values = self.target.values[:, np.newaxis]
        gappy, y = n_present < len(values), np.tile(self._shape, len(n_present))
        for part in columns_with_gaps(tile) if tile is not None and gappy.any() else ():
            y[:, part] = Shape.of_powers(np.vander(values[:, 0], 5, True).T @ _seen(tile, part))

        def tallies(columns: Ints) -> Tallies:
            assert tile is not None
            whole = np.flatnonzero(~gappy[columns])
            yield whole, tally(tile[:, as_slice(columns[whole])]), self._tally
            for part in columns_with_gaps(x := tile[:, columns]) if gappy[columns].any() else ():
                yield part, tally(x[:, part]), tally(np.where(_seen(x, part), values, np.nan))

        return Shape(*y), tallies

    def of_residuals(self, tile: Tile) -> Correlations:
        """Work from what the strata and covariates leave."""
        design = self._design
        assert design is not None
        fit, described = Fit.untested(tile.shape[1]), np.full((6, tile.shape[1]), np.nan)
        for columns, part in regress_parts(tile, design, self._cells):
            fit.put(columns, part.fit)
            sums, own = part.power_sums(), part.target_values()
            y = self._shape if own is None else Shape.of_residuals(*own)
            rows = part.inflation(), sums[0], *Shape.of_powers(sums), *y
            described[:, columns] = np.broadcast_arrays(*rows)

        def tallies(columns: Ints) -> Tallies:
            for places, part in regress_parts(tile[:, as_slice(columns)], design, self._cells):
                own = part.target_values()
                yield places, tally(*part.values()), self._tally if own is None else tally(*own)

        inflation, n_present, *shapes = described
        found = Correlations(
            fit.correlation(),
            fit,
            np.nan_to_num(n_present),
            Shape(*shapes[:2]),
            Shape(*shapes[2:]),
            tallies,
            self._spacing,
            directed=design.direction is not None,
            paired=design.is_paired,
        )
        return found if design.is_paired else found.deflated(np.fmax(inflation, 1))


def _seen(tile: Tile, columns: Ints) -> Mask:
    return ~np.isnan(to_dense(tile[:, as_slice(columns)]))
