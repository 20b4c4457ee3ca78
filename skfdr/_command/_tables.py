"""Cells and tables. Faults are named by the lines of the file."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import pandas as pd

from skfdr.exceptions import listed

_LIKE_A_NUMBER = re.compile(
    r"(?!\d\d?\.\d\d?\.\d+$)"  # which is a date
    r"[<>=~$€£(+\u2212-]*\s*[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?\s*[%)€-]?"
)

Rows: TypeAlias = dict[int, list[Any]]
"""The cells of each line that has any, by its number. An empty cell is ""."""

IDS = re.compile(
    r"(?i)(.*[\W_])?(ids?|(gene|probe|feature|protein|otu|name|sample)[\W_]?(ids?)?)|entrez.*"
)


class Uncalculated(str):
    """The text of a formula that has no result. It may serve as a name, but not as a value."""

    place = ""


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
    """Say whether most of the distinct cells are like numbers, so that NA counts only once."""
    distinct = set(texts_of(column)) - {""}
    return 2 * sum(map(like_a_number, distinct)) > len(distinct)


def counts_rows(column: Iterable[Any]) -> bool:
    """Say whether the cells are running numbers, from 0 or 1."""
    texts = texts_of(column)
    return any(texts == list(map(str, range(first, first + len(texts)))) for first in (0, 1))


def some(names: Iterable[Any]) -> str:
    """Quote the first few names, for a message."""
    return listed([repr(name) for name in names])


def look_up(name: str, names: Iterable[str]) -> str | None:
    """Find a name as it is typed or, if that is unambiguous, in another letter case."""
    alike = [own for own in names if own.casefold() == name.strip().casefold()]
    if name in alike:
        return name
    return alike[0] if len(alike) == 1 else None


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under unique headings, with the lines as the index. The first heading may be "".

    `decimal` is the decimal mark, if some columns have been read as numbers by it already.
    """

    source: str
    cells: pd.DataFrame
    decimal: str | None = None

    @classmethod
    def of_frame(cls, source: str, frame: pd.DataFrame) -> Self:
        """Take a frame that has dtypes. Its index becomes a column, unless it only counts."""
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
            names = ["" if name in (None, *frame.columns) else name for name in frame.index.names]
            frame = frame.reset_index(names=names)
        frame = frame.set_axis(texts_of(frame.columns), axis=1).set_axis(range(1, len(frame) + 1))
        refuse_repeated_headings(frame.columns)
        texts = {
            name: pd.Series([text.strip() for text in texts_of(frame[name])], frame.index, object)
            for name, dtype in frame.dtypes.items()
            if dtype.kind not in "biuf" and dtype != "category"
        }
        return cls(source, with_columns(frame, texts))

    def has(self, name: str) -> bool:
        """Say whether there is such a column, in any letter case."""
        return look_up(name, self.cells.columns) is not None or name in self.repeated

    @cached_property
    def repeated(self) -> list[str]:
        """The headings that stand more than once in the file."""
        return [as_in_file(name) for name in self.cells if name != as_in_file(name)]

    def heading(self, name: str) -> str:
        """Return a column's heading as the file spells it."""
        if (found := look_up(name, self.cells.columns)) is None:
            if name in self.repeated:
                raise self.fault(f"Two columns are called {name!r}. Rename one.")
            raise self.fault(f"No column is called {name!r}. There are {some(self.cells.columns)}.")
        return found

    def fault(self, message: str) -> ValueError:
        """Return an error that names the file and the sheet."""
        return ValueError(f"{self.source}: {message}")


class Sheet(NamedTuple):
    """A sheet of a workbook, or a whole file of another kind: its table, or why it has none."""

    name: str
    content: Table | ValueError
    n_numbers: int = 0

    @property
    def table(self) -> Table:
        """Its table, for a caller that cannot do without."""
        if isinstance(self.content, ValueError):
            raise self.content
        return self.content


def with_columns(frame: pd.DataFrame, columns: dict[Any, pd.Series]) -> pd.DataFrame:
    """Return a frame in which `columns` replace those of the same names. The rest are shared."""
    frame = frame.copy(deep=False)
    for name, column in columns.items():
        frame[name] = column
    return frame


def as_in_file(heading: str) -> str:
    """Take off the place that is added to a heading which repeats."""
    return re.sub(r" \(column \d+\)$", "", heading)


def refuse_repeated_headings(names: Iterable[str]) -> None:
    """Refuse two columns of one name."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Two columns are called {repeated[0]!r}. Rename one.")
