"""Fits of the kinds that users have, and that are much more work than the plain case."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from sklearn.feature_selection import SelectFdr

from benchmarks._harness import Job
from skfdr import FDRSelector

DENSE = (500, 20_000)
SPARSE = (50_000, 10_000)
REAL_SHARE = 0.4


def age_and_batch(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    return pd.DataFrame({"age": rng.normal(50, 10, n), "batch": rng.choice(list("abcd"), n)})


def random_classes(n: int, count: int = 2) -> np.ndarray:
    return np.random.default_rng(2).integers(count, size=n)


def normal_target(n: int) -> np.ndarray:
    return np.random.default_rng(3).normal(size=n)


def fifty_targets(n: int) -> np.ndarray:
    return np.random.default_rng(3).normal(size=(50, n)).T


def lognormal(y: np.ndarray, m: int, missing: float = 0) -> np.ndarray:
    """Return lognormal features, of which the share `missing` of the values is NaN.

    The log of a real feature moves by about 0.25 for each standard deviation of the target.
    """
    rng = np.random.default_rng(0)
    effects = (rng.random(m) < REAL_SHARE) * rng.normal(0, 0.25, m)
    X = np.exp(rng.normal(size=(len(y), m)) + np.outer(y / y.std(), effects))
    X[rng.random(X.shape) < missing] = np.nan
    return X


@cache
def sparse_counts(n: int, m: int) -> sparse.csr_matrix:
    """Return float32 counts of which 3% are stored."""
    rng = np.random.default_rng(0)
    X = sparse.csr_matrix(sparse.random(n, m, 0.03, "csr", np.float32, rng))
    X.data = rng.geometric(0.5, X.nnz).astype(np.float32)
    return X


def typed_cells(n: int, m: int, stored: float) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Return the counts of cells of five types, in which half of the genes differ, and the types.

    About the share `stored` of the counts is not 0.
    """
    rng, y = np.random.default_rng(0), random_classes(n, 5)
    rates = rng.lognormal(0, 1.2, m) * rng.lognormal(0, 0.5 * (np.arange(m) % 2), (5, m))
    depths = rng.lognormal(0, 0.4, n)
    scale = optimize.brentq(lambda k: -np.expm1(-k * rates).mean() - stored, 0, 100)
    # Each count goes to a gene by its rate, so that nothing as large as the dense matrix is drawn.
    parts = []
    for types, of_cells in zip(
        np.array_split(y, n // 1000), np.split(depths, n // 1000), strict=True
    ):
        totals = rng.poisson(scale * of_cells * rates.sum(axis=1)[types])
        rows = np.repeat(np.arange(len(types)), totals)
        genes = np.empty(len(rows), np.int32)
        for k, own in enumerate(rates):
            genes[types[rows] == k] = rng.choice(m, (types[rows] == k).sum(), p=own / own.sum())
        entries = np.ones(len(rows), np.float32), (rows, genes)
        parts.append(sparse.csr_matrix(entries, shape=(len(types), m)))
    return sparse.vstack(parts, format="csr"), y


def fit_job(score: str, X: object, y: np.ndarray, **design: object) -> Job:
    """Return a job that fits `FDRSelector` on two threads."""
    return partial(FDRSelector(score, n_jobs=2).fit, X, y, **design)


def _dense(
    n: int,
    m: int,
    *,
    score: str,
    target: Callable[[int], np.ndarray] = random_classes,
    adjusted: bool = False,
    missing: float = 0,
) -> Job:
    y = target(n)
    first_target = y if y.ndim == 1 else y[:, 0]
    X = lognormal(first_target, m, missing)
    return fit_job(score, X, y, covariates=age_and_batch(n) if adjusted else None)


def _noise_with_missing_values(n: int, m: int) -> Job:
    X = lognormal(normal_target(n), m, missing=0.1)  # which has nothing to do with the classes
    return fit_job("auto", X, random_classes(n), covariates=age_and_batch(n))


def _categories(n: int, m: int) -> Job:
    codes = np.random.default_rng(0).integers(4, size=(m // 4, n))
    columns = {f"c{j}": pd.Categorical.from_codes(c, list("ACGT")) for j, c in enumerate(codes)}
    return fit_job("auto", pd.DataFrame(columns), random_classes(n))


def _cells(n: int, m: int, *, score: str, adjust_for: list[str] | None = None) -> Job:
    covariates = age_and_batch(n)[adjust_for] if adjust_for else None
    return fit_job(score, sparse_counts(n, m), random_classes(n, 8), covariates=covariates)


def _donors(n: int, m: int, *, score: str) -> Job:
    donor = random_classes(n, 40)
    return fit_job(score, sparse_counts(n, m), donor % 2, groups=donor)


class Workload(NamedTuple):
    make: Callable[[int, int], Job]  # takes the numbers of rows and columns
    shape: tuple[int, int]

    def our_job(self) -> Job:
        return self.make(*self.shape)

    def peer_job(self) -> Job:
        """Return SelectFdr's fit of such a matrix, with plain classes and no missing values."""
        n, m = self.shape
        if self.shape == SPARSE:
            return partial(SelectFdr().fit, sparse_counts(n, m), random_classes(n, 8))
        y = random_classes(n)
        return partial(SelectFdr().fit, lognormal(y, m), y)

    def jobs(self) -> tuple[Job, Job]:
        return self.our_job(), self.peer_job()


def _dense_workload(score: str, **options: object) -> Workload:
    return Workload(partial(_dense, score=score, **options), DENSE)


def _sparse_workload(score: str, **options: object) -> Workload:
    return Workload(partial(_cells, score=score, **options), SPARSE)


WORKLOADS = {
    '`"auto"`, two classes': _dense_workload("auto"),
    '`"auto"`, a continuous target': _dense_workload("auto", target=normal_target),
    '`"auto"`, covariates': _dense_workload("auto", adjusted=True),
    '`"moderated"`, covariates, 10% missing': _dense_workload(
        "moderated", adjusted=True, missing=0.1
    ),
    '`"auto"`, covariates, 10% missing': _dense_workload("auto", adjusted=True, missing=0.1),
    '`"auto"`, the same on noise': Workload(_noise_with_missing_values, DENSE),
    '`"pearson"`, 50 targets': _dense_workload("pearson", target=fifty_targets),
    '`"auto"`, 50 targets': _dense_workload("auto", target=fifty_targets),
    '`"auto"`, 5,000 category columns': Workload(_categories, DENSE),
    'sparse, `"anova"`': _sparse_workload("anova"),
    'sparse, `"auto"`': _sparse_workload("auto"),
    'sparse, `"anova"`, batches': _sparse_workload("anova", adjust_for=["batch"]),
    'sparse, `"auto"`, batches': _sparse_workload("auto", adjust_for=["batch"]),
    'sparse, `"auto"`, age and batches': _sparse_workload("auto", adjust_for=["age", "batch"]),
    'sparse, `"anova"`, 40 donors': Workload(partial(_donors, score="anova"), SPARSE),
    'sparse, `"auto"`, 40 donors': Workload(partial(_donors, score="auto"), SPARSE),
}
