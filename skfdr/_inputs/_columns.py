"""What one column of a table holds: numbers, categories, dates or identifiers."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time
from decimal import Decimal
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from skfdr._inputs._frames import to_series
from skfdr._typing import Array, Floats, Ints, Mask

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

_DAY_AND_MONTH = re.compile(r"^(\d\d?)[-/.](\d\d?)[-/.]")  # in either order

HEAD_ROWS = 10  # unordered values ascend through this many by chance once in 3.6 million
_STEADY_SHARE = 0.8  # of the steps, for numbers that restart where tables were joined
_MOST_DROPPED = 5  # row numbers span at most this many times the rows that are left of a table
_UNEVEN = 1e-3  # the p-value below which values are too unevenly used to be labels

_ID_NAME = re.compile(
    r"(.*[\W_])?(?i:id)|.*[a-z]I[Dd]|Unnamed: 0|level_0|eid|[FI]ID||"
    r"(?i:(sample|subject|patient|person|donor)([\W_]?(id|no|nr|number))?)"
)
_ROW_NAME = re.compile(r"(?i:(index|row|record)([\W_]?(id|no|nr|number))?)")
_DATE_NAME = re.compile(r"(.*[\W_])?(?i:date)")
_ANY_NAME = re.compile("|".join(name.pattern for name in (_ID_NAME, _ROW_NAME, _DATE_NAME)))
_DATE_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_SPREADSHEET_DAYS = range(25_569, 54_789)  # the years 1970 to 2049, as spreadsheets count days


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
        if isinstance(dtype, np.dtype):  # which has no other missing values than NaN
            return "numbers", column.to_numpy(np.float64)
        return "numbers", column.to_numpy(np.float64, na_value=np.nan)
    if dtype.kind == "m":
        return "numbers", column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)

    return _read_objects(column.to_numpy(object), where)


def _read_objects(objects: Array, where: str) -> tuple[Content, Floats]:
    """Do `read_column` for Python objects. Each distinct cell is read once."""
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
        return "numbers", np.array([*values, None], dtype=np.float64)[codes]  # -1 takes the None
    if all(len(text) == 2 and text.isupper() for text in texts):  # among such codes, NA is a place
        cells = ["NA" if str(v) == "NA" else cell for v, cell in zip(distinct, cells, strict=True)]
    code_of = {text: k for k, text in enumerate(sorted(set(cells) - {None}, key=str))}
    sorted_codes = [code_of.get(cell, -1) for cell in cells]
    return _categories(np.array([*sorted_codes, -1])[codes])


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
    """Say whether there are texts, and all of them are dates."""
    matches = (_DATE.fullmatch(text) is not None for text in texts)
    return next(matches, False) and all(matches)


def _as_text(value: object) -> str:
    """Return a value as text. All dates give the same text, which `_are_dates` accepts."""
    return "0000-00-00" if isinstance(value, _DATE_TYPES) else str(value)


def _cell(value: object, where: str) -> str | float | None:
    """Return a cell as text or as a float, or None if it is missing."""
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
    """Return codes as floats. They are identifiers if nearly every row has its own."""
    counts = code_counts(codes)
    n_levels, n_present = np.count_nonzero(counts), counts.sum()
    distinct = n_levels > 2 and n_levels > MOSTLY_DISTINCT * n_present
    values = codes.astype(np.float64)
    if n_present < len(codes):
        values[codes < 0] = np.nan
    return "identifiers" if distinct else "categories", values


def code_counts(codes: Ints) -> Ints:
    """Count each of the codes from 0. A missing value has the code -1, and is not counted."""
    return np.bincount(np.add(codes, 1, dtype=np.intp))[1:]


def as_days(column: pd.Series, where: str) -> Floats:
    """Return a column of dates, in any form, as days since 1970. `where` names it in errors."""
    codes, distinct = pd.factorize(column)
    cells = _month_first([_readable(cell) for cell in distinct], where)
    try:
        moments = pd.to_datetime(cells, format="mixed", utc=True)
    except ValueError as error:
        raise ValueError(f"Cannot read the dates in {where}: {error}") from error
    days = (moments - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
    return np.where(codes < 0, np.nan, np.asarray(days)[codes])


def _readable(cell: object) -> object:
    """Return a cell as something that `pandas.to_datetime` takes."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return None if means_missing(cell) else cell.strip()
    if isinstance(cell, time):
        return datetime.combine(date(1970, 1, 1), cell)
    return cell.start_time if isinstance(cell, pd.Period) else cell


def _month_first(cells: list[object], where: str) -> list[object]:
    """Put the month before the day throughout, since pandas would guess for each date anew."""
    found = [_DAY_AND_MONTH.match(cell) for cell in cells if isinstance(cell, str)]
    pairs = np.array([match.groups() for match in found if match], dtype=int).reshape(-1, 2)
    first_is_day, second_is_day = pairs.max(axis=0, initial=0) > 12
    if len(pairs) and first_is_day == second_is_day:
        raise ValueError(
            f"The dates in {where} do not show whether the day or the month comes first. Convert "
            "them with pandas.to_datetime(..., format=...)."
        )
    order = r"\2/\1/" if first_is_day else r"\1/\2/"
    return [_DAY_AND_MONTH.sub(order, cell) if isinstance(cell, str) else cell for cell in cells]


def named_like_ids(name: object) -> bool:
    """Say whether a column's name suggests that it labels samples or people."""
    return _ID_NAME.fullmatch(str(name)) is not None


def named_like_dates(name: object) -> bool:
    """Say whether a column's name suggests that it holds dates."""
    return _DATE_NAME.fullmatch(str(name)) is not None


def may_number_samples(names: Array, head: Floats) -> Mask:
    """Say from their first rows which columns are worth reading whole, for `numbers_samples`."""
    whole = np.asarray(~(head > np.floor(head)).any(axis=0))
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(head, axis=0)
    ordered = np.maximum((steps > 0).sum(axis=0), (steps < 0).sum(axis=0)) >= HEAD_ROWS - 2
    by_name = whole & ~ordered
    whole[by_name] = [_ANY_NAME.fullmatch(str(name)) is not None for name in names[by_name]]
    return whole


def numbers_samples(name: object, values: Floats) -> bool:
    """Say whether a column of numbers holds row numbers, ids or dates, and no measurement.

    In a table that is sorted by class, such a column would be the best discovery. Its values
    decide, and its name only says how much doubt it is given.
    """
    values = values[~np.isnan(values)]
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= 2 or not np.isfinite(distinct).all():
        return False
    if (distinct % 1).any() or distinct[0] < 0:
        return False
    steps = np.diff(values)
    compact = distinct[-1] - distinct[0] < _MOST_DROPPED * len(values)
    in_runs = np.count_nonzero(steps) + 1 == len(distinct)  # equal values stand together
    if len(values) >= HEAD_ROWS:
        ordered = (steps > 0).all() or (steps < 0).all()
        # A restart every few rows is a visit or a dose, and says nothing of the row's place.
        steady = (steps == 1).mean() >= _STEADY_SHARE and len(distinct) > np.sqrt(len(values)) * 2
        # Numbers that come round again are a day or an hour, unless their name says otherwise.
        named = named_like_ids(name) or _ROW_NAME.fullmatch(str(name))
        if (ordered and compact) or (steady and (in_runs or named)):
            return True
    if _ROW_NAME.fullmatch(str(name)):
        return bool(compact and len(distinct) == len(values))
    if named_like_dates(name):
        digits = all(_DATE_DIGITS.fullmatch(f"{value:.0f}") for value in distinct)
        days = int(distinct[0]) in _SPREADSHEET_DAYS and int(distinct[-1]) in _SPREADSHEET_DAYS
        return digits or (days and str(name).lower() == "date")
    like_counts = distinct[0] == 0 and stats.chisquare(counts).pvalue < _UNEVEN and not in_runs
    return named_like_ids(name) and not like_counts
