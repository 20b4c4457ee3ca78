"""The arguments of `fit` that have an entry for each row of X."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfdr._inputs._containers import Features, take_rows
from skfdr._inputs._dask import in_memory, is_dask, refuse_unsettled_order
from skfdr._inputs._frames import as_usual, is_frame, is_series, refuse_lazy_frame, unboxed
from skfdr._matrices import checked
from skfdr._typing import Ints
from skfdr.exceptions import InputWarning, warn


class Arguments(NamedTuple):
    """The target, and the covariates and groups or None, as the user passed them."""

    y: Any
    covariates: Any = None
    groups: Any = None

    def take(self, rows: Ints) -> "Arguments":
        """Copy the given rows of each."""
        return Arguments(*(take_rows(values, rows) for values in self))


def load_arguments(y: Any, covariates: Any = None, groups: Any = None) -> Arguments:
    """Compute those that are Dask collections."""
    lazy = Arguments(y, covariates, groups)
    for name, values in lazy._asdict().items():
        refuse_lazy_frame(values, name)
        if is_dask(values):
            refuse_unsettled_order(values, name)
    return Arguments(*map(_loaded, lazy))


def _loaded(values: Any) -> Any:
    if hasattr(type(values), "dictionary_decode"):  # a bare Arrow array, which NumPy would decode
        return pd.arrays.ArrowExtensionArray(values)
    return checked(unboxed(as_usual(in_memory(values))))


def check_rows(features: Features, values: Any, name: str) -> None:
    """Check that `values`, the argument called `name`, has one entry for each row of X."""
    if values is None:
        raise ValueError(f"This estimator requires {name} to be passed, but the target y is None.")
    if is_frame(values) or is_series(values):
        shape: tuple[int, ...] = (len(values),)
    else:
        shape = values.shape if hasattr(values, "shape") else np.asarray(values, dtype=object).shape
    if not shape:
        raise ValueError(f"{name} must hold a value for each row of X; got {values!r}.")
    n_rows, n_columns = features.matrix.shape
    if shape[0] != n_rows:
        hint = (
            " Features must be in columns: transpose X, with X.T." if shape[0] == n_columns else ""
        )
        raise ValueError(
            f"Inconsistent numbers of samples: X has {n_rows} rows and {name} has {shape[0]}.{hint}"
        )
    if features.index is not None and isinstance(values, pd.Series | pd.DataFrame):
        _check_index(features.index, values.index, features.matrix.labels, name)


def _check_index(ours: pd.Index, theirs: pd.Index, columns: pd.Index, name: str) -> None:
    if ours.equals(theirs):
        return
    # Numbered together, since pandas cannot look one kind of index up in every other.
    both = np.concatenate([index.to_flat_index().to_numpy(object) for index in (ours, theirs)])
    in_x, in_values = np.split(pd.factorize(both)[0], 2)
    shared = in_x[np.isin(in_x, in_values)], in_values[np.isin(in_values, in_x)]
    if 2 * len(shared[0]) > len(ours):
        if len(shared[0]) != len(shared[1]):  # repeated labels: go by where each first stands
            shared = pd.unique(shared[0]), pd.unique(shared[1])
        if not np.array_equal(*shared):
            warn(
                f"X and {name} share most of their index labels, but in different orders, and "
                f"rows are matched by position. To match them by label, pass {name}.loc[X.index]; "
                f"if position is right, pass {name}.to_numpy().",
                InputWarning,
            )
    elif theirs.dtype.kind == "O" and theirs.equals(columns):
        raise ValueError(
            f"The index of {name} names the columns of X, not its rows. Transpose X, with X.T."
        )
