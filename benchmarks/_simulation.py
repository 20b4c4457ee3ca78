"""Shapes of features and targets, and the error rates that selectors have on them."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

Size = tuple[int, int]


def _blocks(rng: Generator, size: Size) -> np.ndarray:
    """Normal features, correlated by 0.64 within blocks of 50."""
    shared = rng.normal(size=(size[0], size[1] // 50 + 1)).repeat(50, axis=1)[:, : size[1]]
    return 0.8 * shared + 0.6 * rng.normal(size=size)


def _single_cell(rng: Generator, size: Size) -> np.ndarray:
    """Log-normalised counts, with cells of unequal depth and genes from rare to common."""
    depth = rng.lognormal(0, 0.5, (size[0], 1))
    rates = depth * rng.lognormal(-2.5, 2, size[1]) * rng.gamma(1, 1, size)
    return np.log1p(5 * rng.poisson(rates) / depth)


def _mostly_normal(rng: Generator, size: Size) -> np.ndarray:
    X = rng.normal(size=size)
    X[:, -size[1] // 50 :] = rng.lognormal(0, 2, (size[0], size[1] // 50))
    return X


FEATURES: dict[str, Callable[[Generator, Size], np.ndarray]] = {
    "normal": lambda rng, s: rng.normal(size=s),
    "binary, 0.4% ones": lambda rng, s: 1.0 * (rng.random(s) < 0.004),
    "lognormal": lambda rng, s: rng.lognormal(0, 1.5, s),
    "5% nonzero": lambda rng, s: (rng.random(s) < 0.05) * rng.lognormal(size=s),
    "negative binomial": lambda rng, s: 1.0 * rng.negative_binomial(0.5, 0.2, s),
    "t, 3 df": lambda rng, s: rng.standard_t(3, s),
    "Cauchy": lambda rng, s: rng.standard_cauchy(s),
    "uniform": lambda rng, s: rng.random(s),
    "two narrow modes": lambda rng, s: (rng.random(s) < 0.5) + rng.normal(0, 0.05, s),
    "rare dosages": lambda rng, s: rng.binomial(2, 0.02, s) + rng.normal(0, 0.02, s),
    "single-cell-like": _single_cell,
    "correlated normal": _blocks,
    "correlated lognormal": lambda rng, s: np.exp(1.5 * _blocks(rng, s)),
    "2% lognormal among normal": _mostly_normal,
    "lognormal, 20% missing": lambda rng, s: np.where(
        rng.random(s) < 0.2, np.nan, rng.lognormal(0, 1.5, s)
    ),
}
TARGETS: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "tied": lambda rng, n: rng.poisson(1, n) + 0.5,
    "90% zero": lambda rng, n: (np.arange(n) < n // 10) * rng.lognormal(size=n),
    "survival": lambda rng, n: np.rec.fromarrays([rng.random(n) < 0.5, rng.exponential(size=n)]),
}
Design = tuple[int, ...] | tuple[str, int]
"""The sizes of the classes, or the shape of a continuous target and the number of rows."""


def describe(design: Design) -> str:
    if isinstance(design[0], str):
        return f"{design[0]}, {design[1]} rows"
    return " / ".join(map(str, design))


def draw_target(rng: Generator, design: Design) -> np.ndarray:
    if isinstance(design[0], str):
        return TARGETS[design[0]](rng, design[1])
    return np.repeat(np.arange(len(design)), design)


def plant(rng: Generator, X: np.ndarray, y: np.ndarray, count: int, *, add: bool) -> np.ndarray:
    """Make the first features real: `add` the target to them, or else keep their shape.

    The shape is kept by sorting a feature's values along a noisy copy of the target.
    """
    signal = y[:, np.newaxis] if y.dtype.kind == "f" else rng.normal(size=(y.max() + 1, count))[y]
    signal = (signal - signal.mean(axis=0)) / signal.std(axis=0) * 4.5 / np.sqrt(len(y))
    X = X.copy()
    if add:
        X[:, :count] += signal
        return X
    for x, noisy in zip(X.T, (signal + rng.normal(size=(len(y), count))).T, strict=False):
        rows = np.flatnonzero(~np.isnan(x))
        x[rows[np.argsort(noisy[rows])]] = np.sort(x[rows])
    return X


def outcome(selector: object, X: np.ndarray, y: np.ndarray, n_real: int) -> tuple[float, float]:
    """Return the share of false discoveries and the power, where the first features are real."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            kept = selector.fit(X, y).get_support()
        except ValueError:
            if not np.isnan(X).any():
                raise
            return np.nan, np.nan  # SelectFdr refuses missing values
    return kept[n_real:].sum() / max(kept.sum(), 1), kept[:n_real].sum() / max(n_real, 1)
