"""From the bytes of a CSV or TSV file to its lines of fields."""

import codecs
import csv
import io
import re
from collections import Counter
from sys import intern

from skfdr._command._progress import with_progress
from skfdr._command._tables import Rows

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins the same
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATORS = "\t;|,"  # the later ones turn up inside cells too, so they lose a tie
_LINES_TO_GUESS_FROM = 200  # more than twice a long block of comments
_QUOTED = re.compile(r'"[^"]*"')


def read_rows(data: bytes, encoding: str | None) -> Rows:
    """Return the fields of each line that has any."""
    text = _decode(data, encoding)
    if not text.strip():
        raise ValueError("The file is empty.")
    separator = _separator(text)
    if separator != " ":
        text = re.sub(rf'" +(?=[{separator}\n]|$)', '"', text)  # spaces after a closing quote
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows: Rows = {}
    line = 1
    try:
        for fields in with_progress(reader, "Reading", text.count("\n")):
            cells = list(map(intern, map(str.strip, fields)))  # equal counts share memory
            if any(cells):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"Line {line} opens a quotation mark that is not closed at the end of its cell. "
            "Close or remove it."
        ) from None
    return rows


def _decode(data: bytes, encoding: str | None) -> str:
    """Read the encoding that the file marks, else the one given, else UTF-8."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    cure = "Name its encoding, such as --encoding cp1252 or --encoding utf-16-le."
    try:
        text = data.decode(marked or encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} is not valid {error.encoding}. {cure}") from None
    except LookupError:
        raise ValueError(f"No encoding is called {encoding!r}. {cure}") from None
    if "\0" in text:
        raise ValueError(f"The file is not text, or does not mark how it is encoded. {cure}")
    return re.sub(r"\r\n?", "\n", text.rstrip("\x1a").lstrip("\ufeff"))  # \x1a ends a DOS file


def _separator(text: str) -> str:
    """Return the one that gives the most lines of one length."""
    head = "\n".join(text.split("\n", _LINES_TO_GUESS_FROM)[:_LINES_TO_GUESS_FROM])
    lines = _QUOTED.sub("", head).split("\n")

    def alike(separator: str) -> int:
        lengths = Counter(line.count(separator) for line in lines if separator in line)
        return max(lengths.values(), default=0)

    best = max(_SEPARATORS, key=alike)
    return best if 2 * alike(best) >= alike(" ") else " "
