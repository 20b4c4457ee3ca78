"""Screen the columns of a CSV or TSV file against one of them, and write the summary table."""

import argparse
import codecs
import csv
import io
import re
import sys
from collections import Counter
from pathlib import Path

import pandas as pd

from skfdr import FDRSelector

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins the same
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"]


def decode(data: bytes, encoding: str | None) -> str:
    """Read the encoding that the file marks, else the one given, else UTF-8."""
    marked = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    cure = "Name its encoding, such as --encoding cp1252 or --encoding utf-16-le."
    try:
        text = data.decode(marked or encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} is not valid {error.encoding}. {cure}") from None
    if "\0" in text:
        raise ValueError(f"The file is not text, or does not mark how it is encoded. {cure}")
    return text.rstrip("\x1a")  # DOS's end of file


def find_table(text: str, target: str) -> list[list[str]]:
    """Return the trimmed rows that are not empty, from the header that names the target on."""
    for separator in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True
        )
        rows: list[list[str]] = []
        for line in reader:
            row = [cell.strip() for cell in line]
            if rows and any(row):
                if len(row) < len(rows[0]) or any(row[len(rows[0]) :]):
                    raise ValueError(
                        f"Line {reader.line_num} has {len(row)} fields, and the header has "
                        f"{len(rows[0])}. Mend or remove it."
                    )
                if row == rows[0]:
                    raise ValueError(f"Line {reader.line_num} repeats the header. Remove it.")
                rows.append(row[: len(rows[0])])
            elif target.casefold() in map(str.casefold, row) and sum(map(bool, row)) > 1:
                if target not in row:
                    row = [target if name.casefold() == target.casefold() else name for name in row]
                rows.append(row[: max(j for j, name in enumerate(row) if name) + 1])
        if rows:
            return rows
    raise ValueError(f"No line of the file is a header with a column called {target!r}.")


def decimal_mark(rows: list[list[str]]) -> str:
    """Tell points from commas by the whole file, since 1,234 alone could be either."""
    cells = {cell for row in rows for cell in row}
    points, commas = (
        sorted(cell for cell in cells if re.fullmatch(rf"[+-]?\d*[{mark}]\d+([eE][+-]?\d+)?", cell))
        for mark in ".,"
    )
    if not commas:
        return "."
    if points or all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
        raise ValueError(
            f"The comma in {commas[0]!r} may mark decimals or thousands. "
            "Give the decimal mark, with --decimal , or --decimal ."
        )
    return ","


def read_table(path: Path, target: str, encoding: str | None, decimal: str | None) -> pd.DataFrame:
    """Read the file as a spreadsheet may have saved it, or say what is ambiguous."""
    rows = find_table(decode(path.read_bytes(), encoding), target)
    repeated = [name for name, count in Counter(rows[0]).items() if name and count > 1]
    if repeated:
        raise ValueError(f"Two columns are called {repeated[0]!r}. Rename one.")
    clean = io.StringIO()
    csv.writer(clean).writerows(rows)
    clean.seek(0)
    table = pd.read_csv(
        clean,
        decimal=decimal or decimal_mark(rows[1:]),
        thousands={".": ",", ",": "."}.get(decimal),
        na_values=MISSING,
        keep_default_na=False,
    )
    return table.loc[:, [bool(name) for name in rows[0]]]  # a column with no name numbers the rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="the file, with a sample in each row")
    parser.add_argument("target", help="the name of the target's column")
    parser.add_argument("--output", type=Path, default=Path("summary.csv"), help="%(default)s")
    parser.add_argument("--alpha", type=float, default=0.05, help="the FDR level: %(default)s")
    parser.add_argument("--encoding", help="if the file marks none and is not UTF-8")
    parser.add_argument("--decimal", choices=[".", ","], help="if the file leaves it unclear")
    options = parser.parse_args()
    try:
        if options.output.exists() and options.output.samefile(options.path):
            raise ValueError("The summary would overwrite the table. Choose another --output.")
        X = read_table(options.path, options.target, options.encoding, options.decimal)
        y = X.pop(options.target)
        summary = FDRSelector(alpha=options.alpha).fit(X, y).summary()
        best = summary.head(20).to_string(float_format="{:.4g}".format)
        terminal = sys.stdout.encoding or "ascii"
        print(best.encode(terminal, "backslashreplace").decode(terminal))
        # A spreadsheet would run these names as formulas. An apostrophe keeps them text.
        summary.index = summary.index.str.replace(r"^(?=[=+\-@])", "'", regex=True)
        summary.to_csv(options.output, encoding="utf-8-sig")
    except (ValueError, LookupError, OSError, csv.Error) as error:
        sys.exit(f"{options.path}: {error}")
    print(f"{summary['rejected'].sum()} of {len(summary)} are discoveries. Saved {options.output}")


if __name__ == "__main__":
    main()
