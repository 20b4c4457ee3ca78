"""CSV and TSV. The layout is found from the first rows, and pandas parses the rest."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Generator, Iterable
from contextlib import closing
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from skfdr._command._headers import MARKED, Header, find_header
from skfdr._command._numbers import plain_columns
from skfdr._command._options import Options
from skfdr._command._tables import IDS, Rows, Table, look_up, with_columns

_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),  # first: UTF-16's mark begins the same
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_SEPARATORS = "\t;|,"  # the later ones turn up inside cells too, so they lose a tie
_LINES_TO_GUESS_FROM = 200  # more than twice a long block of comments
_HEAD_CELLS, _HEAD_ROWS = 50_000, 10  # the least that the layout is found from
_UNIT = "\x1f"  # stands between the cells of a record, so that none needs quoting
_LONGEST_CELL = 2**31 - 1  # the most that `csv` accepts on every platform
_ROWS_PER_READ = 100
_HAS_EXACT_PARSER = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)

Records = Generator[tuple[int, str], None, None]


class _NeedsCare(Exception):
    """The fast parser of pandas may fail on the next row."""


def read_delimited(path: Path, source: str, options: Options) -> Table:
    """Return the cells as text, except for the plain numbers of a large table."""
    read_records = partial(_read_records, path, _encoding(path, options.encoding))
    with closing(read_records()) as records:
        head = _head(records)
        is_whole = next(records, None) is None
    header = find_header(head, options.target)
    cells = _parse(((line, _UNIT.join(row)) for line, row in head.items()), header, [])
    if is_whole:
        return Table(source, header.over(cells))

    named = [*options.described, *options.long[:2], *filter(None, [options.names])]
    n_leading = 1 if header.names[0] else 2  # names may follow the numbers of the rows
    may_be_features = [
        j
        for j, name in enumerate(header.names)
        if j >= n_leading and not IDS.fullmatch(name) and not look_up(name, named)
    ]
    numeric, decimal = plain_columns(Table(source, cells[may_be_features]), options.spelling)
    spelling = {
        "decimal": decimal or ".",
        "na_values": dict.fromkeys(numeric, options.spelling.words),
    }
    try:
        records = read_records() if _HAS_EXACT_PARSER else _watched(read_records())
        cells = _parse(records, header, numeric, **spelling)
    except _NeedsCare:
        cells = _parse(read_records(), header, numeric, float_precision="round_trip", **spelling)
    if odd := [j for j in numeric if _needs_its_text(cells[j].to_numpy(), decimal)]:
        cells = with_columns(cells, dict(_parse(read_records(), header, [], usecols=odd).items()))
    return Table(source, header.over(cells), decimal)


def _encoding(path: Path, given: str | None) -> str:
    """Return the encoding that the file marks, else UTF-8 if that fits, else the one given."""
    cure = "Name its encoding, such as --encoding cp1252 or --encoding utf-16-le."
    with path.open("rb") as file:
        start = file.read(len(codecs.BOM_UTF32))
    marked = [name for name, marks in _BYTE_ORDER_MARKS.items() if start.startswith(marks)]
    for encoding in marked[:1] or ["utf-8-sig", *filter(None, [given])]:
        with path.open(encoding=encoding, errors="surrogateescape") as file:
            faulty = (number for number, line in enumerate(file, start=1) if not _is_text(line))
            if (line := next(faulty, None)) is None:
                return encoding
    raise ValueError(f"Line {line} is not text in {encoding.removesuffix('-sig')}. {cure}")


def _is_text(line: str) -> bool:
    return "\0" not in line and (line.isascii() or not re.search("[\udc80-\udcff]", line))


def _separator(lines: list[str]) -> str:
    """Return the separator that gives the most lines of one length."""
    unmarked = [line for line in lines if not MARKED.match(line)] or lines
    lines = re.sub(r'"[^"\t]*"', "", "".join(unmarked)).split("\n")

    def alike(separator: str) -> int:
        lengths = Counter(line.count(separator) for line in lines if separator in line)
        return max(lengths.values(), default=0)

    best = max(_SEPARATORS, key=alike)
    return best if 2 * alike(best) >= alike(" ") else " "


def _read_records(path: Path, encoding: str) -> Records:
    with path.open(encoding=encoding) as file:
        first = list(islice(file, _LINES_TO_GUESS_FROM))
        if not "".join(first).strip():
            raise ValueError("The file is empty.")
        yield from _records(chain(first, file), _separator(first))


def _records(lines: Iterable[str], separator: str) -> Records:
    """Yield the number of each row's first line, and its cells joined by `_UNIT`."""
    csv.field_size_limit(_LONGEST_CELL)
    split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    numbered = enumerate(pairwise(chain(lines, [""])), start=1)
    for number, (whole, following) in numbered:
        line = whole.rstrip("\n\x1a").lstrip("\ufeff")  # \x1a ends a DOS file
        end = len(line) if separator == " " else line.rfind('"') + 1  # the rest is split faster
        cells = next(split([line[:end] + "\n"]))
        if end and separator == "\t" and _is_whole_row(line, following):
            cells = [_unquoted(cell) for cell in line[:end].split("\t")]
        elif cells and cells[-1].endswith("\n") and not MARKED.match(line):  # its quote is open
            try:
                rest = chain([whole], (own for _, (own, _) in numbered))
                cells, end = next(split(rest, strict=True)), len(line)
            except csv.Error:
                raise ValueError(
                    f"Line {number} opens a quotation mark that is not closed at the end of its "
                    "cell. Close or remove it."
                ) from None
        record = _UNIT.join(cells) + line[end:].replace(separator, _UNIT)
        if record.strip():  # which strips `_UNIT` too
            yield number, record


def _is_whole_row(line: str, following: str) -> bool:
    """Say whether a line of a TSV stands alone, so that a quote without a partner is text."""
    has_ditto = '\t"\t' in f"\t{line}\t"
    return has_ditto or line.count("\t") == (following or line).count("\t")


def _unquoted(cell: str) -> str:
    quoted = re.fullmatch(r' *"(.*)" *', cell)
    return quoted[1].replace('""', '"') if quoted else cell


def _head(records: Records) -> Rows:
    """Take the first rows off `records`."""
    head: Rows = {}
    n_rows = 0
    for line, record in records:
        head[line] = [cell.strip() for cell in record.split(_UNIT)]
        if not MARKED.match(record):
            n_rows += 1
        if n_rows >= max(_HEAD_ROWS, _HEAD_CELLS / len(head[line])):
            break
    return head


def _watched(records: Records) -> Records:
    """Pass the records on, up to one that the fast parser of pandas before 3.1 may fail on.

    It crashes on what starts like a huge exponent, as ids in hexadecimal do. And it keeps 17
    digits, among which it counts the leading zeros. Each pattern follows a quicker look.
    """
    for line, record in records:
        cells = record.partition(_UNIT)[2]  # the first column is always text
        if ("e" in cells or "E" in cells) and re.search(r"[eE][+-]?\d{9}", cells):
            raise _NeedsCare
        if "0000000" in cells and re.search(r"[.,]0{7,}[1-9]", cells):
            raise _NeedsCare
        yield line, record


class _Body(io.TextIOBase):
    """The rows below the header, all as wide as it, as a stream. `lines` are those read so far."""

    def __init__(self, records: Records, header: Header) -> None:
        self.lines: list[int] = []
        self._rows = self._checked(records, header)

    def read(self, size: int | None = -1) -> str:
        return "".join(islice(self._rows, _ROWS_PER_READ))

    def _checked(self, records: Records, header: Header) -> Iterable[str]:
        width = len(header.names)
        least = max(j for j, name in enumerate(header.names) if name) + 1
        for line, record in records:
            if line <= header.line:
                continue
            n_fields = record.count(_UNIT) + 1
            record, *beyond = record.rsplit(_UNIT, max(n_fields - width, 0))
            if n_fields >= least and not "".join(beyond).strip():
                self.lines.append(line)
                yield f"{record}{_UNIT * (width - n_fields)}\r"
            elif not MARKED.match(record):
                raise ValueError(
                    f"Line {line} has {n_fields} fields, and the header in line {header.line} has "
                    f"{width}. Mend or remove it."
                )


def _parse(records: Records, header: Header, numeric: list[int], **options: object) -> pd.DataFrame:
    """Parse the rows below the header. The columns that are not `numeric` stay text."""
    body, width = _Body(records, header), len(header.names)
    texts = set(range(width)).difference(numeric)
    with (
        closing(records),
        warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning),
    ):
        cells = pd.read_csv(
            body,
            sep=_UNIT,
            lineterminator="\r",
            quoting=csv.QUOTE_NONE,
            names=range(width),
            converters=dict.fromkeys(texts, str.strip),  # a dtype is slow among many columns
            keep_default_na=False,
            skip_blank_lines=False,
            **options,
        )
    cells.index = pd.Index(body.lines)
    if not numeric:
        return cells.astype(object)
    return with_columns(cells, {j: cells[j].astype(object) for j in texts})


def _needs_its_text(values: np.ndarray, decimal: str | None) -> bool:
    """Say whether a column holds more than numbers, or a first point that may mark thousands."""
    if values.dtype.kind not in "iuf" or np.isinf(values).any():
        return True
    if decimal is not None:
        return False
    fractions = values[values % 1 > 0]
    return len(fractions) > 0 and bool((fractions.round(3) == fractions).all())
