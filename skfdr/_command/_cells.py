"""What a cell holds: text, or a number if the file itself says so."""

import re
from collections.abc import Iterable
from datetime import datetime, time
from typing import Any

import pandas as pd

from skfdr.exceptions import listed

_LIKE_A_NUMBER = re.compile(
    r"(?!\d\d?\.\d\d?\.\d+$)"  # which is a date
    r"[<>=~$€£(+\u2212-]*\s*[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?\s*[%)€-]?"
)


def as_text(cell: Any) -> str:
    """Write a cell as a spreadsheet shows it. One that is empty gives ""."""
    if isinstance(cell, str):
        return cell
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return str(cell).removesuffix(".0")


def texts_of(column: Iterable[Any]) -> list[str]:
    """Write each cell as text."""
    return [as_text(cell) for cell in column]


def like_a_number(cell: Any) -> bool:
    """Say whether a cell is meant as a number, even one such as "<0.1" or "1,5"."""
    if isinstance(cell, str):
        return _LIKE_A_NUMBER.fullmatch(cell) is not None
    return isinstance(cell, int | float)


def mostly_numbers(column: Iterable[Any]) -> bool:
    """Say whether most of the distinct cells are like numbers, so that gaps have little say."""
    distinct = set(texts_of(column)) - {""}
    return 2 * sum(map(like_a_number, distinct)) > len(distinct)


def some(names: Iterable[Any]) -> str:
    """Quote the first few names, for a message."""
    return listed([repr(name) for name in names])


def look_up(name: str, names: Iterable[str]) -> str | None:
    """Find a name as it is typed or, if that is unambiguous, in another letter case."""
    alike = [own for own in names if own.casefold() == name.strip().casefold()]
    if name in alike:
        return name
    return alike[0] if len(alike) == 1 else None
