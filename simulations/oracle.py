"""Permutation tails by brute force, as a check that shares nothing with the library.

A float is an integer times a power of two, so every statistic here is a Python integer. Nothing
is rounded: 3.4e38 does not swallow the 1 beside it, and a tie is a tie.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

Swaps = tuple[np.ndarray, np.ndarray, np.ndarray, int]

SMALLEST = 1e-12  # the default depth: below any threshold of a study, and seconds away
MOST_LISTED = 200_000  # arrangements: enough for 10 against 10, 17 pairs, or 8 distinct targets
DRAWS = 4_000  # about the cost of one level of splitting
FEWEST_HITS = 40  # with fewer, splitting is more precise than counting draws
RUNS = 8  # independent runs of splitting, whose scatter is its error
PARTICLES = 100  # in each run
KEPT = 0.25  # of the particles at each level: near the least variance for a given cost
FEWEST_SWAPS = 20  # at each level, so that copies of a particle part even in a small class
ERRORS = 3  # standard errors allowed for in `Tail.low` and `Tail.high`


class Tail(NamedTuple):
    """The chance of a statistic at least as large as the observed one."""

    p: float
    error: float  # the standard error of log(p); 0 if every arrangement was listed
    reached: bool = True  # if not, the search stopped early and p is only an upper bound

    @property
    def low(self) -> float:
        return self.p * math.exp(-ERRORS * self.error) if self.reached else 0.0

    @property
    def high(self) -> float:
        return min(1.0, self.p * math.exp(ERRORS * self.error))


def linear(
    x: ArrayLike, y: ArrayLike, strata: ArrayLike | None = None, *, slack: float = 0
) -> "Null":
    """Return the null of sum(x * y), with `y` shuffled within the strata.

    `y` is any numbers, such as 0 and 1 for two classes. `slack` lowers the observed sum by that
    share of its standard deviation, so that near-ties count as ties.
    """
    x, y, strata = _integers(x), _integers(y), _rows_of_strata(strata, len(x))
    if _count_arrangements(x, strata) < _count_arrangements(y, strata):
        x, y = y, x  # the sum is symmetric, and ties among the weights save work
    y = y - Counter(y).most_common(1)[0][0]  # rows of weight 0 need no adding up
    margin = math.isqrt(int(Fraction(slack) ** 2 * _variance(x, y, strata)))
    return Null(x, y[:, np.newaxis], strata, lambda sums: sums[..., 0], margin)


def paired(differences: ArrayLike, *, slack: float = 0) -> "Null":
    """Return the null of the sum of the differences, with their signs flipped at random."""
    n = len(differences)
    x = np.column_stack([np.zeros(n), differences]).ravel()
    return linear(x, np.tile([0, 1], n), np.repeat(np.arange(n), 2), slack=slack)


def between_classes(x: ArrayLike, labels: ArrayLike) -> "Null":
    """Return the null of the sum of squares between classes, which orders shuffles as F does."""
    _, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    common = math.lcm(*sizes.tolist())
    shares = np.array([common // size for size in sizes.tolist()], dtype=object)
    members = np.eye(len(sizes), dtype=int)[codes].astype(object)
    strata = _rows_of_strata(None, len(x))
    return Null(_integers(x), members, strata, lambda sums: (sums * sums) @ shares)


class Null:
    """A function of the sums `values @ weights`, with the values shuffled within strata."""

    def __init__(
        self,
        values: np.ndarray,
        weights: np.ndarray,
        strata: list[np.ndarray],
        statistic: Callable[[np.ndarray], np.ndarray],
        margin: int = 0,
    ) -> None:
        self.values = values
        self.weights = weights
        self.strata = strata
        self.statistic = statistic
        self.observed = statistic((values @ weights)[np.newaxis])[0] - margin
        kinds = {}  # rows of one kind have equal weights
        self.kinds = np.array([kinds.setdefault(tuple(row), len(kinds)) for row in weights])

    def tail(self, rng: Generator, *, effort: float = 1, smallest: float = SMALLEST) -> Tail:
        """Return the tail by the cheapest way that suits. The error falls as 1 / sqrt(effort)."""
        if _count_arrangements(self.kinds, self.strata) <= MOST_LISTED:
            return self.listed()
        draws = round(effort * DRAWS)
        found = self.sampled(rng, draws)
        if found.p * draws >= effort * FEWEST_HITS:
            return found
        return self.split(rng, round(effort * PARTICLES), smallest)

    def listed(self) -> Tail:
        """Count all arrangements, by dealing each value in turn to each kind of row left."""
        weights = dict(zip(self.kinds.tolist(), self.weights, strict=True))
        sums = np.zeros((1, self.weights.shape[1]), dtype=object)
        for rows in self.strata:
            dealt = {tuple(sorted(self.kinds[rows].tolist())): sums}
            for value in self.values[rows]:
                following = defaultdict(list)
                for left, before in dealt.items():
                    for kind in set(left):
                        at = left.index(kind)
                        term = value * weights[kind]
                        after = before + term if any(term) else before
                        following[left[:at] + left[at + 1 :]].append(after)
                dealt = {left: np.concatenate(parts) for left, parts in following.items()}
            sums = dealt[()]
        return Tail(float(np.mean(self.statistic(sums) >= self.observed)), 0.0)

    def sampled(self, rng: Generator, draws: int) -> Tail:
        """Count random arrangements. The observed one is among them, so the tail is never 0."""
        hits = 1
        for start in range(0, draws, DRAWS):
            _, sums = self._shuffled(rng, min(DRAWS, draws - start))
            hits += np.count_nonzero(self.statistic(sums) >= self.observed)
        p = hits / (draws + 1)
        return Tail(p, math.sqrt((1 - p) / hits), reached=hits > 1)

    def split(self, rng: Generator, particles: int = PARTICLES, smallest: float = SMALLEST) -> Tail:
        """Reach a far tail by multilevel splitting.

        At each level the best quarter of the arrangements are kept, copied, and stirred by swaps
        that stay above the level. The tail is the product of the shares kept. Each arrangement
        draws a lot that breaks ties, so an atom is climbed like any other stretch.
        """
        n_kept = round(KEPT * particles)
        orders, sums = self._shuffled(rng, RUNS * particles)
        lots = rng.random(len(orders))
        swaps = self._swaps()
        chance = 1.0
        tails = []
        while True:
            scores = self.statistic(sums)
            parents = []
            levels = []
            for run in np.arange(len(orders)).reshape(-1, particles):
                ranked = sorted(run.tolist(), key=lambda i: (scores[i], lots[i]), reverse=True)
                if scores[ranked[n_kept]] >= self.observed:
                    tails.append(chance * np.mean(scores[run] >= self.observed))
                else:
                    parents.append(np.resize(rng.permutation(ranked[:n_kept]), particles))
                    levels.append(np.full(particles, ranked[n_kept]))
            chance *= n_kept / particles
            if not parents or (chance < smallest and not tails):
                break
            parents = np.concatenate(parents)
            levels = np.concatenate(levels)
            orders = orders[parents]
            sums = sums[parents]
            lots = self._stir(rng, orders, sums, swaps, scores[levels], lots[levels])
        tails += [chance] * len(parents)
        p = float(np.mean(tails))
        least_error = math.sqrt((1 - KEPT) * math.log(p) / math.log(KEPT) / (n_kept * RUNS))
        error = max(float(np.std(tails, ddof=1)) / p / math.sqrt(RUNS), least_error)
        return Tail(p, error, reached=not parents)

    def _shuffled(self, rng: Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return random arrangements, as the index of the value in each row, and their sums."""
        orders = np.empty((count, len(self.values)), dtype=np.intp)
        for rows in self.strata:
            orders[:, rows] = rng.permuted(np.tile(rows, (count, 1)), axis=1)
        sums = np.zeros((count, self.weights.shape[1]), dtype=object)
        for column, weights in enumerate(self.weights.T):
            rows = np.flatnonzero(weights)
            sums[:, column] = self.values[orders[:, rows]] @ weights[rows]
        return orders, sums

    def _swaps(self) -> Swaps:
        """Return the pairs of rows whose swap can move the sums, and how many to try a level."""
        pairs = []
        movers = 0
        for rows in self.strata:
            kinds = self.kinds[rows]
            pairs.append(rows[np.argwhere(kinds[:, np.newaxis] < kinds)])
            movers += len(rows) - np.bincount(kinds).max()
        first, second = np.concatenate(pairs).T
        return first, second, self.weights[first] - self.weights[second], max(movers, FEWEST_SWAPS)

    def _stir(
        self,
        rng: Generator,
        orders: np.ndarray,
        sums: np.ndarray,
        swaps: Swaps,
        level: np.ndarray,
        level_lot: np.ndarray,
    ) -> np.ndarray:
        """Move the arrangements in place, uniformly among those above the level. Return lots."""
        first, second, gains, count = swaps
        each = np.arange(len(orders))

        def draw_lots() -> np.ndarray:
            least = np.where(self.statistic(sums) == level, level_lot, 0)
            return rng.uniform(least, 1)

        least = level + (draw_lots() <= level_lot).astype(object)  # a tie needs the better lot
        for pair in rng.integers(len(first), size=(count, len(orders))):
            a = first[pair]
            b = second[pair]
            at_a = orders[each, a]
            at_b = orders[each, b]
            moved = sums + (self.values[at_b] - self.values[at_a])[:, np.newaxis] * gains[pair]
            ok = np.flatnonzero(self.statistic(moved) >= least)
            sums[ok] = moved[ok]
            orders[ok, a[ok]] = at_b[ok]
            orders[ok, b[ok]] = at_a[ok]
        return draw_lots()


def _integers(numbers: ArrayLike) -> np.ndarray:
    """Return integers that differ from the numbers by a positive factor alone."""
    ratios = [number.as_integer_ratio() for number in np.asarray(numbers).tolist()]
    common = math.lcm(*(below for _, below in ratios))
    return np.array([above * (common // below) for above, below in ratios], dtype=object)


def _rows_of_strata(strata: ArrayLike | None, n: int) -> list[np.ndarray]:
    strata = np.zeros(n) if strata is None else np.asarray(strata)
    return [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]


def _count_arrangements(labels: np.ndarray, strata: list[np.ndarray]) -> int:
    count = 1
    for rows in strata:
        orders_of_ties = math.prod(math.factorial(n) for n in Counter(labels[rows]).values())
        count *= math.factorial(len(rows)) // orders_of_ties
    return count


def _variance(x: np.ndarray, y: np.ndarray, strata: list[np.ndarray]) -> Fraction:
    """Return the variance of sum(x * y) over all arrangements."""

    def squares(values: np.ndarray) -> Fraction:
        return values @ values - Fraction(values.sum() ** 2, len(values))

    return sum(squares(x[r]) * squares(y[r]) / (len(r) - 1) for r in strata if len(r) > 1)
