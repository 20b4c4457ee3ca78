"""Tall tables of mixed columns, for the test of what a model relies on.

The first `n_real` columns are real. The others are noise, which is unrelated to them and to y.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skfdr import FDRSelector
from skfdr.scores import Importance

N_ROWS, N_NOISE = 600, 12
SIZE = N_ROWS, N_NOISE


class Design(NamedTuple):
    noise: Callable[[Generator], np.ndarray]
    are_categories: bool = False
    share_of_cases: float | None = None  # None for a continuous target
    group_size: int = 1


def _in_pairs(rng: Generator) -> np.ndarray:
    return rng.normal(size=(N_ROWS, N_NOISE // 2)).repeat(2, axis=1) + rng.normal(0, 0.1, SIZE)


def _sparse(rng: Generator) -> np.ndarray:
    return (rng.random(SIZE) < 0.05) * rng.lognormal(size=SIZE)


def _by_group(rng: Generator) -> np.ndarray:
    return rng.normal(size=(N_ROWS // 10, N_NOISE)).repeat(10, axis=0) + rng.normal(0, 0.2, SIZE)


DESIGNS = {
    "Normal": Design(lambda rng: rng.normal(size=SIZE)),
    "Skewed": Design(lambda rng: rng.lognormal(0, 1.5, SIZE)),
    "5% nonzero": Design(_sparse),
    "12 categories": Design(lambda rng: rng.integers(12, size=SIZE), are_categories=True),
    "Pairs of near-copies": Design(_in_pairs),
    "Skewed; 4% cases": Design(lambda rng: rng.lognormal(0, 1.5, SIZE), share_of_cases=0.04),
    "5% nonzero; 4% cases": Design(_sparse, share_of_cases=0.04),
    "60 groups": Design(_by_group, group_size=10),
}


def draw(
    design: Design, n_real: int, rng: Generator
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray | None]:
    """Return X, y and the groups."""
    real, noise = pd.DataFrame(rng.normal(size=(N_ROWS, n_real))), pd.DataFrame(design.noise(rng))
    if design.are_categories:
        noise = noise.astype("category")
    X = pd.concat([real.add_prefix("real"), noise.add_prefix("noise")], axis=1)
    units = np.arange(N_ROWS) // design.group_size
    y = real.to_numpy().sum(axis=1) + rng.normal(size=N_ROWS)[units]
    if design.share_of_cases is not None:
        y = y > np.quantile(y, 1 - design.share_of_cases)
    return X, y, units if design.group_size > 1 else None


def linear_model(design: Design) -> object:
    model = Ridge() if design.share_of_cases is None else LogisticRegression(max_iter=1000)
    if not design.are_categories:
        return model
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    categories = make_column_selector(dtype_include="category")
    encode = make_column_transformer((encoder, categories), remainder="passthrough")
    return make_pipeline(encode, model)


def error_rate(design: Design, *, linear: bool, n_real: int, runs: int) -> tuple[float, float]:
    """Return the FDR and the power at the level 0.05, over seeded runs."""
    outcomes = []
    for run in range(runs):
        X, y, groups = draw(design, n_real, np.random.default_rng([n_real, run]))
        test = Importance(linear_model(design) if linear else None, random_state=run)
        with warnings.catch_warnings(action="ignore"):
            kept = FDRSelector(test).fit(X, y, groups=groups).rejected_
        false_share = kept[n_real:].sum() / max(kept.sum(), 1)
        outcomes.append([false_share, kept[:n_real].sum() / max(n_real, 1)])
    fdr, power = np.mean(outcomes, axis=0)
    return float(fdr), float(power)
