"""Reading cells as numbers, however they are spelt."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from skfdr._command._tables import Table, as_text, like_a_number, texts_of, with_columns
from skfdr._typing import Array, Floats, Ints, Mask

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>"}
_WITH_A_COMMA = re.compile(r"[+\u2212-]?[\d.'\s]*,[\d.,]*\d([eE][+\u2212-]?\d+)?")
_WITH_A_POINT = re.compile(r"[+\u2212-]?[\d,'\s]*\.\d+([eE][+\u2212-]?\d+)?")
_EITHER_WAY = re.compile(r"[+\u2212-]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"[1-9]\d*")
_TOTALS = re.compile(r"(?i)((grand |sub)?totals?|sum|average|mean):?")
_COLUMNS_TO_ADD_UP = 20  # at most: more take long, and tell no more
_ROUNDED_TOTAL = 1e-3  # how far a total may be off, relative to itself


@dataclass(frozen=True)
class Spelling:
    """How the user says that numbers are written: the decimal mark, and words for missing."""

    decimal: str | None = None
    missing: tuple[str, ...] = ()

    @property
    def codes(self) -> list[float]:
        """The numbers that stand for no value, such as -999."""
        numbers = pd.to_numeric(list(self.missing), errors="coerce")
        return [number for number in numbers if not np.isnan(number)]

    def is_missing(self, cell: Any) -> bool:
        """Say whether a cell stands for no value."""
        text = as_text(cell)
        return text.casefold() in _MISSING or text in self.missing


def as_numbers(table: Table, spelling: Spelling, if_labels: str | None = None) -> pd.DataFrame:
    """Return the cells as floats.

    With `if_labels`, columns of words become categories. Its text is the cure to offer for labels
    that are refused because they look like numbers with a slip among them.
    """
    cells = table.cells
    untyped = np.flatnonzero(cells.dtypes == np.dtype(object))
    if len(untyped) < cells.shape[1]:
        cells = cells.mask(cells.isin(spelling.codes)) if spelling.codes else cells
        if not len(untyped):
            return cells
        rest = Table(table.source, table.cells.iloc[:, untyped])
        return with_columns(cells, dict(as_numbers(rest, spelling, if_labels).items()))

    codes, distinct = pd.factorize(cells.to_numpy().ravel(), use_na_sentinel=False)
    codes = codes.reshape(cells.shape)
    values = _values(distinct, spelling.decimal or _decimal_mark(table, distinct, codes))
    missing = ~np.isfinite(values)
    missing[missing] = [spelling.is_missing(cell) for cell in distinct[missing]]
    missing |= np.isin(values, spelling.codes)
    unread = (~np.isfinite(values) & ~missing)[codes]
    numbers = np.where(missing, np.nan, values)[codes]
    words = {}
    for j in np.flatnonzero(unread.any(axis=0)):
        column = cells.iloc[:, j]
        if if_labels is None or _are_measurements(column[~missing[codes[:, j]]]):
            i = unread[:, j].argmax()
            raise table.fault(
                f"Line {cells.index[i]}, column {column.name!r}: {column.iloc[i]!r} is no number. "
                "Correct it or, if it stands for no value, name it in --missing."
                + ("" if if_labels is None else f" If the column holds labels, {if_labels}.")
            )
        words[column.name] = (
            as_labels(column).mask(missing[codes[:, j]]).cat.remove_unused_categories()
        )
    return with_columns(pd.DataFrame(numbers, cells.index, cells.columns), words)


def as_labels(column: pd.Series) -> pd.Series:
    """Return a column as categories of text, in their own order if they have one."""
    labels = texts_of(column)
    order = sorted(set(labels))
    if column.dtype == "category":
        order = texts_of(column.cat.categories)
    elif not np.isnan(numbers := pd.to_numeric(order, errors="coerce")).any():
        order = [order[k] for k in np.argsort(numbers, kind="stable")]  # 2 before 10
    categories = pd.Categorical(labels, order, getattr(column.dtype, "ordered", False))
    return pd.Series(categories.remove_unused_categories(), column.index, name=column.name)


def _are_measurements(column: pd.Series) -> bool:
    """Tell numbers with a slip among them from labels, such as the doses 0, 10 and "mock"."""
    counts = column.value_counts()
    numeric = counts.index.map(like_a_number).to_numpy(bool)
    return bool(2 * numeric.sum() >= len(counts) and counts.min() == 1)


def _decimal_mark(table: Table, distinct: Array, codes: Ints) -> str:
    """Tell the decimal mark by all the cells, since 1,234 or 1.234 alone has two readings."""
    texts = [cell for cell in distinct if isinstance(cell, str)]
    commas = [text for text in texts if "," in text and _WITH_A_COMMA.fullmatch(text)]
    points = filter(_WITH_A_POINT.fullmatch, texts)
    if both := next((text for text in commas if "." in text), None):
        return max(".,", key=both.rfind)
    if commas:
        if not any(points) and not all(map(_EITHER_WAY.fullmatch, commas)):
            return "," if all(text.count(",") == 1 for text in commas) else "."
        unclear = commas[0]
    elif not all(map(_EITHER_WAY.fullmatch, points)):
        return "."
    else:
        # A column that is written to three decimals has no bare 987 beside its 1.234.
        pointed = _matching(_EITHER_WAY, distinct)
        if not pointed.any():
            return "."
        doubtful = pointed[codes] & _matching(_WHOLE, texts_of(distinct))[codes].any(axis=0)
        if not doubtful.any():
            return "."
        unclear = distinct[codes[doubtful][0]]
    i, j = np.argwhere(codes == distinct.tolist().index(unclear))[0]
    raise table.fault(
        f"Line {table.cells.index[i]}, column {table.cells.columns[j]!r}: the mark in {unclear!r} "
        'may be for decimals or thousands. Give the decimal mark, with --decimal "," or '
        '--decimal ".".'
    )


def _matching(pattern: re.Pattern[str], cells: Iterable[Any]) -> Mask:
    return np.array([isinstance(own, str) and pattern.fullmatch(own) for own in cells], dtype=bool)


def _values(distinct: Array, decimal: str) -> Floats:
    """Return the number in each cell, or NaN."""
    values = pd.to_numeric(distinct, errors="coerce").astype(float)
    thousands = "." if decimal == "," else ","
    number = re.compile(
        rf"[+-]?([1-9]\d{{0,2}}([{thousands}'\s]\d{{3}})+|\d+|(?=[{decimal}]\d))"
        rf"([{decimal}]\d*)?([eE][+-]?\d+)?"
    )
    marks = re.compile(rf"[{thousands}'\s]")

    def value(text: str) -> float:
        text = text.replace("\u2212", "-")
        if not number.fullmatch(text):
            return np.nan
        return float(marks.sub("", text).replace(decimal, "."))

    is_text = np.array([isinstance(cell, str) for cell in distinct], dtype=bool)
    to_read = is_text & (np.isnan(values) | (decimal == ","))
    values[to_read] = list(map(value, distinct[to_read]))
    return np.asarray(values)


def refuse_totals(table: Table) -> None:
    """Refuse a last row that sums the others up, by its name or by its values."""
    step = ceil(table.cells.shape[1] / _COLUMNS_TO_ADD_UP)
    cells = table.cells.iloc[:, ::step].astype(object)
    numbers = cells.apply(pd.to_numeric, errors="coerce").astype(float)
    numbers = numbers.loc[:, (numbers.iloc[-1].abs() > 0) & (numbers.nunique() > 2)]
    adds_up = np.isclose(numbers.iloc[:-1].sum(), numbers.iloc[-1], rtol=_ROUNDED_TOTAL)
    texts = list(filter(None, texts_of(table.cells.iloc[-1])))
    is_named = any(map(_TOTALS.fullmatch, texts[:1]))
    if is_named or 2 * adds_up.sum() > max(len(adds_up), 2):
        raise table.fault(f"Line {cells.index[-1]} is a row of totals. Remove it.")
