"""Reading `covariates` and `groups`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._inputs._columns import means_missing, read_column
from skfdr._inputs._frames import is_frame
from skfdr._inputs._identifiers import named_like_ids
from skfdr._inputs._labels import encode_labels, listed, refuse_missing, warn_of_slips
from skfdr._inputs._target import split_columns
from skfdr._limits import COVARIATE_LEVELS, COVARIATE_TERMS
from skfdr._matrices import MOST_DENSE_LEVELS, Averaging, Terms, indicators, rescale, to_dense
from skfdr._study import ROUNDING, Design, Target
from skfdr._typing import Floats, Ints
from skfdr.exceptions import InputWarning, warn

# Shares of the rows whose value no other row has: codes mostly repeat, and measurements do not.
_MOST_LONE_SHARE = 0.5
_DOUBTFUL_LONE_SHARE = 0.2


class Covariate(NamedTuple):
    """One column of `covariates`: its numbers, or an indicator for each of its categories."""

    name: str
    terms: Terms


def read_groups(groups: Any) -> tuple[Ints, list[Any]]:
    """Number the groups from 0, and return their names too."""
    columns = split_columns(groups)
    if len(columns) != 1:
        raise ValueError(f"groups must hold one label per row; got {len(columns)} columns.")
    return encode_labels(columns[0], "groups")


def read_covariates(covariates: Any) -> list[Covariate]:
    """Read numbers as they are, and text and pandas categories as categories."""
    columns = split_columns(covariates)
    names = [f"covariate {0 if c.name is None else c.name!r}" for c in columns]
    return [Covariate(name, _terms(c, name)) for c, name in zip(columns, names, strict=True)]


def stack(covariates: list[Covariate], strata: Ints | None) -> tuple[Terms | None, Ints | None]:
    """Put the terms side by side, and return them with the strata.

    Where there are none, the largest of the categories with many levels makes the strata: that is
    the same model, and costs only a mean for each level.
    """
    dense = [c.terms for c in covariates if isinstance(c.terms, np.ndarray)]
    large = [c.terms for c in covariates if not isinstance(c.terms, np.ndarray)]
    large.sort(key=lambda terms: terms.shape[1])
    if strata is None and large and large[-1].nnz == large[-1].shape[0]:
        strata = large.pop().indices.astype(np.intp)
    COVARIATE_TERMS.check(sum(terms.shape[1] for terms in dense), "covariates")
    COVARIATE_LEVELS.check(sum(terms.shape[1] for terms in large), "covariates")
    if large:
        return sparse.csr_array(sparse.hstack([*dense, *large])), strata
    return (np.hstack(dense) if dense else None), strata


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


def check_design(target: Target, covariates: list[Covariate], strata: Ints | None) -> None:
    """Refuse a design that leaves nothing to test, naming the covariates to blame."""

    def terms_left(kept: list[Covariate]) -> int:
        return Design.of(target, *stack(kept, strata)).basis.rank

    design = Design.of(target, *stack(covariates, strata))
    left = design.basis.rank
    if left < design.tested.shape[1] and left < terms_left([]):
        culprits = covariates
        for covariate in covariates:
            others = [other for other in culprits if other is not covariate]
            culprits = others if terms_left(others) == left else culprits
        names = " and ".join(covariate.name for covariate in culprits)
        if not left and any(c.terms.shape[1] == len(target.values) for c in culprits):
            raise ValueError(
                f"Every sample has its own level of {names}, which leaves nothing to compare. "
                "Remove it from covariates, or pass it as numbers if it is a measurement."
            )
        if not left:
            raise ValueError(
                f"The target is determined by {names}, so no feature's effect can be told apart "
                "from that. Remove it from covariates only if it cannot affect the features."
            )
        warn(
            f"Some classes are determined by {names}, and cannot be compared"
            f"{_lost(target, design)}.",
            InputWarning,
        )
    if design.df_residual < 1:
        raise ValueError(
            f"{len(target.values)} independent samples (rows, or groups if the target is constant "
            "within them) leave no degrees of freedom beside the target, covariates and groups. "
            "Use more samples or fewer covariates."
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


def _lost(target: Target, design: Design) -> str:
    """Name the classes that the strata and covariates single out."""
    if target.n_classes > MOST_DENSE_LEVELS:
        return ""
    left = design.residuals(to_dense(indicators(target.values, target.n_classes)))
    lost = [
        repr(target.labels[k]) for k in np.flatnonzero(np.abs(left).max(axis=0) < np.sqrt(ROUNDING))
    ]
    return f": {listed(lost)}" if lost else ""
