"""Step 2 with strata or covariates, which are first taken out of both sides."""

from functools import cache, partial
from itertools import chain

import numpy as np

from skfdr._calibration._correlations import ByTarget, Correlations, Correlator, spacing_of
from skfdr._calibration._shape import Shape
from skfdr._calibration._sides import SIDE, signs_of
from skfdr._matrices import Matrix, Moments
from skfdr._study import (
    TIE,
    ByCell,
    Cells,
    Design,
    Fit,
    Tallies,
    residual_tallies,
    residuals_of,
    sum_by_cell,
)
from skfdr._typing import Ints

_COPIES = 8  # of the sums by cell, that a regression makes


class FromResiduals(Correlator):
    """Has a design for each form of the target and, in a tall study, `Cells` for each."""

    def __init__(self, designs: list[Design], cells: list[Cells]) -> None:
        self._designs, self._cells = designs, cells
        self._spacings = [np.inf if d.direction is None else spacing_of(d.tally) for d in designs]
        self.weights = list(dict.fromkeys(each.weights for each in cells))
        self.n_sums = _COPIES * max((each.size for each in self.weights), default=0)

    def __call__(self, X: Matrix, moments: Moments | None = None) -> ByTarget:
        summed = cache(partial(sum_by_cell, X))

        def correlate(place: int) -> Correlations:
            if not self._cells:
                return self._correlate(X, place, None)
            cells = self._cells[place]
            return self._correlate(X, place, cells.regress(X, summed(cells.weights)))

        return cache(correlate)

    def signs(self, marks: Matrix, of_marks: ByTarget, place: int) -> Ints:
        """Take them from one product. The residuals would cost far more."""
        if (direction := self._designs[place].direction) is None:
            return np.zeros(marks.shape[1], SIDE)
        products = np.concatenate([tile.T @ direction[:, 0] for _, tile in marks.tiles(growth=2)])
        return signs_of(products * (np.abs(products) > TIE))

    def _correlate(self, X: Matrix, place: int, by_cell: ByCell | None) -> Correlations:
        """Regress row by row the columns that are not done `by_cell`."""
        design, n_features = self._designs[place], X.shape[1]
        done, by_row = [by_cell.residuals] if by_cell else [], np.ones(n_features, dtype=bool)
        for part in done:
            by_row[part.columns] = False
        fit, inflation = Fit.untested(n_features), np.ones(n_features)
        x, y = np.zeros((2, 5, n_features))
        for part in chain(done, residuals_of(X, np.flatnonzero(by_row), design)):
            fit.put(part.columns, part.fit)
            x[:, part.columns], y[:, part.columns] = part.x_sums, part.y_sums
            inflation[part.columns] = part.inflation

        def tallies(columns: Ints) -> Tallies:
            yield from by_cell.tallies(columns[~by_row[columns]]) if by_cell else ()
            yield from residual_tallies(X, columns[by_row[columns]], design)

        shapes, directed = (Shape.of_powers(x), Shape.of_powers(y)), design.direction is not None
        found = Correlations(
            fit.correlation(), fit, x[0], *shapes, tallies, self._spacings[place], directed
        )
        if design.is_paired:
            return found._replace(paired=True)
        return found.deflated(np.fmax(inflation, 1))
