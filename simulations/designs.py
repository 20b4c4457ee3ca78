"""Generators of targets, and of designs that know the permutations which their null allows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import stats

from simulations import oracle, studies
from skfdr.scores import (
    Anova,
    Auto,
    Dependence,
    Kruskal,
    LogRank,
    Moderated,
    Pearson,
    Score,
    Spearman,
    Welch,
)

NAMED = {
    "classes": [Anova, Kruskal, Welch, Moderated],
    "continuous": [Pearson, Spearman, Moderated],
    "survival": [LogRank],
}
ADJUSTING = (Anova, Pearson, Moderated)  # the named tests that take covariates and pairs
OF_MEANS = (Anova, Pearson, LogRank)
OF_RANKS = (Kruskal, Spearman)

TARGETS: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "tied": lambda rng, n: rng.poisson(1, n) + 0.5,
    "90% zero": lambda rng, n: (np.arange(n) < n // 10) * rng.lognormal(size=n),
    "survival": lambda rng, n: np.rec.fromarrays([rng.random(n) < 0.5, rng.exponential(size=n)]),
}
Target = tuple[int, ...] | tuple[str, int]
"""The sizes of the classes, or a name in `TARGETS` and the number of rows."""


def describe(target: Target) -> str:
    if isinstance(target[0], str):
        return f"{target[0]}, {target[1]} rows"
    return " / ".join(str(size) for size in target)


def draw_target(rng: Generator, target: Target) -> np.ndarray:
    if isinstance(target[0], str):
        name, n = target
        return TARGETS[name](rng, n)
    return studies.classes(*target)


class Design(NamedTuple):
    """A target with its covariates or groups, and what the oracle needs to permute it."""

    kind: str
    y: np.ndarray
    weights: np.ndarray  # what the test of means multiplies a feature by; or the classes' codes
    arguments: dict[str, Any] = {}  # noqa: RUF012 (never written to)
    strata: np.ndarray | None = None
    rows_per_donor: int = 1
    permutable: bool = True  # a covariate that is an amount leaves no rows exchangeable

    @property
    def directed(self) -> bool:
        return self.kind != "classes" or self.y.max() == 1

    @property
    def signal(self) -> np.ndarray:
        """What a real feature follows. Ranks keep one wild target from taking all the effect."""
        return stats.rankdata(self.weights)

    def tests(self) -> list[Score]:
        """Return every calibrated test that takes the design, two-sided."""
        return [Auto(), Dependence(), *(test(calibrated=True) for test in self._named())]

    def tests_with_oracle(self) -> list[Score]:
        """Return the tests of means and of ranks, one-sided where they can be."""
        alternative = "greater" if self.directed else "two-sided"
        return [
            test(calibrated=True, alternative=alternative)
            for test in self._named()
            if self.permutable and test in OF_MEANS + OF_RANKS
        ]

    def pvalues(self, test: Score, X: Any) -> np.ndarray:
        return test(X, self.y, **self.arguments)[1]

    def null(self, test: Score, x: np.ndarray, slack: float = 0) -> oracle.Null:
        """Return the oracle's null of the statistic that `test` has for the column `x`."""
        if isinstance(test, OF_RANKS):  # of the rows, before they are averaged by donor
            x = stats.rankdata(x, nan_policy="omit")
        x = (x / self.rows_per_donor).reshape(-1, self.rows_per_donor).sum(axis=1)
        seen = ~np.isnan(x)
        x = x[seen]
        weights = self.weights[:: self.rows_per_donor][seen]
        if isinstance(test, Spearman):
            weights = stats.rankdata(weights)
        if not self.directed:
            return oracle.between_classes(x, weights)
        strata = None if self.strata is None else self.strata[seen]
        return oracle.linear(x, weights, strata, slack=slack)

    def _named(self) -> list[type[Score]]:
        adjusts = self.strata is not None or "covariates" in self.arguments
        return [test for test in NAMED[self.kind] if test in ADJUSTING or not adjusts]


def classes(*sizes: int) -> Design:
    y = studies.classes(*sizes)
    return Design("classes", y, y)


def continuous(y: np.ndarray) -> Design:
    return Design("continuous", y, y)


def survival(rng: Generator, n: int, share_of_events: float) -> Design:
    """The weights are the log-rank scores: the event, less the hazard summed up to its time."""
    event = rng.random(n) < share_of_events
    time = np.sort(rng.exponential(size=n))
    scores = event - np.cumsum(event / np.arange(n, 0, -1))
    return Design("survival", np.rec.fromarrays([event, time], names="event,time"), scores)


def with_an_amount(rng: Generator, design: Design) -> Design:
    amount = rng.normal(size=len(design.y)) + 0.5 * stats.zscore(design.signal)
    return design._replace(arguments={"covariates": amount}, permutable=False)


def in_batches(design: Design, count: int) -> Design:
    batch = np.arange(len(design.y)) % count
    return design._replace(arguments={"covariates": [f"run {b}" for b in batch]}, strata=batch)


def pairs(count: int) -> Design:
    pair, y = np.divmod(np.arange(2 * count), 2)
    return Design("classes", y, y, {"groups": pair}, strata=pair)


def donors(controls: int, cases: int, rows: int) -> Design:
    donor = np.arange((controls + cases) * rows) // rows
    design = classes(controls * rows, cases * rows)
    return design._replace(arguments={"groups": donor}, rows_per_donor=rows)


DESIGNS: dict[str, Callable[[Generator], Design]] = {
    "7 / 7": lambda rng: classes(7, 7),
    "12 / 12": lambda rng: classes(12, 12),
    "32 / 4": lambda rng: classes(32, 4),
    "40 / 40": lambda rng: classes(40, 40),
    "85 / 12": lambda rng: classes(85, 12),
    "580 / 20": lambda rng: classes(580, 20),
    "60 / 25 / 10": lambda rng: classes(60, 25, 10),
    "normal target": lambda rng: continuous(rng.normal(size=50)),
    "skewed target": lambda rng: continuous(rng.lognormal(0, 1.5, 60)),
    "mostly zero target": lambda rng: continuous(rng.lognormal(size=120) * (np.arange(120) < 15)),
    "wild target": lambda rng: continuous(rng.lognormal(0, 10, 60)),
    "survival": lambda rng: survival(rng, 80, 0.3),
    "85 / 15 and an amount": lambda rng: with_an_amount(rng, classes(85, 15)),
    "80 / 16 in 4 batches": lambda rng: in_batches(classes(80, 16), 4),
    "12 pairs": lambda rng: pairs(12),
    "35 pairs": lambda rng: pairs(35),
    "36 / 12 donors": lambda rng: donors(36, 12, rows=4),
}
