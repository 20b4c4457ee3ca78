"""The permutation engine: three ways to count how often permutations beat the observed data.

Each works on blocks of features, in threads, and goes through the same permutations for every
block, a batch at a time. So memory is bounded, and `n_jobs` changes nothing.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

import numpy as np

from skfdr._matrices import Block
from skfdr._study import TIE, Study, missing_patterns
from skfdr._typing import Floats, Ints, Mask
from skfdr.resampling._permutations import Draws, Permutations, restrict
from skfdr.resampling._statistics import Permuted, Statistic

R = TypeVar("R")

_ENOUGH_HITS = 50  # leaves a stopped p-value with a relative error of 1 / sqrt(50)
_MOST_CUTS = 8192  # statistics whose exceedances are counted exactly, which bounds the work
_WORTH_NARROWING = 0.75  # once only this share of a block's features is left, the rest is dropped


def marginal_pvalues(
    study: Study, statistic: Statistic, n_resamples: int, seed: int
) -> tuple[Floats, int]:
    """Return each feature's own permutation p-value, and the number of permutations."""
    design = study.design
    of_all = Permutations(design, n_resamples, seed)

    def permute(block: Block) -> Floats:
        values, pvalues = block.dense(), np.full(block.n_columns, np.nan)
        for rows, places in missing_patterns(np.isnan(values)):
            own = of_all if rows.all() else Permutations(design.take(rows), n_resamples, seed)
            x = values[np.ix_(rows, places)]
            pvalues[places] = _sequential(statistic, x, rows, block.columns[places], own)
        return pvalues

    size = statistic.block_size(design.n_samples)
    parts = study.samples.map_blocks(
        permute, study.workers, size=size, dense=True, label="Permuting"
    )
    return np.concatenate(parts), of_all.size


def _sequential(
    statistic: Statistic, x: Floats, rows: Mask, columns: Ints, permutations: Permutations
) -> Floats:
    """Stop a feature at its h-th hit, in draw l, with p = h / l (Besag and Clifford 1991)."""
    bound = statistic.bind(x, rows, columns)
    observed = bound(_identity(len(x)))[0]
    cut = statistic.lowest_tie(observed)
    enough = np.inf if permutations.exhaustive else _ENOUGH_HITS
    hits, pvalues = np.zeros(len(columns)), np.full(len(columns), np.nan)
    active, drawn, may_narrow = np.arange(len(columns)), 0, True
    for batch in permutations:
        running = hits[active] + np.cumsum(bound(batch) >= cut[active], axis=0)
        stops = (hits[active] < enough) & (running[-1] >= enough)
        pvalues[active[stops]] = enough / (drawn + 1 + (running[:, stops] < enough).sum(axis=0))
        hits[active], drawn = running[-1], drawn + len(batch)
        left = np.flatnonzero(hits < enough)
        if not len(left):
            break
        if may_narrow and len(left) <= _WORTH_NARROWING * len(active):
            narrow = statistic.bind(x[:, left], rows, columns[left])
            may_narrow = statistic.columnwise or _gives(narrow, len(x), observed[left])
            bound, active = (narrow, left) if may_narrow else (bound, active)
    return np.where(hits < enough, (hits + 1) / (drawn + 1), pvalues)


def _gives(bound: Permuted, n_rows: int, observed: Floats) -> bool:
    """Say whether a user's function scores some columns alone as it did among the others."""
    with suppress(ValueError, IndexError):  # it may expect every column
        return np.allclose(bound(_identity(n_rows))[0], observed, rtol=TIE, atol=0)
    return False


class JointNull:
    """The statistics of the given features under permutations that they all share.

    Attributes
    ----------
    observed : ndarray of shape (n_columns,)
    permutations : Draws
    """

    def __init__(
        self, study: Study, statistic: Statistic, columns: Ints, n_resamples: int, seed: int
    ) -> None:
        self._study, self._statistic, self._columns = study, statistic, columns
        self._size = statistic.block_size(study.design.n_samples)

        def observe(block: Block) -> tuple[Floats, bool]:
            restricted = not statistic.takes_missing and bool(len(block.incomplete()))
            return _bind(statistic, block)(_identity(block.n_rows))[0], restricted

        known, any_restricted = statistic.observed(), False
        if known is None:
            parts = self._map(observe, columns, "")
            self.observed = np.concatenate([values for values, _ in parts])
            any_restricted = any(restricted for _, restricted in parts)
        else:
            self.observed = known[columns]
        # A list of the distinct arrangements of all rows is no fair list for some of the rows.
        self.permutations = statistic.draws(study.design, n_resamples, seed, sample=any_restricted)

    def exceedances(self, values: Floats, keep: list[Mask] | None = None) -> Floats:
        """Count the statistics of all features that reach each of the `values`.

        `keep` says which permutations of each batch to count.
        """
        statistic, permutations = self._statistic, self.permutations
        wanted = statistic.lowest_tie(values.astype(self.observed.dtype))
        # Past the best few thousand, near neighbours share the lower cut, to bound the work.
        descending = np.sort(wanted)[::-1]
        ranks = np.rint(np.geomspace(1, len(wanted), _MOST_CUTS)).astype(np.intp)
        cuts = np.union1d(descending[:_MOST_CUTS], descending[ranks - 1])

        def count(block: Block) -> Floats:
            bound, counts = _bind(statistic, block), np.zeros(len(cuts))
            for number, batch in enumerate(permutations):
                null = bound(batch if keep is None else batch[keep[number]])
                high = null[null >= cuts[0]]
                high.sort()
                counts += len(high) - np.searchsorted(high, cuts)
            return counts

        counts = np.sum(self._map(count, self._columns, "Permuting"), axis=0)
        return np.asarray(counts[np.searchsorted(cuts, wanted, side="right") - 1])

    def step_down_hits(self) -> Floats:
        """Count the permutations in which a feature, or a weaker one, reaches its statistic."""
        statistic, permutations = self._statistic, self.permutations
        cut = np.full(self._study.n_features, np.nan, dtype=self.observed.dtype)
        cut[self._columns] = statistic.lowest_tie(self.observed)
        # A statistic that is not columnwise gets one block, with the columns in their own order.
        order = np.argsort(self.observed) if statistic.columnwise else slice(None)
        columns = self._columns[order]

        def largest(block: Block) -> tuple[Ints, Floats]:
            bound = _bind(statistic, block)
            maxima = [bound(batch).max(axis=1) for batch in permutations]
            return block.columns, np.concatenate(maxima)

        # The maxima of whole blocks are cheap. They leave few permutations in which it matters
        # where in the block the maximum stands, and only those are gone through again.
        hits = np.zeros(len(cut))
        weaker = np.full(permutations.size, -np.inf)
        blocks = [(columns, -weaker)]
        if statistic.columnwise:
            blocks = self._map(largest, columns, "Permuting")
        for index, maxima in blocks:
            unsettled = (maxima > weaker) & (maxima >= cut[index].min())
            unsettled &= weaker < cut[index].max()
            settled = np.sort(weaker[~unsettled])
            hits[index] = len(settled) - np.searchsorted(settled, cut[index])
            if unsettled.any():
                hits[index] += self._running_hits(index, cut, weaker, unsettled)
            weaker = np.maximum(weaker, maxima)
        return hits[self._columns]

    def _running_hits(self, columns: Ints, cut: Floats, weaker: Floats, which: Mask) -> Floats:
        statistic, permutations = self._statistic, self.permutations

        def count(block: Block) -> Floats:
            bound, hits = _bind(statistic, block), np.zeros(block.n_columns)
            own_cuts = cut[block.columns]
            order = np.argsort(own_cuts, kind="stable")
            for batch, floor in _chosen(permutations, which, weaker):
                running = np.maximum.accumulate(bound(batch)[:, order], axis=1)
                reached = np.maximum(running, floor[:, np.newaxis]) >= own_cuts[order]
                hits[order] += reached.sum(axis=0)
            return hits

        (hits,) = self._map(count, columns, "", sys.maxsize)
        return hits

    def _map(self, func: Callable[[Block], R], columns: Ints, label: str, size: int = 0) -> list[R]:
        samples, workers, size = self._study.samples, self._study.workers, size or self._size
        return samples.map_blocks(func, workers, columns, size=size, dense=True, label=label)


def _chosen(permutations: Draws, which: Mask, values: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Yield `which` permutations of each batch, with their `values`."""
    start = 0
    for batch in permutations:
        chosen = np.flatnonzero(which[start : start + len(batch)])
        if len(chosen):
            yield batch[chosen], values[start + chosen]
        start += len(batch)


def _bind(statistic: Statistic, block: Block) -> Permuted:
    """Bind a block that may hold NaN: each column is permuted among the rows that it has."""
    x, index = block.dense(), block.columns
    missing = np.isnan(x)
    if statistic.takes_missing or not missing.any():
        return statistic.bind(x, np.ones(len(x), dtype=bool), index)
    parts = [
        (rows, columns, statistic.bind(x[np.ix_(rows, columns)], rows, index[columns]))
        for rows, columns in missing_patterns(missing)
    ]

    def statistics(batch: Ints) -> Floats:
        values = np.full((len(batch), len(index)), -np.inf)
        for rows, columns, bound in parts:
            values[:, columns] = bound(restrict(batch, rows))
        return values

    return statistics


def _identity(n_rows: int) -> Ints:
    return np.arange(n_rows)[np.newaxis]
