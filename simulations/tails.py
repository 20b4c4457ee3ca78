"""Calibrated p-values over permutation p-values that are known exactly, or from long runs."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from skfdr.scores import Anova, Pearson

SHAPES: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1, n),
    "very skewed": lambda rng, n: rng.lognormal(0, 1.5, n),
    "counts": lambda rng, n: rng.negative_binomial(0.5, 0.2, n) / 30,
    "mostly zero": lambda rng, n: (rng.random(n) < 0.2) * rng.lognormal(size=n),
    "heavy tails": lambda rng, n: rng.standard_t(3, n),
}
LEVELS = np.geomspace(1e-2, 1e-6, 9)


def _whole_numbers(rng: Generator, shape: str, n: int) -> np.ndarray:
    x = np.rint(30 * SHAPES[shape](rng, n)).astype(int)
    return x - x.min()


def two_classes(rng: Generator, shape: str, n: int, k: int) -> list[float]:
    """Return calibrated over exact p-values, for k of n samples, at about each of the levels."""
    x = _whole_numbers(rng, shape, n)
    ways = np.zeros((n + 1, k + 1, x.sum() + 1))  # to choose j of the first i samples, by their sum
    ways[0, 0, 0] = 1
    for i, value in enumerate(x):
        ways[i + 1] = ways[i]
        ways[i + 1, 1:, value:] += ways[i, :-1, : ways.shape[2] - value]
    tail = np.cumsum(ways[n, k, ::-1])[::-1] / ways[n, k].sum()
    possible = np.flatnonzero(ways[n, k])
    ratios = []
    totals = {possible[np.abs(np.log(tail[possible] / level)).argmin()] for level in LEVELS}
    for total in totals:
        y = np.zeros(n, dtype=bool)
        left = total
        for i in reversed(range(n)):  # find samples with that sum
            y[i] = not ways[i, k - y.sum(), left]
            if y[i]:
                left -= x[i]
        if tail[total] < 0.02:
            test = Anova(alternative="greater", calibrated=True)
            ratios.append(test(x[:, np.newaxis], y)[1][0] / tail[total])
    return ratios


def pairs(rng: Generator, shape: str, n: int) -> list[float]:
    """Return calibrated over exact p-values, for n pairs whose differences have random signs."""
    sizes = np.abs(_whole_numbers(rng, shape, n) - _whole_numbers(rng, shape, n))
    ways = np.zeros(sizes.sum() + 1)  # to choose the positive ones, by their sum
    ways[0] = 1
    for size in sizes:
        ways[size:] += ways[: len(ways) - size].copy()
    tail = np.cumsum(ways[::-1])[::-1] / ways.sum()
    ratios = []
    for share in np.linspace(0.7, 0.95, 12):
        positive = rng.random(n) < share
        x = np.column_stack([np.zeros(n), np.where(positive, sizes, -sizes)]).reshape(-1, 1)
        exact = tail[sizes @ positive]
        if LEVELS.min() < exact < LEVELS.max():
            test = Anova(alternative="greater", calibrated=True)
            pair, y = np.divmod(np.arange(2 * n), 2)
            ratios.append(test(x, y, groups=pair)[1][0] / exact)
    return ratios


def continuous(rng: Generator, shape: str, n: int, n_permutations: int) -> list[float]:
    """Return calibrated over sampled p-values, for a feature and a target of the same shape.

    They are taken at the permutations that rank 500th and 2,000th.
    """
    x = SHAPES[shape](rng, n)
    y = SHAPES[shape](rng, n) + 0.01 * rng.random(n)
    null = rng.permuted(np.tile(y, (n_permutations, 1)), axis=1)
    order = np.argsort(-null @ x)
    test = Pearson(alternative="greater", calibrated=True)
    return [
        test(x[:, np.newaxis], null[order[hits]])[1][0] * len(null) / hits for hits in (500, 2000)
    ]
