"""Dates as points in time."""

import re
from datetime import date, datetime, time

import numpy as np
import pandas as pd

from skfdr._inputs._columns import means_missing
from skfdr._typing import Floats

_DAY_AND_MONTH = re.compile(r"^(\d\d?)[-/.](\d\d?)[-/.]")  # in either order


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
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return None if means_missing(cell) else cell.strip()
    if isinstance(cell, time):
        return datetime.combine(date(1970, 1, 1), cell)
    return cell.start_time if isinstance(cell, pd.Period) else cell


def _month_first(cells: list[object], where: str) -> list[object]:
    """Settle the order for the whole column, since pandas would guess it for each date anew."""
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
