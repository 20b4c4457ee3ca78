"""Reading one column of a table whose dtype is not a number."""

import re
from collections.abc import Iterable
from datetime import date, time
from decimal import Decimal
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from skfdr._inputs._frames import to_series
from skfdr._typing import Array, Floats, Ints

Content = Literal["numbers", "categories", "dates", "identifiers"]

MOSTLY_DISTINCT = 0.9  # past this share, values name the samples and are no categories

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>"}
_DATE_TYPES = date, time, pd.Period, np.datetime64
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{{2,4}}"
    rf"|(\d\d?[- ]{_MONTH}|{_MONTH} \d\d?,?)[- ]\d{{2,4}})([ T]\d.*)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[<>=~$€£+-]*\s*[\d.,'\s]*\d[\d.,]*\s*%?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_column(column: pd.Series, where: str) -> tuple[Content, Floats]:
    """Say what a column holds, and return its numbers or category codes, NaN where missing.

    `where` names the column in errors.
    """
    column = to_series(column)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if _are_dates(map(_as_text, dtype.categories)):
            return "dates", np.full(len(column), np.nan)
        return _categories(column.array.codes)
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {where} has dtype {dtype}.")
    if dtype.kind in "biuf":
        if isinstance(dtype, np.dtype):  # which has no other gaps than NaN to look for
            return "numbers", column.to_numpy(np.float64)
        return "numbers", column.to_numpy(np.float64, na_value=np.nan)
    if dtype.kind == "m":
        return "numbers", column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)

    return _read_objects(column.to_numpy(object), where)


def _read_objects(objects: Array, where: str) -> tuple[Content, Floats]:
    """Read each distinct cell once."""
    try:
        codes, distinct = pd.factorize(objects)
    except TypeError:  # a cell that cannot be hashed, which `_cell` will name
        codes, distinct = np.arange(len(objects)), objects
    cells = [_cell(value, where) for value in distinct]
    texts = sorted({cell for cell in cells if isinstance(cell, str)})
    if _are_dates(texts):
        return "dates", np.full(len(codes), np.nan)
    numbers = _numbers(texts, where)
    like_numbers = any(_LIKE_A_NUMBER.fullmatch(text) for text in texts)
    if numbers or like_numbers or not texts or any(isinstance(cell, float) for cell in cells):
        for code, cell in enumerate(cells):
            if isinstance(cell, str) and cell not in numbers:
                raise ValueError(
                    f"Cannot read {cell!r} as a number in {where}, row {(codes == code).argmax()}. "
                    "Correct it or make it NaN; if the column holds categories, give it the dtype "
                    "'category'."
                )
        values = [numbers.get(cell, cell) for cell in cells]
        return "numbers", np.array([*values, None], dtype=np.float64)[codes]
    if all(len(text) == 2 and text.isupper() for text in texts):  # NA is then a place
        cells = ["NA" if str(v) == "NA" else cell for v, cell in zip(distinct, cells, strict=True)]
    number = {text: k for k, text in enumerate(sorted(set(cells) - {None}, key=str))}
    return _categories(np.array([*(number.get(cell, -1) for cell in cells), -1])[codes])


def stops_a_model(column: pd.Series) -> bool:
    """Say whether a column of numbers has text that scikit-learn cannot convert, such as "3,81"."""
    texts = [cell for cell in column.to_numpy(object) if isinstance(cell, str | bytes)]
    try:
        np.array(texts, object).astype(np.float64)
    except ValueError:
        return True
    return False


def means_missing(text: str) -> bool:
    """Say whether a text is one of the usual ways to write a missing value."""
    return text.strip().lower() in _MISSING


def _are_dates(texts: Iterable[str]) -> bool:
    matches = (_DATE.fullmatch(text) is not None for text in texts)
    return next(matches, False) and all(matches)


def _as_text(value: object) -> str:
    """Of a date, only the fact that it is one is kept."""
    return "0000-00-00" if isinstance(value, _DATE_TYPES) else str(value)


def _cell(value: object, where: str) -> str | float | None:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return None if means_missing(value) else value.strip().replace("\u2212", "-")
    if pd.isna(value) is True:
        return None
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if isinstance(value, _DATE_TYPES):
        return _as_text(value)
    raise TypeError(
        f"Each cell of the argument must be a string or a real number; {where} holds {value!r}."
    )


def _numbers(texts: list[str], where: str) -> dict[str | float | None, float]:
    """Return the value of each text that is a number, with a decimal point or a decimal comma."""
    numbers = [text for text in texts if _NUMBER.fullmatch(text.replace(",", "."))]
    commas = [text for text in numbers if "," in text]
    points = any("." in text for text in numbers)
    if commas and (points or all(_THOUSANDS.fullmatch(text) for text in commas)):
        raise ValueError(
            f"The comma in {commas[0]!r}, in {where}, may mark decimals or thousands. "
            "Say which when reading the file, with decimal=',' or thousands=',' in pandas."
        )
    return {text: float(text.replace(",", ".")) for text in numbers}


def _categories(codes: Ints) -> tuple[Content, Floats]:
    counts = code_counts(codes)
    n_levels, n_present = np.count_nonzero(counts), counts.sum()
    distinct = n_levels > 2 and n_levels > MOSTLY_DISTINCT * n_present
    values = codes.astype(np.float64)
    if n_present < len(codes):
        values[codes < 0] = np.nan
    return "identifiers" if distinct else "categories", values


def code_counts(codes: Ints) -> Ints:
    """Count each of the codes from 0. A gap has the code -1."""
    return np.bincount(np.add(codes, 1, dtype=np.intp))[1:]
