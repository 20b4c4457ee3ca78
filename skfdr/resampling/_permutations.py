"""The permutations of a design's samples: all of them if they are few, else a random sample."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from scipy.special import gammaln
from sklearn.utils import check_random_state

from skfdr._checks import check_count
from skfdr._limits import RESAMPLES
from skfdr._matrices import Terms, to_dense
from skfdr._study import Design
from skfdr._typing import Array, Floats, Ints, Mask, Seed
from skfdr._workers import slices, until_stopped

# The most draws and values in a batch. Each batch has its own seed, so these fix the draws.
_BATCH, _BATCH_SIZE = 256, 2**20
_ENOUGH_WITHIN_BATCHES = 10_000  # the default n_resamples, so that no resolution is lost
_CACHED_SIZE = 2**22  # values of the first batches, which every block goes through again
_MOST_LISTED = 2**26  # 0.5 GB; a longer list of arrangements is sampled instead


def draw_seed(random_state: Seed) -> int:
    """Turn a `random_state` argument into one integer, from which every batch gets its own."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31 - 1))


class Draws(Protocol):
    """Batches of `size` random targets in all, which can be gone through again."""

    size: int

    def __iter__(self) -> Iterator[Array]: ...


class Rotations:
    """Batches of random orthonormal directions in what the strata and covariates leave.

    A batch has the shape (n_draws, n_directions, n_samples).
    """

    def __init__(self, design: Design, n_resamples: int, seed: int) -> None:
        self.size = check_count(n_resamples, "n_resamples", 1)
        RESAMPLES.check(self.size, f"n_resamples={n_resamples}")
        self._design, self._shape, self._seed = design, (design.n_samples, design.df_effect), seed
        self._cache: dict[int, Array] = {}

    def __iter__(self) -> Iterator[Array]:
        return _batches(self.size, self._shape[0] * self._shape[1], self._draw, self._cache)

    def _draw(self, number: int, size: int) -> Floats:
        n, n_directions = self._shape
        noise = np.random.default_rng([self._seed, number]).normal(size=(n, size * n_directions))
        left = self._design.adjustment.residuals(noise).reshape(n, size, n_directions)
        q, r = np.linalg.qr(left.transpose(1, 0, 2))
        signs = np.sign(np.diagonal(r, axis1=1, axis2=2))  # which QR would otherwise fix
        return np.ascontiguousarray(q.transpose(0, 2, 1) * signs[:, :, None], dtype=np.float32)


def _batches(
    size: int, length: int, draw: Callable[[int, int], Array], kept: dict[int, Array]
) -> Iterator[Array]:
    """Yield `size` draws of `length` values each. The first are `kept` for the next time."""
    for number, part in enumerate(until_stopped(slices(size, min(_BATCH, _BATCH_SIZE // length)))):
        batch = kept.get(number)
        if batch is None:
            batch = draw(number, part.stop - part.start)
            if part.stop * length <= _CACHED_SIZE:
                kept[number] = batch
        yield batch


class Permutations:
    """Batches of rearrangements of the target, within strata. They can be gone through again.

    Row ``i`` of the features meets row ``batch[b, i]`` of the target and the covariates. Random
    ones are drawn as if the rows stood in the given `order`.

    Attributes
    ----------
    exhaustive : bool
        Whether these are all the distinct arrangements but the observed one, once each.
    size : int
        Their number, B. A p-value is ``(b + 1) / (B + 1)``, which counts the observed one.
    """

    def __init__(
        self,
        design: Design,
        n_resamples: int,
        seed: int,
        *,
        sample: bool = False,
        order: Ints | None = None,
    ) -> None:
        self.size = check_count(n_resamples, "n_resamples", 1)
        self._seed, self._order = seed, order
        levels, self._strata = _levels(design)
        self._cache: dict[int, Ints] = {}
        most = min(self.size + 1.5, _MOST_LISTED / len(levels))
        self.exhaustive = not sample and _log_count(levels, self._strata) <= np.log(most)
        if self.exhaustive:
            arrangements = _enumerate(levels, self._strata)
            others = arrangements[(arrangements != levels).any(axis=1)]
            self._all = np.unique(levels, return_index=True)[1][others]
            self.size = len(others)
        RESAMPLES.check(self.size, f"n_resamples={n_resamples}")

    def __iter__(self) -> Iterator[Ints]:
        n = len(self._strata)
        if not self.exhaustive:
            return _batches(self.size, n, self._draw, self._cache)
        parts = slices(self.size, min(_BATCH, _BATCH_SIZE // n))
        return (self._all[part] for part in until_stopped(parts))

    def _draw(self, number: int, size: int) -> Ints:
        rng = np.random.default_rng([self._seed, number])
        batch = rng.permuted(np.tile(np.arange(len(self._strata)), (size, 1)), axis=1)
        order = self._order
        strata = self._strata if order is None else self._strata[order]
        if strata.any():
            # Each stratum's rows, in their shuffled order, go to that stratum's places.
            by_stratum = np.argsort(strata[batch], axis=1, kind="stable")
            places = np.argsort(strata, kind="stable")
            batch[:, places] = np.take_along_axis(batch, by_stratum, axis=1)
        return batch if order is None else order[batch[:, np.argsort(order)]]


def restrict(batch: Ints, rows: Mask) -> Ints:
    """Turn random permutations into random permutations of `rows`, changing as little as can be.

    Cutting the other rows out of each cycle keeps a permutation uniform, and keeps features
    with different missing values as correlated as they are.
    """
    if rows.all():
        return batch
    partners = batch[:, rows]
    which, where = np.nonzero(~rows[partners])
    while len(which):
        partners[which, where] = moved = batch[which, partners[which, where]]
        which, where = which[~rows[moved]], where[~rows[moved]]
    return np.asarray((np.cumsum(rows) - 1)[partners])


def log_arrangements(design: Design) -> float:
    """Return the log of the number of distinct arrangements."""
    return _log_count(*_levels(design))


def _log_count(levels: Ints, strata: Ints) -> float:
    return float(gammaln(np.bincount(strata) + 1).sum() - gammaln(np.bincount(levels) + 1).sum())


def _levels(design: Design) -> tuple[Ints, Ints]:
    """Number the rows so that those that swap without effect are alike, and give their strata."""
    target = np.unique(design.target.values, return_inverse=True)[1]
    if not design.adjusted:
        return target, np.zeros_like(target)
    strata, covariates = design.adjustment.strata, design.adjustment.covariates
    levels = _number_rows(strata, target, covariates)
    # A feature's spread often differs by batch, and then its residuals are exchangeable only
    # within one. So categories are strata too, if that leaves permutations enough.
    if isinstance(covariates, np.ndarray):
        two_valued = [len(np.unique(column)) <= 2 for column in covariates.T]
    else:
        highest = to_dense(covariates.max(axis=0)).ravel()
        two_valued = highest * (covariates != 0).sum(axis=0) == covariates.sum(axis=0)
    finer = _number_rows(strata, covariates[:, np.flatnonzero(two_valued)])
    return levels, finer if _log_count(levels, finer) > np.log(_ENOUGH_WITHIN_BATCHES) else strata


def _number_rows(*columns: Ints | Terms) -> Ints:
    """Give equal rows the same number. A sparse row is known by a random blend of its values."""
    rng = np.random.default_rng(0)
    keys = [c if isinstance(c, np.ndarray) else c @ rng.random(c.shape[1]) for c in columns]
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def _enumerate(levels: Ints, strata: Ints) -> Ints:
    """List every arrangement of `levels` within strata, by growing a tree one row at a time."""
    stratum_of_level = strata[np.unique(levels, return_index=True)[1]]
    left = np.bincount(levels)[np.newaxis]
    steps = []
    for stratum in strata:
        parents, chosen = np.nonzero((left > 0) & (stratum_of_level == stratum))
        left = left[parents]
        left[np.arange(len(left)), chosen] -= 1
        steps.append((parents, chosen))
    arrangements = np.empty((len(left), len(levels)), dtype=np.intp)
    nodes = np.arange(len(left))
    for row, (parents, chosen) in reversed(list(enumerate(steps))):
        arrangements[:, row], nodes = chosen[nodes], parents[nodes]
    return arrangements
