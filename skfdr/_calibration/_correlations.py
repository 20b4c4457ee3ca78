"""Step 2: the correlation of each feature with the target, and what its tail depends on.

A continuous target has its own values. Classes get the feature's mean in each, which makes the
squared correlation the share that the F test looks at. Strata and covariates are first taken out
of both sides.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from skfdr._calibration._shape import Shape
from skfdr._calibration._sides import SIDE, signs_of, standouts
from skfdr._kernels import lattice_steps
from skfdr._matrices import Matrix, Moments, Tally, Weights, as_matrix, tally
from skfdr._study import TIE, Cells, Design, Fit, Summed, Target, fit_moments, residuals_of
from skfdr._typing import Floats, Ints, Mask

Tallies = Iterator[tuple[Ints, Tally, Tally]]
"""Some features, their values, and the target's beside each or beside them all."""


class Correlations(NamedTuple):
    """The statistic that is permuted, for each feature.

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
        """Those of `r`, the class that stands out, or 0 where neither is known."""
        return standouts(*self.classes) if self.classes else signs_of(self.r) * self.directed

    def deflated(self, inflation: Floats) -> Self:
        """Allow for a variance that is so many times what a permutation gives."""
        return self._replace(r=self.r / np.sqrt(inflation))


class Correlator:
    """Correlates features with one form of the target, under a `design` if there is one."""

    def __init__(self, target: Target, design: Design | None, cells: Cells | None) -> None:
        self._target, self._design, self.cells = target, design, cells
        self._spacing = np.inf
        if target.kind != "classes" if design is None else design.direction is not None:
            self._tally = design.tally if design else tally(target.values[:, np.newaxis])
            values, counts, _ = self._tally
            variance = np.cov(values, aweights=counts, ddof=0)
            self._spacing = lattice_steps(*self._tally)[0] / np.sqrt(variance)
            self._shape = Shape.of_values(values[:, np.newaxis], counts[:, np.newaxis])

    def of_sums(self, X: Matrix, moments: Moments) -> Correlations:
        """Work from the moments under the target's weights."""
        fit = fit_moments(moments, self._target.n_classes)
        (counts, sums), x = moments.sums[:2], Shape.of_powers(moments.sums[:, 0])
        if self._target.kind != "classes":
            y, tallies = self._beside_numbers(X, counts[0] < X.shape[0])
            return Correlations(fit.correlation(), fit, counts[0], x, y, tallies, self._spacing)
        directed = self._target.n_classes <= 2
        if directed:
            means = np.broadcast_to([[0.0], [1.0]], counts[1:].shape)
            y = Shape.of_share(counts[2] / counts[0])
        else:
            means = sums[1:] / counts[1:] - sums[0] / counts[0]
            means /= np.fmax.reduce(np.abs(means))
            y = Shape.of_values(means, counts[1:])

        def by_class(columns: Ints) -> Tallies:
            for part, values in X.tallies(columns):
                yield part, values, tally(means[:, part], counts[1:, part])

        found = Correlations(fit.correlation(), fit, counts[0], x, y, by_class)
        return found if directed else found._replace(directed=False, classes=(means, counts[1:]))

    def _beside_numbers(self, X: Matrix, gappy: Mask) -> tuple[Shape, Callable[[Ints], Tallies]]:
        target = self._target.values[:, np.newaxis]

        def tallies(columns: Ints) -> Tallies:
            for whole, values in X.tallies(columns[~gappy[columns]]):
                yield whole, values, self._tally
            for part, x in X.dense_tiles(columns[gappy[columns]]):
                yield part, tally(x), tally(target + 0 * x)

        y = np.repeat(self._shape, len(gappy), axis=1)
        for part, x in X.dense_tiles(np.flatnonzero(gappy)) if X.in_memory else ():
            y[:, part] = Shape.of_columns(as_matrix(target + 0 * x))[0]
        return Shape(*y), tallies

    def signs(self, X: Matrix) -> Ints:
        """Return those of `of_residuals`, from one product, for columns of 0 and 1."""
        assert self._design is not None
        if (direction := self._design.direction) is None:
            return np.zeros(X.shape[1], SIDE)
        products = np.concatenate([tile.T @ direction[:, 0] for _, tile in X.tiles(growth=2)])
        return signs_of(products * (np.abs(products) > TIE))

    def of_residuals(self, X: Matrix, summed: Callable[[Weights], Summed]) -> Correlations:
        """Work from what the strata and covariates leave. `summed` gives the sums by cell."""
        design, n_features = self._design, X.shape[1]
        assert design is not None
        fit, inflation = Fit.untested(n_features), np.ones(n_features)
        x, y = np.zeros((2, 5, n_features))
        by_cell = self.cells and self.cells.regress(summed(self.cells.weights))
        in_cells = np.zeros(n_features, dtype=bool)
        if by_cell:
            in_cells[by_cell.columns] = True
        others = residuals_of(X, np.flatnonzero(~in_cells), design)
        part: Any
        for part in chain([by_cell] if by_cell else [], others):
            fit.put(part.columns, part.fit)
            x[:, part.columns], y[:, part.columns] = part.x_sums, part.y_sums
            inflation[part.columns] = part.inflation
            del part  # which holds a tile

        def tallies(columns: Ints) -> Tallies:
            if by_cell:
                yield from by_cell.tallies(columns[in_cells[columns]])
            for part in residuals_of(X, columns[~in_cells[columns]], design, keep=True):
                yield part.columns, *part.tallies()

        shapes, directed = (Shape.of_powers(x), Shape.of_powers(y)), design.direction is not None
        found = Correlations(
            fit.correlation(), fit, x[0], *shapes, tallies, self._spacing, directed
        )
        if design.is_paired:
            return found._replace(paired=True)
        return found.deflated(np.fmax(inflation, 1))
