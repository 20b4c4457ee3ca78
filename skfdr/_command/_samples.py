"""What the samples' principal components say: of their labels, and of the sample sheet."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats

from skfdr._command._numbers import as_number
from skfdr._command._screen import Screen
from skfdr._command._tables import some, texts_of
from skfdr._typing import Floats, Ints, Mask
from skfdr.plotting import Components, among_another_class, principal_components
from skfdr.selectors import first_target

_MOST_CODES = 8  # distinct whole numbers that are taken for labels, such as lanes
_MOST_LABELS = 100  # more, and a column is not compared
_MOST_COLUMNS, _MOST_ROWS = 200, 3000  # of the sample sheet, that are compared
_MAIN_SHARE = 0.05  # of the variance
_FOLLOWS, _SURELY = 0.3, 0.01  # the share of a component that a column explains, and its p-value
_LEAST_SHOWN, _NO_CHANCE = 0.02, 0.05  # the same, for a place in the table
_EXPLAINED = 0.8  # of a component, by one column
_BATCH = re.compile(r"(?i)batch|lane|plate|flow.?cell|run|date|operator|machine|instrument")
_UNEVEN = 0.02  # of the target's variance; 2 of 4 against 1 of 3 explain 0.03


class Fit(NamedTuple):
    """The share of a variance that some terms explain, less what chance gives, and its p-value."""

    share: float
    pvalue: float


@dataclass(frozen=True)
class Samples:
    """The components, the target as it is drawn, and the sheet's columns as labels or ranks.

    The `columns` hold only the `rows`, which are a random part of many samples.
    """

    components: Components
    target: pd.Series
    censored: Mask | None
    columns: dict[str, pd.Series]
    rows: Ints

    @classmethod
    def of(cls, screen: Screen) -> Self:
        """Look at the samples of a screen."""
        dataset = screen.dataset
        target, censored = first_target(screen.selector, dataset.X, screen.y)
        if censored is not None:
            target = target.rename(dataset.design.target.name)
        rows = np.sort(np.random.default_rng(0).permutation(len(target))[:_MOST_ROWS])
        sheet = dataset.samples.iloc[rows, :_MOST_COLUMNS]
        columns = {name: _comparable(column, screen) for name, column in sheet.items() if name}
        columns = {name: column for name, column in columns.items() if column is not None}
        components = principal_components(screen.selector, dataset.X)
        return cls(components, target, censored, columns, rows)

    @cached_property
    def misplaced(self) -> Mask:
        """Which samples lie among another class, along a component that no column explains."""
        scores = self.components.scores.copy()
        others = self.followed.drop(self.target.name, errors="ignore")
        scores[:, (others > _EXPLAINED).any().to_numpy()] = 0
        return among_another_class(scores, self.target)

    @cached_property
    def followed(self) -> pd.DataFrame:
        """The share of each component that each column explains, where that is no chance."""
        shares = {}
        for name, column in self.columns.items():
            fits = [_fit(along, column) for along in self.components.scores[self.rows].T]
            shares[name] = [
                fit.share if fit.share > _LEAST_SHOWN and fit.pvalue < _NO_CHANCE else np.nan
                for fit in fits
            ]
        return pd.DataFrame(shares, range(len(self.components.shares)), dtype=float).T


def _comparable(column: pd.Series, screen: Screen) -> pd.Series | None:
    """Return labels or ranks, with NaN for no value; None for names and for one value."""
    texts = pd.Series(texts_of(column), dtype=object)
    texts = texts.mask(texts.map(screen.options.spelling_of_samples.is_missing))
    numbers = texts.map(as_number, na_action="ignore").astype(float)
    n_distinct = texts.nunique()
    if n_distinct < 2 or texts.tolist() == column.index.tolist():
        return None
    are_codes = n_distinct <= min(_MOST_CODES, len(texts) / 2) and (numbers % 1 == 0).any()
    if numbers.count() == texts.count() and not are_codes:
        return numbers.rank()
    return texts.astype("category") if n_distinct <= min(_MOST_LABELS, len(texts) / 2) else None


def _terms(column: pd.Series) -> Floats:
    terms = pd.get_dummies(column) if column.dtype == "category" else column.to_frame()
    return np.asarray(terms.to_numpy(float))


def _squares_left(values: Floats, *columns: pd.Series) -> tuple[float, int]:
    """Return the residual sum of squares after an intercept and the columns, and its df."""
    terms = np.hstack([np.ones((len(values), 1)), *map(_terms, columns)])
    slopes, _, rank, _ = np.linalg.lstsq(terms, values, rcond=None)
    return float(((values - terms @ slopes) ** 2).sum()), len(values) - int(rank)


def _fit(values: Floats, column: pd.Series, *given: pd.Series) -> Fit:
    """Make the F test of `column`, after the `given` columns, in the samples that have it."""
    rows = column.notna().to_numpy()
    others = [own[rows] for own in given]
    before, df_before = _squares_left(values[rows], *others)
    after, df = _squares_left(values[rows], column[rows], *others)
    if df in (0, df_before) or not before:
        return Fit(0, 1)
    ratio = (before - after) / (df_before - df) / (after / df) if after else np.inf
    return Fit(1 - after / df / (before / df_before), stats.f.sf(ratio, df_before - df, df))


def advice_on_samples(screen: Screen, samples: Samples) -> Iterator[str]:
    """Yield a note on samples whose labels may be wrong or, failing that, notes on batches."""
    if not samples.misplaced.any():
        yield from _on_batches(screen, samples)
        return
    names = some(screen.dataset.samples.index[samples.misplaced])
    yield (
        f"In the first principal components, these lie among another class: {names}. "
        "Check for a swapped label or a failed sample, since either hides real differences."
    )


def _on_batches(screen: Screen, samples: Samples) -> Iterator[str]:
    """Yield a note on each column that is uneven over the target, and shapes the samples."""
    scores, shares = samples.components.scores[samples.rows], samples.components.shares
    named = {name.casefold() for name in screen.options.design}
    given = [own.iloc[samples.rows].reset_index(drop=True) for own in _modelled(screen, samples)]
    target = given[0]
    if target.dtype == "category" and target.nunique() > _MOST_LABELS:
        return
    for name, column in samples.columns.items():
        if name.casefold() in named or not _is_uneven(column, target):
            continue
        if _BATCH.search(name) and _is_the_same_split(column, target):
            yield (
                f"{name!r} splits the samples just as {target.name} does. If it is a batch, no "
                "test can tell its effect from the one that is sought."
            )
        for k in np.flatnonzero(shares >= _MAIN_SHARE):
            fit = _fit(scores[:, k], column, *given)
            if fit.share > _FOLLOWS and fit.pvalue < _SURELY:
                yield (
                    f"Component {k + 1} of the samples ({shares[k]:.0%} of the variance) follows "
                    f"{name!r}, which is uneven over {target.name}. So an effect may be due to "
                    "it, or hidden by it. Unless it is a result of the target, allow for it with "
                    f"{_option_for(column, target)} {shlex.quote(name)}."
                )
                break


def _modelled(screen: Screen, samples: Samples) -> list[pd.Series]:
    """Return the target, and then what the test has allowed for."""
    _, covariates, groups, *_ = screen.dataset.design
    columns = [] if covariates is None else [column for _, column in covariates.items()]
    if groups is not None and not _is_fixed_within(samples.target, groups):
        columns.append(groups)  # they are compared within, so they act as batches
    few = [own for own in columns if own.dtype != "category" or own.nunique() <= _MOST_LABELS]
    return [samples.target, *few]


def _is_uneven(column: pd.Series, target: pd.Series) -> bool:
    rows = column.notna().to_numpy()
    terms = _terms(target[rows])
    return _squares_left(terms, column[rows])[0] < (1 - _UNEVEN) * _squares_left(terms)[0]


def _is_fixed_within(column: pd.Series, groups: pd.Series) -> bool:
    return bool(column.groupby(groups, observed=True).nunique().max() == 1)


def _is_the_same_split(column: pd.Series, target: pd.Series) -> bool:
    are_labels = column.dtype == "category" and target.dtype == "category"
    return are_labels and _is_fixed_within(column, target) and _is_fixed_within(target, column)


def _option_for(column: pd.Series, target: pd.Series) -> str:
    if column.dtype != "category":
        return "--covariates"
    return "--groups" if _is_fixed_within(target, column) else "--batches"
