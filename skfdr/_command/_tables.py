"""Cells, and finding the table among the rows of a file. Faults are named by the file's lines."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, time
from itertools import islice
from statistics import median
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from skfdr.exceptions import listed

_LIKE_A_NUMBER = re.compile(
    r"(?!\d\d?\.\d\d?\.\d+$)"  # which is a date
    r"[<>=~$€£(+\u2212-]*\s*[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?\s*[%)€-]?"
)

Rows: TypeAlias = dict[int, list[Any]]
"""The cells of each line that has any, by its number. An empty cell is ""."""

_MOST_TITLE_ROWS = 50
_ROWS_TO_MEASURE = 1000  # enough to tell the usual width of a table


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
    """Cells under unique headings, with the lines as the index. The first heading may be ""."""

    source: str
    cells: pd.DataFrame

    @classmethod
    def of_frame(cls, source: str, frame: pd.DataFrame) -> Self:
        """Take a frame that has dtypes. Its index becomes a column, unless it only counts."""
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
            names = ["" if name in (None, *frame.columns) else name for name in frame.index.names]
            frame = frame.reset_index(names=names)
        frame = frame.set_axis(texts_of(frame.columns), axis=1).set_axis(range(1, len(frame) + 1))
        _refuse_repeated_headings(frame.columns)
        texts = {
            name: pd.Series([text.strip() for text in texts_of(frame[name])], frame.index, object)
            for name, dtype in frame.dtypes.items()
            if dtype.kind not in "biuf" and dtype != "category"
        }
        return cls(source, with_columns(frame, texts))

    def has(self, name: str) -> bool:
        """Say whether there is such a column, in any letter case."""
        return look_up(name, self.cells.columns) is not None

    def heading(self, name: str) -> str:
        """Return a column's heading as the file spells it."""
        if (found := look_up(name, self.cells.columns)) is None:
            raise self.fault(f"No column is called {name!r}. There are {some(self.cells.columns)}.")
        return found

    def fault(self, message: str) -> ValueError:
        """Return an error that names the file and the sheet."""
        return ValueError(f"{self.source}: {message}")


def with_columns(frame: pd.DataFrame, columns: dict[str, pd.Series]) -> pd.DataFrame:
    """Return a copy of `frame` in which `columns` replace its own of the same names."""
    frame = frame.copy()
    for name, column in columns.items():
        frame[name] = column
    return frame


def under_header(rows: Rows, target: str) -> pd.DataFrame:
    """Drop the title and the empty columns, and check the lengths of the other rows."""
    start = _header_line(rows, target)
    header = texts_of(rows[start])
    body = {line: row for line, row in rows.items() if line > start}
    if not body:
        raise ValueError("It holds no table: that needs a header, and rows below it.")
    if 2 * sum(len(row) == len(header) + 1 and row[-1] != "" for row in body.values()) > len(body):
        header.insert(0, "")  # as R's write.table leaves it
    width = len(header)
    least = max(j for j, name in enumerate(header) if name) + 1
    for line, row in body.items():
        if len(row) < least or any(row[width:]):
            raise ValueError(
                f"Line {line} has {len(row)} fields, and the header in line {start} has {width}. "
                "Mend or remove it."
            )
        if row[:width] == header:
            raise ValueError(f"Line {line} repeats the header. Remove it.")
    cells = np.full((len(body), width), "", dtype=object)
    for i, row in enumerate(body.values()):
        cells[i, : len(row)] = row[:width]
    used = [j for j, name in enumerate(header) if name or (cells[:, j] != "").any()]
    for j in used[1:]:
        if not header[j] and mostly_numbers(cells[:, j]):
            raise ValueError(f"Column {j + 1} has no name in line {start}. Give it one.")
    headings = [header[used[0]], *(header[j] or f"column {j + 1}" for j in used[1:])]
    names = pd.Index(headings, dtype=object)
    _refuse_repeated_headings(names)
    return pd.DataFrame(cells[:, used], list(body), names, dtype=object)


def _header_line(rows: Rows, target: str) -> int:
    """Take the first row that is as wide as a table, unless words below it make a better header."""
    filled = {
        line: [cell for cell in row if cell != ""]
        for line, row in islice(rows.items(), _ROWS_TO_MEASURE)
    }
    usual = median([len(cells) for cells in filled.values() if len(cells) > 1] or [np.inf])
    # Beside the names of the rows, the header of a single column has one cell.
    wide = [
        line
        for line, cells in filled.items()
        if len(cells) > usual / 2 or (usual == 2 and _heads_one_column(rows[line]))
    ]
    if not wide:
        raise ValueError("It holds no table: that needs a header, and rows below it.")

    def are_headings(line: int) -> bool:
        cells = filled[line]
        return len(set(cells)) == len(cells) and not any(map(like_a_number, cells))

    first, *others = wide[:_MOST_TITLE_ROWS]
    # A word that stands in several rows is a class, and no heading.
    naming = [line for line in wide[:_MOST_TITLE_ROWS] if look_up(target, texts_of(filled[line]))]
    for below in others:
        cells = filled[first]
        if 2 * sum(map(like_a_number, filled[below])) > len(filled[below]):
            break  # the measurements have begun
        is_classes = len(set(cells)) < len(cells) - 1  # such as WT, WT, KO, KO
        is_title = len(cells) < len(filled[below]) - 1 and first not in naming
        if are_headings(below) and (is_classes or is_title or naming == [below]):
            first = below
    return first


def _heads_one_column(row: list[Any]) -> bool:
    return len(row) > 1 and row[0] == "" and as_text(row[1]) != ""


def _refuse_repeated_headings(names: pd.Index) -> None:
    if names.has_duplicates:
        raise ValueError(f"Two columns are called {names[names.duplicated()][0]!r}. Rename one.")
