"""Studies of the kinds that users have, and that are much more work than the plain case."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_selection import SelectFdr

from benchmarks._timing import Job
from skfdr import FDRSelector

DENSE, SPARSE = (500, 20_000), (50_000, 10_000)
REAL_SHARE, N_TARGETS = 0.4, 50


def covariates(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    return pd.DataFrame({"age": rng.normal(50, 10, n), "batch": rng.choice(list("abcd"), n)})


def classes(n: int, count: int = 2) -> np.ndarray:
    return np.random.default_rng(2).integers(count, size=n)


def measurements(n: int, count: int = 1) -> np.ndarray:
    return np.squeeze(np.random.default_rng(3).normal(size=(count, n)).T)


def lognormal(y: np.ndarray, m: int, gaps: float = 0) -> np.ndarray:
    """The real features' logs move by about a quarter of a deviation for each of the target's."""
    rng = np.random.default_rng(0)
    effects = (rng.random(m) < REAL_SHARE) * rng.normal(0, 0.25, m)
    X = np.exp(rng.normal(size=(len(y), m)) + np.outer(y / y.std(), effects))
    X[rng.random(X.shape) < gaps] = np.nan
    return X


@cache
def counts(n: int, m: int) -> sparse.csr_matrix:
    """Return float32 counts of which 3% are stored."""
    rng = np.random.default_rng(0)
    X = sparse.csr_matrix(sparse.random(n, m, 0.03, "csr", np.float32, rng))
    X.data = rng.geometric(0.5, X.nnz).astype(np.float32)
    return X


def fit(score: str, X: object, y: np.ndarray, **design: object) -> Job:
    return partial(FDRSelector(score, n_jobs=2).fit, X, y, **design)


def dense(
    score: str, target: Callable[[int], np.ndarray], adjusted: bool, gaps: float, n: int, m: int
) -> Job:
    y = target(n)
    X = lognormal(y.reshape(n, -1)[:, 0], m, gaps)
    return fit(score, X, y, covariates=covariates(n) if adjusted else None)


def noise_with_gaps(n: int, m: int) -> Job:
    X = lognormal(measurements(n), m, 0.1)  # which has nothing to do with the classes
    return fit("auto", X, classes(n), covariates=covariates(n))


def categories(n: int, m: int) -> Job:
    codes = np.random.default_rng(0).integers(4, size=(m // 4, n))
    columns = {f"c{j}": pd.Categorical.from_codes(c, list("ACGT")) for j, c in enumerate(codes)}
    return fit("auto", pd.DataFrame(columns), classes(n))


def cells(score: str, columns: list[str], n: int, m: int) -> Job:
    return fit(
        score, counts(n, m), classes(n, 8), covariates=covariates(n)[columns] if columns else None
    )


def donors(score: str, n: int, m: int) -> Job:
    donor = classes(n, 40)
    return fit(score, counts(n, m), donor % 2, groups=donor)


def peer(shape: tuple[int, int]) -> Job:
    """Return SelectFdr's fit of a matrix of that kind, with no gaps and nothing to adjust for."""
    y = classes(shape[0], 2 if shape == DENSE else 8)
    return partial(SelectFdr().fit, lognormal(y, shape[1]) if shape == DENSE else counts(*shape), y)


class Case(NamedTuple):
    make: Callable[[int, int], Job]
    shape: tuple[int, int] = DENSE


targets = partial(measurements, count=N_TARGETS)
CASES = {
    '`"auto"`, two classes': Case(partial(dense, "auto", classes, False, 0)),
    '`"auto"`, a continuous target': Case(partial(dense, "auto", measurements, False, 0)),
    '`"auto"`, covariates': Case(partial(dense, "auto", classes, True, 0)),
    '`"moderated"`, covariates, 10% gaps': Case(partial(dense, "moderated", classes, True, 0.1)),
    '`"auto"`, covariates, 10% gaps': Case(partial(dense, "auto", classes, True, 0.1)),
    '`"auto"`, the same on noise': Case(noise_with_gaps),
    '`"pearson"`, 50 targets': Case(partial(dense, "pearson", targets, False, 0)),
    '`"auto"`, 50 targets': Case(partial(dense, "auto", targets, False, 0)),
    '`"auto"`, 5,000 category columns': Case(categories),
    'sparse, `"anova"`': Case(partial(cells, "anova", []), SPARSE),
    'sparse, `"auto"`': Case(partial(cells, "auto", []), SPARSE),
    'sparse, `"anova"`, batches': Case(partial(cells, "anova", ["batch"]), SPARSE),
    'sparse, `"auto"`, batches': Case(partial(cells, "auto", ["batch"]), SPARSE),
    'sparse, `"auto"`, age and batches': Case(partial(cells, "auto", ["age", "batch"]), SPARSE),
    'sparse, `"anova"`, 40 donors': Case(partial(donors, "anova"), SPARSE),
    'sparse, `"auto"`, 40 donors': Case(partial(donors, "auto"), SPARSE),
}
