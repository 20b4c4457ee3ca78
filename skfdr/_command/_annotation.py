"""The names of features that stand in rows, and the other columns that describe them."""

import re
from collections import Counter
from typing import NamedTuple

import pandas as pd

from skfdr._command._matching import bare
from skfdr._command._options import Options
from skfdr._command._tables import IDS, Table, counts_rows, mostly_numbers, some, texts_of
from skfdr.exceptions import InputWarning, warn

_SYMBOLS = re.compile(r"(?i).*symbols?|(.*[\W_])?gene[\W_]?names?|name|genes?")
_PROSE = re.compile(r"(?i).*(descr|comment|note|function|title|sequence).*")
_PROPERTIES = re.compile(
    r"(?i)(.*[\W_])?(chr|chrom\w*|start|end|stop|strand|\w*length|len|width|gc|m/?z|rt|mass)"
    r"([\W_].*)?"
)
_DAY = r"\d\d?"
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(rf"(?i)\d{{4}}-\d\d-\d\d( 00:00:00)?|{_DAY}-{_MONTH}(-\d+)?|{_MONTH}-{_DAY}")


class Described(NamedTuple):
    """The features' unique names, the column that gave them, if any, and the other columns."""

    names: list[str]
    heading: str | None
    annotation: pd.DataFrame


def describe(table: Table, samples: list[str], options: Options) -> Described:
    """Read the columns of `table` that are not among its `samples`."""
    others = table.cells.drop(columns=samples)
    numeric = [name for name in others if mostly_numbers(others[name])]
    stems = set(map(_stem, samples))
    unlisted = [name for name in numeric if name and _stem(name) in stems]
    others = others.drop(columns=unlisted)
    if options.names is None:
        heading = _names_heading(others, numeric, table.cells.columns[0])
    else:
        heading = Table(table.source, others).heading(options.names)
    doubtful = [name for name in numeric if name != heading and not _describes(name)]
    if options.columns is not None:  # the user has chosen among them
        others = others.drop(columns=doubtful, errors="ignore")
        doubtful = [name for name in doubtful if options.columns in name]
    if doubtful:
        warn(
            f"Not tested, since they are not listed as samples: the columns {some(doubtful)}.",
            InputWarning,
        )
    texts = [""] * len(others) if heading is None else texts_of(others[heading])
    names = unique_names(texts, [f"line {line}" for line in others.index])
    if heading is not None and names == texts:
        others = others.drop(columns=heading)
    if "" in others and counts_rows(others[""]):
        others = others.drop(columns="")
    return Described(names, heading, others)


def unique_names(texts: list[str], places: list[str]) -> list[str]:
    """Add its place to a name that repeats, and let the place stand for one that is missing."""
    counts = Counter(texts)
    if repeated := [text for text, count in counts.items() if count > 1 and text]:
        warn(
            f"Several features are called {some(repeated)}. Each is tested by itself, and has its "
            "place in the file added to its name.",
            InputWarning,
        )
    if counts[""]:
        warn(f"Features without a name ({counts['']:,}) go by their line.", InputWarning)
    return [
        place if not text else f"{text} ({place})" if counts[text] > 1 else text
        for text, place in zip(texts, places, strict=True)
    ]


def symbols_heading(annotation: pd.DataFrame) -> str | None:
    """Return the column that gives the features names which people know, if there is one."""
    return next((name for name in annotation.columns if _SYMBOLS.fullmatch(name)), None)


def warn_of_dates(names: list[str]) -> None:
    """Name the few that a spreadsheet has turned into dates."""
    dates = [name for name in names if _DATE.match(name)]
    if 0 < 2 * len(dates) < len(names):
        warn(
            f"The names {some(dates)} look like dates, and are kept as they are. A spreadsheet "
            "may have made them from genes such as MARCH1 or SEPT2.",
            InputWarning,
        )


def _names_heading(others: pd.DataFrame, numeric: list[str], first: str) -> str | None:
    """Take the first column that tells the rows apart, wherever it stands."""

    def merit(name: str) -> tuple[bool, ...]:
        texts = texts_of(others[name])
        n_distinct = len(set(texts) - {""})
        return (
            2 * n_distinct > len(texts),
            name not in numeric or IDS.fullmatch(name) is not None,
            not (_PROSE.fullmatch(name) or _PROPERTIES.fullmatch(name)),
            name != "" or not counts_rows(others[name]),
            n_distinct == len(texts),
            name not in numeric or name == first,
        )

    candidates = [
        name for name in others if name not in numeric or name == first or IDS.fullmatch(name)
    ]
    return max(candidates, key=merit, default=None)


def _describes(heading: str) -> bool:
    """Say whether a heading shows that its numbers are no sample's."""
    return not heading or bool(IDS.fullmatch(heading) or _PROPERTIES.fullmatch(heading))


def _stem(name: str) -> str:
    """Return what replicates such as wt_1 and WT_2 have in common."""
    return re.sub(r"\d+", "0", bare(name))
