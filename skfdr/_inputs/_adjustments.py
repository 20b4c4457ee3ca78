"""Reading `covariates` and `groups`."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._inputs._columns import means_missing, read_column
from skfdr._inputs._frames import is_frame
from skfdr._inputs._identifiers import named_like_ids
from skfdr._inputs._labels import encode_labels, refuse_missing, warn_of_slips
from skfdr._inputs._sizes import n_columns
from skfdr._inputs._target import split_columns
from skfdr._limits import COVARIATE_TERMS
from skfdr._matrices import Averaging, Terms, indicators, rescale
from skfdr._study import Covariate
from skfdr._typing import Floats, Ints
from skfdr.exceptions import InputWarning, warn

# Shares of the rows whose value no other row has: codes mostly repeat, and measurements do not.
_MOST_LONE_SHARE = 0.5
_DOUBTFUL_LONE_SHARE = 0.2


def read_groups(groups: Any) -> tuple[Ints, list[Any]]:
    """Number the groups from 0, and return their names too."""
    if (count := n_columns(groups)) != 1:
        raise ValueError(f"groups must hold one label per row; got {count} columns.")
    return encode_labels(split_columns(groups)[0], "groups")


def read_covariates(covariates: Any) -> list[Covariate]:
    """Read numbers as they are, and text and pandas categories as categories."""
    if sparse.issparse(covariates):  # before it is made dense
        COVARIATE_TERMS.check(n_columns(covariates), "covariates")
    columns = split_columns(covariates)
    names = [f"covariate {0 if c.name is None else c.name!r}" for c in columns]
    return [Covariate(name, _terms(c, name)) for c, name in zip(columns, names, strict=True)]


def group_covariates(covariates: Any, averaging: Averaging) -> Any:
    """Return the user's covariates with a row for each mean: numbers averaged, others' first."""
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
    return (
        table.to_numpy()[:, 0]
        if len(columns) == 1 and np.ndim(covariates) == 1
        else table.to_numpy()
    )


def _terms(column: pd.Series, name: str) -> Terms:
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
    """Return a covariate's numbers, or None for labels: text is that, unless it hardly repeats."""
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
    numbered = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    return bool(numbered or (named_like_ids(name) and not (distinct % 1).any()))
