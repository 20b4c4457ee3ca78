"""A block: a few whole columns in memory. Tests read `X` one block at a time."""

from collections.abc import Callable, Iterator
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from skfdr._kernels import dense_columns
from skfdr._matrices._arrays import (
    Values,
    as_slice,
    block_size,
    entry_columns,
    is_real,
    is_sparse,
    line_view,
    slices_by_size,
    to_dense,
    with_data,
)
from skfdr._matrices._moments import Moments, Weights
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr._workers import slices, unlocked_property

R = TypeVar("R")

Transform = Callable[["Block"], "Block"]
"""Gives each column other values, such as its ranks."""

_LEAST_WIDTH = 8  # of a tall block, to use all of each cache line that is fetched for it


class Block:
    """Whole columns, dense or CSC, which must not be written to.

    Attributes
    ----------
    values : ndarray or csc_array of shape (n_rows, n_columns)
    columns : ndarray of shape (n_columns,)
        The positions of the columns in the matrix that they come from.
    labels : Index or None
        The names of all that matrix's columns, for error messages.
    may_have_ties : ndarray of shape (n_columns,)
        True unless a transform found that the column has the ranks 1 to `n_rows`, once each.
    n_filled : ndarray of shape (n_columns,)
        How many missing values of each column a transform has given a value.
    shared : bool
        Whether several targets are tested against the block, so that it keeps its transforms.
    """

    def __init__(
        self,
        values: Values,
        columns: Ints | None = None,
        labels: pd.Index | None = None,
        *,
        may_have_ties: Mask | None = None,
        n_filled: Ints | None = None,
        shared: bool = False,
    ) -> None:
        self.values = values
        self.n_rows, self.n_columns = values.shape
        self.columns = np.arange(self.n_columns) if columns is None else columns
        self.labels = labels
        self.may_have_ties = (
            np.ones(self.n_columns, dtype=bool) if may_have_ties is None else may_have_ties
        )
        self.n_filled = np.zeros(self.n_columns, np.intp) if n_filled is None else n_filled
        self.shared = shared
        self._remembered: dict[object, tuple[object, object]] = {}

    def dense(self) -> Floats:
        """Return the values as a float64 ndarray."""
        return to_dense(self.values)

    def take(self, places: Ints) -> "Block":
        """Return the block of the columns at these places."""
        values, index = self.values, as_slice(places)
        if isinstance(values, np.ndarray) and is_real(values) and not values.flags.f_contiguous:
            values = dense_columns(values, np.ascontiguousarray(places, np.intp))
        elif isinstance(index, slice) and len(places) == self.n_columns:
            return self
        elif isinstance(index, slice) and is_sparse(values):
            values = line_view(values, index)
        else:
            values = values[:, index]
        ties, n_filled = self.may_have_ties[index], self.n_filled[index]
        return Block(
            values, self.columns[index], self.labels, may_have_ties=ties, n_filled=n_filled
        )

    def split(
        self, places: Ints | None = None, *, dense: bool = False, copies: int = 1
    ) -> Iterator[tuple[Ints, "Block"]]:
        """Yield a few of the `places` at a time, and the block of the columns there.

        Each block is as large as suits the cache. The zeros of a sparse one count only if the
        caller will make it `dense`. A dense one leaves room for the caller's `copies` of it.
        """
        for run in self._runs(places, dense, copies):
            yield run, self.take(run)

    def transformed(
        self, transform: Transform | None, places: Ints
    ) -> Iterator[tuple[Ints, "Block"]]:
        """Yield some places at a time and their transformed block, to cover the given `places`.

        With no transform nothing needs to be copied, so the whole block is given at once.
        """
        if not len(places):
            return
        if transform is None:
            yield np.arange(self.n_columns), self
        elif self.shared:
            key = places.tobytes()
            yield places, self.remembered(transform, key, lambda: transform(self.take(places)))
        else:
            for run in self._runs(places):
                yield run, transform(self.take(run))

    def remembered(self, what: object, key: object, compute: Callable[[], R]) -> R:
        """Return `compute()`, or its last result for the same `what` if the `key` is the same."""
        if what not in self._remembered or self._remembered[what][0] != key:
            self._remembered[what] = key, compute()
        return cast(R, self._remembered[what][1])

    def moments(self, weights: Weights, order: int) -> Moments:
        """Sum the powers up to `order` under `weights`."""
        moments = Moments.quick(self.values, weights, order)
        imprecise = moments.imprecise()
        if is_sparse(self.values):
            imprecise &= np.diff(self.values.indptr) > 0
        if not imprecise.any():
            return moments
        places, precise = np.flatnonzero(imprecise), []
        for _, block in self.split(places, dense=True):
            block.refuse_infinite()
            precise.append(Moments.precise(block.dense(), weights, order))
        return moments.replaced(places, Moments.concatenate(precise))

    @unlocked_property
    def plain_moments(self) -> Moments:
        """The moments up to order 4, with every row counted once."""
        return self.moments(Weights.equal(self.n_rows), 4)

    def incomplete(self) -> Ints:
        """Return the places of the columns that hold NaN."""
        if is_sparse(self.values):
            return np.unique(entry_columns(self.values)[np.isnan(self.values.data)])
        return np.flatnonzero(np.isnan(self.values).any(axis=0))

    def map_values(self, func: Callable[[Floats], Array]) -> "Block":
        """Apply to each value a function that leaves 0 as it is."""
        if is_sparse(self.values):
            return Block(
                with_data(self.values, func(to_dense(self.values.data)).astype(np.float64))
            )
        return Block(func(self.dense()).astype(np.float64, copy=False))

    def refuse_infinite(self, first_row: int = 0) -> None:
        """Raise an error that names the first infinite value, with rows from `first_row`."""
        values = self.values
        if values.dtype.kind != "f":
            return
        infinite = np.isinf(values.data if is_sparse(values) else values)
        if not infinite.any():
            return
        if is_sparse(values):
            entry = infinite.argmax()
            row, place = values.indices[entry], entry_columns(values)[entry]
        else:
            place, row = np.argwhere(infinite.T)[0]
        column = int(self.columns[place])
        label = column if self.labels is None else self.labels[column : column + 1].tolist()[0]
        raise ValueError(
            f"X holds an infinite value in column {label!r}, row {first_row + row}. Replace it "
            "with NaN to leave that row out of the test."
        )

    def _runs(self, places: Ints | None, dense: bool = False, copies: int = 1) -> list[Ints]:
        if places is None:
            places = np.arange(self.n_columns)
        size = block_size()
        if dense or not is_sparse(self.values):
            size = min(max(_LEAST_WIDTH * self.n_rows, size), 4 * size) // copies
        return cut_columns(self.values, places, size, dense)


def cut_columns(values: Values, places: Ints, size: int, dense: bool) -> list[Ints]:
    """Cut `places` into runs of about `size` values. Sparse zeros count only if `dense`."""
    if not len(places):
        return []
    if is_sparse(values) and not dense:
        runs = slices_by_size(np.diff(values.indptr)[places] + 1, size)
    else:
        runs = slices(len(places), size // values.shape[0])
    return [places[run] for run in runs]
