"""Finding the header among the first rows of a file."""

import re
from collections import Counter
from itertools import islice
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfdr._command._tables import (
    IDS,
    Rows,
    as_text,
    like_a_number,
    look_up,
    mostly_numbers,
    texts_of,
)
from skfdr.exceptions import InputWarning, warn

MARKED = re.compile(r'"?[#!]')  # how a line that is no part of the table may start

_MOST_TITLE_ROWS = 50
_ROWS_TO_MEASURE = 1000  # enough to tell the usual width of a table
_NO_TABLE = "It holds no table: that needs a header, and rows below it."


class Header(NamedTuple):
    """The line of the header, and a heading for each column, which may be ""."""

    line: int
    names: list[str]

    def over(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Name the columns of `cells`, and drop those that are empty, and rows that are remarks."""
        used = [j for j, name in enumerate(self.names) if name or any(texts_of(cells[j]))]
        for line, first in cells[used[0]].items():
            if first == self.names[used[0]] != "" and texts_of(cells.loc[line]) == self.names:
                raise ValueError(f"Line {line} repeats the header. Remove it.")
        marked = [line for line, first in cells[used[0]].items() if MARKED.match(as_text(first))]
        if remarks := [line for line in marked if not any(texts_of(cells.loc[line, used[1:]]))]:
            cells = cells.drop(remarks)
        for j in used[1:]:
            if not self.names[j] and mostly_numbers(cells[j]):
                raise ValueError(f"Column {j + 1} has no name in line {self.line}. Give it one.")
        names = [self.names[used[0]], *(self.names[j] or f"column {j + 1}" for j in used[1:])]
        counts = Counter(names)  # a heading that repeats is refused only where it is needed
        for k, j in enumerate(used):
            if counts[names[k]] > 1:
                names[k] += f" (column {j + 1})"
        cells = cells[used] if len(used) < len(self.names) else cells.copy(deep=False)
        cells.columns = pd.Index(names, dtype=object)
        return cells


def find_header(rows: Rows, target: str) -> Header:
    """Skip the titles and the marked lines. The name of the `target` helps to tell them."""
    line = _header_line(rows, target)
    names = texts_of(rows[line])
    body = [row for below, row in rows.items() if below > line]
    if not body:
        raise ValueError(_NO_TABLE)
    longer = [row for row in body if len(row) == len(names) + 1]
    if 2 * len(longer) > len(body) and _start_with_names(longer, names, target):
        names.insert(0, "")  # as R's write.table leaves it
    return Header(line, names)


def _header_line(rows: Rows, target: str) -> int:
    """Take the first row that is as wide as a table, unless words below it make a better header."""
    filled = {
        line: [cell for cell in row if cell != ""]
        for line, row in islice(rows.items(), _ROWS_TO_MEASURE)
    }
    marked = {line for line, cells in filled.items() if MARKED.match(as_text(cells[0]))}
    widths = [len(filled[line]) for line in filled.keys() - marked or marked]
    usual = median([width for width in widths if width > 1] or [np.inf])
    # A word that stands in several rows is a class, and no heading.
    naming = [line for line, cells in filled.items() if look_up(target, map(str, cells))]
    # Beside the names of the rows, the header of a single column has one cell.
    wide = [
        line
        for line, cells in filled.items()
        if len(cells) > usual / 2 or (usual == 2 and (rows[line][0] == "" or naming == [line]))
    ]
    if not wide:
        raise ValueError(_NO_TABLE)

    def are_headings(line: int) -> bool:
        cells = filled[line]
        return len(set(cells)) == len(cells) and not any(map(like_a_number, cells))

    # Marked lines describe the table, unless the first line after them is no header.
    n_marked = next((k for k, line in enumerate(wide) if line not in marked), 0)
    if n_marked and wide[n_marked] not in naming:
        if named := [line for line in wide[:n_marked] if line in naming]:
            return named[-1]
        if not are_headings(wide[n_marked]) and len(rows[wide[n_marked - 1]]) >= usual:
            return wide[n_marked - 1]
    first, *others = wide = wide[n_marked:][:_MOST_TITLE_ROWS]
    # Rows of classes that start far in, above a full row of names, describe only the samples.
    full = next((line for line in wide if any(texts_of(rows[line][:2]))), first)
    if full != first and not are_headings(first) and _are_names(filled[full]):
        return full
    naming = [line for line in naming if line in wide]
    for below in others:
        cells = filled[first]
        if 2 * sum(map(like_a_number, filled[below])) > len(filled[below]):
            break  # the measurements have begun
        is_classes = len(set(cells)) < len(cells) - 1  # such as WT, WT, KO, KO
        is_classes &= look_up(target, map(str, cells[1:])) is None
        is_title = len(cells) < len(filled[below]) - 1 and first not in naming
        if are_headings(below) and (is_classes or is_title or naming == [below]):
            first = below
    return first


def _are_names(cells: list[Any]) -> bool:
    return 2 * len(set(cells)) > len(cells) and not any(map(like_a_number, cells))


def _start_with_names(rows: list[list[Any]], names: list[str], target: str) -> bool:
    """Say whether the extra field of each row is its name, or what follows a last separator."""
    if any(row[-1] for row in rows):
        return True
    if len({row[0] for row in rows}) < len(rows) or not names[0] or IDS.fullmatch(names[0]):
        return False
    if (heading := look_up(target, names)) is None:  # then the first two may both be samples
        has_names = len({re.sub(r"\d+", "0", name) for name in names[:2]}) == 1
    else:
        j = names.index(heading)
        has_names = _are_classes([row[j + 1] for row in rows])
        if has_names == _are_classes([row[j] for row in rows]):
            raise ValueError(
                f"Its rows have one field more than its header, so {heading!r} may be column "
                f"{j + 1} or {j + 2}. Name the first column, or end the header with a separator."
            )
    warn(
        f"The rows have one field more than the header. {names[0]!r} was read as the heading of "
        f"the {'second' if has_names else 'first'}. If it is not, give each field a heading.",
        InputWarning,
    )
    return has_names


def _are_classes(cells: list[str]) -> bool:
    return all(cells) and 2 * len(set(cells)) <= len(cells) and not mostly_numbers(cells)
