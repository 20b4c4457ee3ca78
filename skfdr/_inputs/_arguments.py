"""The arguments of `fit` that have an entry for each row of X: checks, covariates and groups."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._inputs._columns import means_missing, named_like_ids, read_column
from skfdr._inputs._containers import Features, take_rows
from skfdr._inputs._frames import (
    as_usual,
    in_memory,
    is_dask,
    is_frame,
    is_series,
    refuse_lazy_frame,
    refuse_unsettled_order,
    unboxed,
)
from skfdr._inputs._labels import encode_labels, refuse_missing, warn_of_slips
from skfdr._inputs._target import n_columns, split_columns
from skfdr._limits import COVARIATE_TERMS
from skfdr._matrices import Averaging, Terms, checked, indicators, rescale
from skfdr._study import Covariate
from skfdr._typing import Floats, Ints
from skfdr.exceptions import InputWarning, warn

# Shares of the rows whose value no other row has: codes mostly repeat, and measurements do not.
_MOST_LONE_SHARE = 0.5
_DOUBTFUL_LONE_SHARE = 0.2


class Arguments(NamedTuple):
    """The target, and the covariates and groups or None, as the user passed them."""

    y: Any
    covariates: Any = None
    groups: Any = None

    def take(self, rows: Ints) -> "Arguments":
        """Copy the given rows of the target, the covariates and the groups."""
        return Arguments(*(take_rows(values, rows) for values in self))


def load_arguments(y: Any, covariates: Any = None, groups: Any = None) -> Arguments:
    """Return the arguments in memory. Dask collections are computed."""
    lazy = Arguments(y, covariates, groups)
    for name, values in lazy._asdict().items():
        refuse_lazy_frame(values, name)
        if is_dask(values):
            refuse_unsettled_order(values, name)
    return Arguments(_loaded(y), _loaded(covariates), _loaded(groups))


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
    n_rows, n_features = features.matrix.shape
    if shape[0] != n_rows:
        hint = ""
        if shape[0] == n_features:
            hint = " Features must be in columns: transpose X, with X.T."
        raise ValueError(
            f"Inconsistent numbers of samples: X has {n_rows} rows and {name} has {shape[0]}.{hint}"
        )
    if features.index is not None and isinstance(values, pd.Series | pd.DataFrame):
        _check_index(features.index, values.index, features.matrix.labels, name)


def _check_index(x_index: pd.Index, index: pd.Index, x_columns: pd.Index, name: str) -> None:
    """Warn if an argument's `index` is that of X in another order, and refuse a transposed X."""
    if x_index.equals(index):
        return
    # Numbered together, since pandas cannot look one kind of index up in every other.
    both = np.concatenate([own.to_flat_index().to_numpy(object) for own in (x_index, index)])
    x_codes, codes = np.split(pd.factorize(both)[0], 2)
    x_shared, shared = x_codes[np.isin(x_codes, codes)], codes[np.isin(codes, x_codes)]
    if 2 * len(x_shared) > len(x_index):
        if len(x_shared) != len(shared):  # repeated labels: go by where each first stands
            x_shared, shared = pd.unique(x_shared), pd.unique(shared)
        if not np.array_equal(x_shared, shared):
            warn(
                f"X and {name} share most of their index labels, but in different orders, and "
                f"rows are matched by position. To match them by label, pass {name}.loc[X.index]; "
                f"if position is right, pass {name}.to_numpy().",
                InputWarning,
            )
    elif index.dtype.kind == "O" and index.equals(x_columns):
        raise ValueError(
            f"The index of {name} names the columns of X, not its rows. Transpose X, with X.T."
        )


def read_groups(groups: Any) -> tuple[Ints, list[Any]]:
    """Number the groups from 0, and return their names too."""
    if (count := n_columns(groups)) != 1:
        raise ValueError(f"groups must hold one label per row; got {count} columns.")
    return encode_labels(split_columns(groups)[0], "groups")


def read_covariates(covariates: Any) -> list[Covariate]:
    """Read numbers as they are, and text and pandas categories as categories."""
    if sparse.issparse(covariates):  # before it is made dense
        COVARIATE_TERMS.check(n_columns(covariates), "covariates")
    found = []
    for column in split_columns(covariates):
        name = f"covariate {0 if column.name is None else column.name!r}"
        found.append(Covariate(name, _terms(column, name)))
    return found


def group_covariates(covariates: Any, averaging: Averaging) -> Any:
    """Return the user's covariates with a row for each group: its mean, or its first label."""
    columns, weights = split_columns(covariates), averaging.weights
    by_group = [
        pd.Series(averaging.of_terms(column.to_numpy(np.float64)), name=column.name)
        if column.dtype.kind in "biuf"
        else column.iloc[weights.indices[weights.indptr[:-1]]].reset_index(drop=True)
        for column in columns
    ]
    table = pd.concat(by_group, axis=1)
    if is_frame(covariates):
        return table
    if len(columns) == 1 and np.ndim(covariates) == 1:
        return table.to_numpy()[:, 0]
    return table.to_numpy()


def _terms(column: pd.Series, name: str) -> Terms:
    """Return a covariate's columns of the design: one of numbers, or indicators of its labels."""
    refuse_missing(column, name)
    if column.dtype.kind == "M":
        raise ValueError(f"The {name} holds dates. Pass a pandas category, or a number of days.")
    if not isinstance(column.dtype, pd.CategoricalDtype):
        amounts = _as_amounts(column, name)
        if amounts is not None:
            return rescale(amounts[:, np.newaxis])[0]
    codes, labels = encode_labels(column, name)
    warn_of_slips(codes, labels, name)
    return indicators(codes, len(labels))


def _as_amounts(column: pd.Series, name: str) -> Floats | None:
    """Return a covariate's numbers, or None for labels. Text is labels unless it hardly repeats."""
    counts = np.bincount(pd.factorize(column)[0])
    # A row that has a level to itself is lost to the test.
    lone_share = (counts == 1).sum() / len(column)
    repeats = lone_share <= _MOST_LONE_SHARE
    is_text = column.dtype.kind not in "biuf" and any(isinstance(v, str | bytes) for v in column)
    try:
        content, values = read_column(column, name)
    except ValueError:  # labels such as "1" and "1b"
        if not (is_text and repeats):
            raise
        refuse_missing(column.mask(column.map(lambda v: means_missing(str(v)))), name)
        return None
    if content != "dates":
        refuse_missing(pd.Series(values), name)
    if content != "numbers":
        return None
    if len(counts) > 2 and is_text and lone_share > _DOUBTFUL_LONE_SHARE:
        warn(
            f"The {name} holds numbers as text, and {lone_share:.0%} of its rows have a value of "
            f"their own. It gets {'a term for each value' if repeats else 'one slope'}. To choose, "
            "pass it as numbers or as a pandas category.",
            InputWarning,
        )
    if repeats and is_text:
        return None
    if repeats and len(counts) > 2 and _look_like_codes(np.unique(values), column.name):
        warn(
            f"The {name} is adjusted for as a number, with one slope. If its {len(counts)} "
            "values name batches, sites or people, pass them as text or as a pandas category.",
            InputWarning,
        )
    return values


def _look_like_codes(distinct: Floats, name: object) -> bool:
    """Say whether values count up from 0 or 1, or are whole and have the name of an id."""
    numbered = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    return bool(numbered or (named_like_ids(name) and not (distinct % 1).any()))
