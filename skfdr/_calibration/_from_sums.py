"""Step 2 where nothing is adjusted for: sums of powers tell all but the values themselves."""

from dataclasses import replace
from functools import cache

import numpy as np

from skfdr._calibration._correlations import (
    ORDER,
    ByTarget,
    Correlations,
    Correlator,
    spacing_of,
)
from skfdr._calibration._shape import Shape
from skfdr._matrices import Matrix, Moments, Weights, as_matrix, tally
from skfdr._study import Tallies, Target, fit_moments
from skfdr._typing import Ints
from skfdr._workers import Workers


class FromSums(Correlator):
    """One pass under its one set of `weights` serves all the forms of the target."""

    def __init__(self, targets: list[Target]) -> None:
        self._targets, self.n_sums = targets, targets[0].n_classes
        self._forms = [_Classes(form) if form.n_classes else _Numbers(form) for form in targets]
        if targets[0].n_classes:
            self.weights = [targets[0].weights()]
        else:
            self.weights = [Weights.side_by_side([f.weights() for f in targets], squared=False)]

    def __call__(self, X: Matrix, moments: Moments | None = None) -> ByTarget:
        known = moments or X.moments(self.weights[0], ORDER, Workers())
        return cache(lambda place: self._forms[place].correlate(X, self._under(known, place)))

    def _under(self, moments: Moments, place: int) -> Moments:
        """Return the moments under one form's own weights."""
        first = self._targets[0]
        if len(self._targets) == 1 or self._targets[place].n_classes:
            return moments
        if not first.n_classes:
            return replace(moments, sums=moments.sums[:, [0, 1 + 2 * place, 2 + 2 * place]])
        numbers = np.zeros(first.n_classes)  # of which some may be empty
        numbers[first.values] = self._targets[place].values
        return replace(moments, sums=np.vander(numbers, 3, True).T @ moments.sums[:, 1:])


class _Classes:
    """Each class stands for the feature's mean in it or, of two, for 0 or 1."""

    def __init__(self, target: Target) -> None:
        self._n_classes = n_classes = target.n_classes
        self._codes = 1.0 * np.arange(n_classes)[:, np.newaxis]
        self._tally = tally(self._codes, np.bincount(target.values, None, n_classes)[:, np.newaxis])

    def correlate(self, X: Matrix, moments: Moments) -> Correlations:
        fit, (counts, sums) = fit_moments(moments, self._n_classes), moments.sums[:2]
        if directed := self._n_classes <= 2:
            means = np.broadcast_to(self._codes, counts[1:].shape)
            y = Shape.of_share(counts[2] / counts[0])
        else:
            means = sums[1:] / counts[1:] - sums[0] / counts[0]
            means /= np.fmax.reduce(np.abs(means))
            y = Shape.of_values(means, counts[1:])

        def tallies(columns: Ints) -> Tallies:
            for part, values in X.tallies(columns):
                if directed and (counts[0, part] == X.shape[0]).all():
                    yield part, values, self._tally
                else:
                    yield part, values, tally(means[:, part], counts[1:, part])

        x = Shape.of_powers(moments.sums[:, 0])
        found = Correlations(fit.correlation(), fit, counts[0], x, y, tallies)
        return found if directed else found._replace(directed=False, classes=(means, counts[1:]))


class _Numbers:
    """The target's own values, in the rows that a feature has."""

    def __init__(self, target: Target) -> None:
        self._values = target.values[:, np.newaxis]
        self._tally = values, counts, _ = tally(self._values)
        self._spacing = spacing_of(self._tally)
        self._shape = Shape.of_values(values[:, np.newaxis], counts[:, np.newaxis])

    def correlate(self, X: Matrix, moments: Moments) -> Correlations:
        fit, n_present = fit_moments(moments, 0), moments.sums[0, 0]
        gappy, y = n_present < X.shape[0], np.repeat(self._shape, X.shape[1], axis=1)
        for part, x in X.dense_tiles(np.flatnonzero(gappy)) if X.in_memory else ():
            y[:, part] = Shape.of_columns(as_matrix(self._values + 0 * x))[0]

        def tallies(columns: Ints) -> Tallies:
            for whole, values in X.tallies(columns[~gappy[columns]]):
                yield whole, values, self._tally
            for part, x in X.dense_tiles(columns[gappy[columns]]):
                yield part, tally(x), tally(self._values + 0 * x)

        shapes = Shape.of_powers(moments.sums[:, 0]), Shape(*y)
        return Correlations(fit.correlation(), fit, n_present, *shapes, tallies, self._spacing)
