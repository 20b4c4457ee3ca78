"""Step 2: the correlation of each feature with the target, and what its tail depends on.

A continuous target has its own values. Classes get the feature's mean in each, which makes the
squared correlation the share that the F test looks at. Strata and covariates are first taken out
of both sides.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from skfdr._calibration._shape import Shape
from skfdr._matrices import Moments, Tally, Tile, as_slice, columns_with_gaps, tally, to_dense
from skfdr._study import Cells, Design, Fit, Regression, Stored, Target, fit_moments, regress_parts
from skfdr._typing import Array, Floats, Ints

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
    directed: bool
    paired: bool = False
    classes: tuple[Floats, Floats] | None = None

    @classmethod
    def of_sums(cls, moments: Moments, target: Target, tile: Tile | None) -> Self:
        """Take them from moments under the target's weights. Only `tallies` needs the tile."""
        fit = fit_moments(moments, target.n_classes)
        counts, sums = moments.sums[:2]
        directed = target.n_classes <= 2
        if target.kind != "classes":
            y = Shape.of_powers(counts)
        elif directed:
            means = np.broadcast_to([[0.0], [1.0]], (2, len(fit.slope)))
            y = Shape.of_share(counts[2] / counts[0])
        else:
            means = sums[1:] / counts[1:] - sums[0] / counts[0]
            means /= np.fmax.reduce(np.abs(means))
            y = Shape.of_values(means, counts[1:])

        def tallies(columns: Ints) -> Tallies:
            assert tile is not None
            x = tile[:, as_slice(columns)]
            if target.kind == "classes":
                classes = tally(means[:, columns], counts[1:, columns])
                yield np.arange(len(columns)), tally(x), classes
                return
            values = target.values[:, np.newaxis]
            whole = np.flatnonzero(counts[0, columns] == len(values))
            yield whole, tally(x[:, as_slice(whole)]), tally(values)
            for part in columns_with_gaps(x) if len(whole) < len(columns) else ():
                beside = np.where(np.isnan(to_dense(x[:, part])), np.nan, values)
                yield part, tally(x[:, part]), tally(beside)

        x, classes = Shape.of_powers(moments.sums[:, 0]), None if directed else (means, counts[1:])
        return cls(fit.correlation(), fit, counts[0], x, y, tallies, directed, classes=classes)

    @classmethod
    def of_residuals(cls, tile: Tile, design: Design, cells: Cells | None) -> Self:
        """Take them from what the strata and covariates leave."""
        fit, described = Fit.untested(tile.shape[1]), np.full((6, tile.shape[1]), np.nan)
        for columns, part in regress_parts(tile, design, cells):
            left = _residuals(part, design, cells)
            fit.put(columns, part.fit)
            own = left.inflation, left.n_present, *left.x, *Shape.of_residuals(*left.y_values)
            described[:, columns] = np.broadcast_arrays(*own)

        def tallies(columns: Ints) -> Tallies:
            for places, part in regress_parts(tile[:, as_slice(columns)], design, cells):
                left = _residuals(part, design, cells)
                yield places, tally(*left.x_values()), tally(*left.y_values)

        inflation, n_present, *shapes = described
        x, y, directed = Shape(*shapes[:2]), Shape(*shapes[2:]), design.direction is not None
        found = cls(
            fit.correlation(),
            fit,
            np.nan_to_num(n_present),
            x,
            y,
            tallies,
            directed,
            design.is_paired,
        )
        return found if design.is_paired else found.deflated(np.fmax(inflation, 1))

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


class _Residuals(NamedTuple):
    """Of some features and of the target, as values and how many rows have each.

    The `inflation` of the variance of their product is above 1 where a feature spreads most in just
    the strata or batches in which the target does, as one that is absent from the others may.
    """

    n_present: Array
    x: Shape
    x_values: Callable[[], tuple[Floats, Array]]
    y_values: tuple[Floats, Array]
    inflation: Floats


def _residuals(part: Regression | Stored, design: Design, cells: Cells | None) -> _Residuals:
    if isinstance(part, Regression):  # row by row
        model, left, compared = part.model, part.left, part.model.compared
        y = model.explained(left) if model.direction is None else model.direction
        spread, n = y * y - model.residuals(y * y), compared.sum(axis=0)
        squares = part.fit.explained + part.fit.residual
        inflation = np.einsum("ij,ij,ij->j", spread, left, left) / squares * n / spread.sum(axis=0)
        x = Shape.of_residuals(left, compared)
        return _Residuals(n, x, lambda: (left, compared), (y, compared), inflation)

    assert cells is not None  # the stored values one by one, and the zeros cell by cell
    entries, direction = cells.entries(part.x, part.predicted), design.direction
    y_values = (part.explained, cells.sizes) if direction is None else (direction, design.compared)
    spread = cells.projected(part.explained**2 if direction is None else cells.mean(direction**2))
    squares, third, fourth = entries.power_sums()
    n, second = cells.sizes.sum(axis=0), squares.sum(axis=0)
    inflation = (spread * squares).sum(axis=0) / second * n / (cells.sizes * spread).sum(axis=0)
    x = Shape.of_central(n, second, third, fourth)
    return _Residuals(n, x, lambda: (entries.values(), entries.counts()), y_values, inflation)
