"""skfdr's p-values beside the oracle's, on the columns where they are likeliest to differ."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from simulations import oracle
from simulations.designs import DESIGNS, Design
from simulations.shapes import SHAPES, far_values_placed, planted
from skfdr.scores import Score

Store = Callable[[np.ndarray], Any]  # puts an array into the container that the test is given

LARGEST_JUDGED = 0.02  # larger p-values are documented as approximate, and decide nothing
STRONGEST = 9  # the z-score of the strongest planted effect, past the oracle's reach
MOST_PLACED = 4  # far values. More seldom fall in place by chance, even in a large table
MOST_POOLED = 40  # rows. In small samples a p-value depends on the other columns of its table
CANDIDATES = 300  # columns of a table, from which the cases are picked
# Counting near-ties as ties is no fault. So a p-value over `CAUTIOUS` times the exact tail is set
# against the tail of a statistic that is lower by `SLACK` standard deviations.
CAUTIOUS = 2
SLACK = 1e-3


class Case(NamedTuple):
    """A column, and the p-value that the library gives it."""

    column: int
    x: np.ndarray
    p: float

    def tail(
        self, rng: Generator, design: Design, test: Score, slack: float = 0, **options: float
    ) -> oracle.Tail:
        return design.null(test, self.x, slack).tail(rng, **options)

    def least_tail(
        self, rng: Generator, design: Design, test: Score, **options: float
    ) -> oracle.Tail:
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


def _cases(
    design: Design,
    test: Score,
    X: np.ndarray,
    pvalues: np.ndarray,
    columns: np.ndarray,
    store: Store,
) -> list[Case]:
    if len(X) <= MOST_POOLED * design.rows_per_donor or design.strata is not None:
        pvalues = {j: design.pvalues(test, store(X[:, [j]]))[0] for j in columns}
    return [Case(j, X[:, j], pvalues[j]) for j in columns if pvalues[j] < LARGEST_JUDGED]


def least_on_noise(
    design: Design, test: Score, X: np.ndarray, count: int, store: Store = np.asarray
) -> list[Case]:
    """Return the null columns with the smallest p-values: a wrong tail puts its victims there."""
    pvalues = design.pvalues(test, store(X))
    return _cases(design, test, X, pvalues, np.argsort(pvalues)[:count], store)


def least_with_far_values(
    rng: Generator,
    design: Design,
    test: Score,
    X: np.ndarray,
    count: int,
    store: Store = np.asarray,
) -> list[Case]:
    """Return the columns with the smallest p-values, once a few far values follow the target."""
    X = far_values_placed(rng, X, design.signal, rng.integers(2, MOST_PLACED + 1))
    return least_on_noise(design, test, X, count, store)


def along_the_tail(
    rng: Generator,
    design: Design,
    test: Score,
    X: np.ndarray,
    count: int,
    smallest: float = oracle.SMALLEST,
    store: Store = np.asarray,
) -> list[Case]:
    """Plant effects, and return columns whose p-values are spread evenly in the logarithm."""
    X = planted(rng, X, design.signal, rng.uniform(2, STRONGEST, X.shape[1]))
    pvalues = design.pvalues(test, store(X))
    within = np.flatnonzero((smallest < pvalues) & (pvalues < LARGEST_JUDGED))
    if not len(within):
        return []
    aims = rng.uniform(np.log(pvalues[within].min()), np.log(LARGEST_JUDGED), (count, 1))
    columns = np.unique(within[np.abs(np.log(pvalues[within]) - aims).argmin(axis=1)])
    return _cases(design, test, X, pvalues, columns, store)


class Ratio(NamedTuple):
    """A p-value over the oracle's, with bounds that allow for the oracle's own error."""

    estimate: float
    at_most: float
    at_least: float
    where: str


def ratios_to_oracle(design_name: str, shape: str, runs: int, seed: int) -> Iterator[Ratio]:
    """Draw `runs` tables of the shape, and yield the ratios of the cases picked from each."""
    rng = np.random.default_rng([seed, *design_name.encode(), *shape.encode()])
    for _ in range(runs):
        design = DESIGNS[design_name](rng)
        X = SHAPES[shape](rng, (len(design.y), CANDIDATES))
        for test in design.tests_with_oracle():
            cases = least_on_noise(design, test, X, 1)
            cases += least_with_far_values(rng, design, test, X, 1)
            cases += along_the_tail(rng, design, test, X, 2)
            for case in cases:
                ratio = _ratio(rng, design, test, case, shape)
                if ratio is not None:
                    yield ratio


def _ratio(rng: Generator, design: Design, test: Score, case: Case, shape: str) -> Ratio | None:
    """Return the ratio of the case, or None if its p-value is beyond the oracle's reach.

    With three classes a p-value is cautious if it is above the tail of F. It flatters if it is
    below that tail and also below the tail of each class against the rest.
    """
    least = case.least_tail(rng, design, test)
    if not least.reached and case.p < least.p:
        return None
    estimate = case.p / least.p
    largest = least  # the largest tail that the p-value may fairly stand for
    if estimate > 1 and not design.directed:
        largest = case.tail(rng, design, test)
        estimate = max(case.p / largest.p, 1)
    elif estimate > CAUTIOUS:
        largest = case.tail(rng, design, test, SLACK)
        estimate = max(case.p / largest.p, 1)
    at_most = case.p / least.low if least.reached else np.inf
    return Ratio(estimate, at_most, case.p / largest.high, f"{shape}, `{test.name}`, {case.p:.0e}")
