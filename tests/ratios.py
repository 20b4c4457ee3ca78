"""The library's p-values beside the oracle's, on columns chosen to part them."""

from typing import NamedTuple

import numpy as np

from tests import oracle
from tests.shapes import far_values_placed, planted

LARGEST_JUDGED = 0.02  # larger p-values are documented as rough, and decide nothing
STRONGEST = 9  # the z-score of the strongest planted effect, past the oracle's reach
MOST_PLACED = 4  # far values. More seldom fall in place by chance, even in a large table
MOST_POOLED = 40  # rows. In small samples a p-value depends on the other columns of its table


class Case(NamedTuple):
    """A column, and the p-value that the library gives it."""

    column: int
    x: np.ndarray
    p: float

    def tail(self, rng, design, test, slack=0, **options):
        return design.null(test, self.x, slack).tail(rng, **options)

    def least_tail(self, rng, design, test, **options):
        """Return the tail that the p-value has no right to be below.

        With several classes the library tests the best-looking difference, which can be far out
        where F is not. So each class against the rest, either way, may justify a p-value too.
        """
        tail = self.tail(rng, design, test, **options)
        if design.directed or self.p >= tail.p:
            return tail
        sides = [sign * (design.y == k) for k in np.unique(design.y) for sign in (1, -1)]
        others = [design._replace(kind="continuous", weights=side) for side in sides]
        return min(tail, *(self.tail(rng, other, test, **options) for other in others))


def _cases(design, test, X, pvalues, columns, store):
    if len(X) <= MOST_POOLED * design.rows_per_donor or design.strata is not None:
        pvalues = {j: design.pvalues(test, store(X[:, [j]]))[0] for j in columns}
    return [Case(j, X[:, j], pvalues[j]) for j in columns if pvalues[j] < LARGEST_JUDGED]


def least_on_noise(design, test, X, count, store=np.asarray):
    """Return the null columns with the smallest p-values: a wrong tail puts its victims there."""
    pvalues = design.pvalues(test, store(X))
    return _cases(design, test, X, pvalues, np.argsort(pvalues)[:count], store)


def least_with_far_values(rng, design, test, X, count, store=np.asarray):
    """Return the same, once a few far values of every column have fallen in place."""
    X = far_values_placed(rng, X, design.signal, rng.integers(2, MOST_PLACED + 1))
    return least_on_noise(design, test, X, count, store)


def along_the_tail(rng, design, test, X, count, smallest=oracle.SMALLEST, store=np.asarray):
    """Plant effects, and return columns whose p-values are spread evenly in the logarithm."""
    X = planted(rng, X, design.signal, rng.uniform(2, STRONGEST, X.shape[1]))
    pvalues = design.pvalues(test, store(X))
    within = np.flatnonzero((smallest < pvalues) & (pvalues < LARGEST_JUDGED))
    if not len(within):
        return []
    aims = rng.uniform(np.log(pvalues[within].min()), np.log(LARGEST_JUDGED), (count, 1))
    columns = np.unique(within[np.abs(np.log(pvalues[within]) - aims).argmin(axis=1)])
    return _cases(design, test, X, pvalues, columns, store)
