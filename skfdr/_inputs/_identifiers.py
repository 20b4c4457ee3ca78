"""Telling a column that numbers the samples from one that measures them.

In a table that is sorted by class, such a column would be the best discovery. Its values decide,
and its name only says how much doubt it is given.
"""

import re

import numpy as np
from scipy import stats

from skfdr._typing import Array, Floats, Mask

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
    """Say whether whole numbers are row numbers, labels or dates."""
    values = values[~np.isnan(values)]
    distinct, counts = np.unique(values, return_counts=True)
    if (
        len(distinct) <= 2
        or not np.isfinite(distinct).all()
        or (distinct % 1).any()
        or distinct[0] < 0
    ):
        return False
    steps = np.diff(values)
    compact = distinct[-1] - distinct[0] < _MOST_DROPPED * len(values)
    in_blocks = np.count_nonzero(steps) + 1 == len(distinct)
    if len(values) >= HEAD_ROWS:
        ordered = (steps > 0).all() or (steps < 0).all()
        # A restart every few rows is a visit or a dose, and says nothing of the row's place.
        steady = (steps == 1).mean() >= _STEADY_SHARE and len(distinct) > np.sqrt(len(values)) * 2
        # Numbers that come round again are a day or an hour, unless their name says otherwise.
        named = named_like_ids(name) or _ROW_NAME.fullmatch(str(name))
        if (ordered and compact) or (steady and (in_blocks or named)):
            return True
    if _ROW_NAME.fullmatch(str(name)):
        return bool(compact and len(distinct) == len(values))
    if named_like_dates(name):
        digits = all(_DATE_DIGITS.fullmatch(f"{value:.0f}") for value in distinct)
        days = int(distinct[0]) in _SPREADSHEET_DAYS and int(distinct[-1]) in _SPREADSHEET_DAYS
        return digits or (days and str(name).lower() == "date")
    like_counts = distinct[0] == 0 and stats.chisquare(counts).pvalue < _UNEVEN and not in_blocks
    return named_like_ids(name) and not like_counts
