"""Reading cells as numbers, however they are spelt."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from skfdr._command._tables import (
    Table,
    Uncalculated,
    as_text,
    like_a_number,
    texts_of,
    with_columns,
)
from skfdr._typing import Array, Ints, Mask

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>"}
_NUMBER = r"[+-]?([1-9]\d{0,2}([%s'\s]\d{3})+|\d+|(?=[%s]\d))([%s]\d*)?([eE][+-]?\d+)?"
_NUMBERS = {".": re.compile(_NUMBER % tuple(",..")), ",": re.compile(_NUMBER % tuple(".,,"))}
_PLAIN = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)?([eE][+-]?\d{1,3})?")  # unlike the id 007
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

    @cached_property
    def codes(self) -> list[float]:
        """The numbers that stand for no value, such as -999."""
        return [number for number in map(as_number, self.missing) if not np.isnan(number)]

    @property
    def words(self) -> list[str]:
        """The usual spellings of the words that stand for no value."""
        return [*_MISSING, *map(str.upper, _MISSING), "NaN", *self.missing]

    def is_missing(self, cell: Any) -> bool:
        """Say whether a cell stands for no value."""
        text = as_text(cell)
        return text.casefold() in _MISSING or text in self.missing or as_number(text) in self.codes


def as_number(cell: Any, decimal: str = ".") -> float:
    """Return the number in a cell, or NaN."""
    if not isinstance(cell, str):
        return float(cell)
    text = cell.replace("\u2212", "-")
    if not _NUMBERS[decimal].fullmatch(text):
        return np.nan
    return float(re.sub(rf"[^\deE+\-{decimal}]", "", text).replace(",", "."))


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
        rest = replace(table, cells=table.cells.iloc[:, untyped])
        return with_columns(cells, dict(as_numbers(rest, spelling, if_labels).items()))

    codes, distinct = _factorized(cells)
    decimal = spelling.decimal or _decimal_mark(table, distinct, codes)
    values = np.array([as_number(cell, decimal) for cell in distinct], dtype=float)
    missing = ~np.isfinite(values)
    missing[missing] = [spelling.is_missing(cell) for cell in distinct[missing]]
    missing |= np.isin(values, spelling.codes)
    unread = (~np.isfinite(values) & ~missing)[codes]
    numbers = np.where(missing, np.nan, values)[codes]
    words = {}
    for j in np.flatnonzero(unread.any(axis=0)):
        column = cells.iloc[:, j]
        _refuse_formulas(column.name, column)
        if if_labels is None or _are_measurements(column[~missing[codes[:, j]]]):
            i = unread[:, j].argmax()
            raise table.fault(
                f"Line {cells.index[i]}, column {column.name!r}: {column.iloc[i]!r} is no number. "
                "Correct it or, if it stands for no value, name it in --missing. If it is a label, "
                f"{if_labels or 'name its row in --ignore'}."
            )
        words[column.name] = (
            as_labels(column).mask(missing[codes[:, j]]).cat.remove_unused_categories()
        )
    return with_columns(pd.DataFrame(numbers, cells.index, cells.columns), words)


def as_labels(column: pd.Series) -> pd.Series:
    """Return a column as categories of text, in their own order if they have one."""
    labels = texts_of(column)
    order = sorted(set(labels))
    _refuse_formulas(column.name, order)
    if column.dtype == "category":
        order = texts_of(column.cat.categories)
    elif not np.isnan(numbers := list(map(as_number, order))).any():
        order = [order[k] for k in np.argsort(numbers, kind="stable")]  # 2 before 10
    categories = pd.Categorical(labels, order, getattr(column.dtype, "ordered", False))
    return pd.Series(categories.remove_unused_categories(), column.index, name=column.name)


def _refuse_formulas(heading: str, cells: Iterable[Any]) -> None:
    for cell in cells:
        if isinstance(cell, Uncalculated):
            line = cell.place.lstrip(ascii_uppercase)
            raise ValueError(
                f"Line {line}, column {heading!r}: {cell!r} is no number, "
                f"but a formula in {cell.place}, which was never worked out. Open the workbook in "
                "a spreadsheet, and save it again."
            )


def _factorized(cells: pd.DataFrame) -> tuple[Ints, Array]:
    """Return each cell's place among the distinct cells, and those."""
    codes, distinct = pd.factorize(cells.to_numpy(object).ravel(), use_na_sentinel=False)
    return codes.reshape(cells.shape), distinct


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
    if table.decimal is not None:
        if (unclear := next(iter(commas if table.decimal == "." else points), None)) is None:
            return table.decimal
    elif commas:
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


def plain_columns(head: Table, spelling: Spelling) -> tuple[list[int], str | None]:
    """Return the columns that start with numbers and nothing more, and their decimal mark."""
    codes, distinct = _factorized(head.cells)
    is_plain = _matching(_PLAIN, distinct) | pd.Index(distinct).isin(spelling.words)
    plain = is_plain[codes].all(axis=0)
    has_comma = _matching(_WITH_A_COMMA, distinct)[codes].any(axis=0)
    if 2 * (plain & has_comma).sum() <= plain.sum():  # then those may be lists, such as 1,2
        plain &= ~has_comma
    head = Table(head.source, head.cells.loc[:, plain])
    codes, distinct = _factorized(head.cells)
    decimal = spelling.decimal
    if decimal is None and any("." in cell or "," in cell for cell in distinct):
        try:
            decimal = _decimal_mark(head, distinct, codes)
        except ValueError:  # the features alone, and all their rows, may yet tell
            return [], None
    return head.cells.columns.tolist(), decimal


def _loosely_as_numbers(column: pd.Series) -> pd.Series:
    is_numeric = column.dtype.kind in "biuf"
    return (column if is_numeric else column.astype(object).map(as_number)).astype(float)


def refuse_totals(table: Table) -> None:
    """Refuse a last row that sums the others up, by its name or by its values."""
    step = ceil(table.cells.shape[1] / _COLUMNS_TO_ADD_UP)
    cells = table.cells.iloc[:, ::step]
    numbers = cells.apply(_loosely_as_numbers)
    numbers = numbers.loc[:, (numbers.iloc[-1].abs() > 0) & (numbers.nunique() > 2)]
    adds_up = np.isclose(numbers.iloc[:-1].sum(), numbers.iloc[-1], _ROUNDED_TOTAL, atol=0)
    adds_up &= (numbers.abs().iloc[:-1].max() < numbers.abs().iloc[-1]).to_numpy()  # or it is luck
    texts = list(filter(None, texts_of(table.cells.iloc[-1])))
    is_named = any(map(_TOTALS.fullmatch, texts[:1]))
    if is_named or 2 * adds_up.sum() > max(len(adds_up), 2):
        raise table.fault(f"Line {cells.index[-1]} is a row of totals. Remove it.")
