"""The permutation engine: three ways to count how often permutations beat the observed data.

Each works on tiles of features, in threads, and goes through the same permutations for every
tile, a batch at a time. So memory is bounded, and `n_jobs` changes nothing.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TypeVar

import numpy as np

from skfdr._study import TIE, Study, missing_patterns
from skfdr._typing import Floats, Ints, Mask
from skfdr.resampling._permutations import Draws, Permutations, restrict
from skfdr.resampling._statistics import Permuted, Statistic

R = TypeVar("R")

_ENOUGH_HITS = 50  # leaves a stopped p-value with a relative error of 1 / sqrt(50)
_MOST_CUTS = 8192


def marginal_pvalues(
    study: Study, statistic: Statistic, n_resamples: int, seed: int
) -> tuple[Floats, int]:
    """Return each feature's own permutation p-value, and the number of permutations."""
    whole = Permutations(study, n_resamples, seed)
    frame = study.without_data()

    def run(tile: Floats, index: Ints) -> Floats:
        pvalues = np.full(len(index), np.nan)
        for rows, columns in missing_patterns(np.isnan(tile)):
            x = tile[np.ix_(rows, columns)]
            gappy = not rows.all()
            permutations = Permutations(frame.part(x, rows), n_resamples, seed) if gappy else whole
            pvalues[columns] = _sequential(statistic, x, rows, index[columns], permutations)
        return pvalues

    cells = statistic.tile_cells(study)
    parts = study.X.map_columns(run, study.workers, cells=cells, label="Permuting")
    return np.concatenate(parts), whole.size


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
        if may_narrow and len(left) <= 0.75 * len(active):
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
        self._cells = statistic.tile_cells(study)

        def observe(tile: Floats, index: Ints) -> tuple[Floats, bool]:
            gaps = bool(np.isnan(tile).any()) and not statistic.takes_gaps
            return _bind(statistic, tile, index)(_identity(len(tile)))[0], gaps

        known, gaps = statistic.observed(), (False,)
        if known is None:
            values, gaps = zip(*self._map(observe, columns, ""), strict=True)
        self.observed = np.concatenate(values) if known is None else known[columns]
        # A list of the distinct arrangements of all rows is no fair list for some of the rows.
        self.permutations = statistic.draws(study, n_resamples, seed, sample=any(gaps))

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

        def count(tile: Floats, index: Ints) -> Floats:
            bound, counts = _bind(statistic, tile, index), np.zeros(len(cuts))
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
        cut = np.full(self._study.X.shape[1], np.nan, dtype=self.observed.dtype)
        cut[self._columns] = statistic.lowest_tie(self.observed)
        # A statistic that is not columnwise gets one tile, with the columns in their own order.
        order = np.argsort(self.observed) if statistic.columnwise else slice(None)
        columns = self._columns[order]

        def largest(tile: Floats, index: Ints) -> tuple[Ints, Floats]:
            bound = _bind(statistic, tile, index)
            return index, np.concatenate([bound(batch).max(axis=1) for batch in permutations])

        # The maxima of whole tiles are cheap. They leave few permutations in which it matters
        # where in the tile the maximum stands, and only those are gone through again.
        hits = np.zeros(len(cut))
        weaker = np.full(permutations.size, -np.inf)
        tiles = [(columns, -weaker)]
        if statistic.columnwise:
            tiles = self._map(largest, columns, "Permuting")
        for index, maxima in tiles:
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

        def count(tile: Floats, index: Ints) -> Floats:
            bound, hits = _bind(statistic, tile, index), np.zeros(len(index))
            order = np.argsort(cut[index], kind="stable")
            for batch, floor in _chosen(permutations, which, weaker):
                running = np.maximum.accumulate(bound(batch)[:, order], axis=1)
                reached = np.maximum(running, floor[:, np.newaxis]) >= cut[index[order]]
                hits[order] += reached.sum(axis=0)
            return hits

        (hits,) = self._study.X.map_columns(
            count, self._study.workers, columns, cells=sys.maxsize, label=""
        )
        return hits

    def _map(self, func: Callable[[Floats, Ints], R], columns: Ints, label: str) -> list[R]:
        study = self._study
        return study.X.map_columns(func, study.workers, columns, cells=self._cells, label=label)


def _chosen(permutations: Draws, which: Mask, values: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Yield `which` permutations of each batch, with their `values`."""
    start = 0
    for batch in permutations:
        chosen = np.flatnonzero(which[start : start + len(batch)])
        if len(chosen):
            yield batch[chosen], values[start + chosen]
        start += len(batch)


def _bind(statistic: Statistic, tile: Floats, index: Ints) -> Permuted:
    """Bind a tile that may have gaps: each column is permuted among the rows that it has."""
    missing = np.isnan(tile)
    if statistic.takes_gaps or not missing.any():
        return statistic.bind(tile, np.ones(len(tile), dtype=bool), index)
    parts = [
        (rows, columns, statistic.bind(tile[np.ix_(rows, columns)], rows, index[columns]))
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
