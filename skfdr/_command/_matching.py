"""Matching a table of features with a table of samples, by the samples' names."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain, product
from math import ceil
from typing import NamedTuple
from unicodedata import normalize

import pandas as pd

from skfdr._command._tables import (
    IDS,
    Table,
    as_in_file,
    counts_rows,
    mostly_numbers,
    some,
    texts_of,
)
from skfdr.exceptions import InputWarning, listed, warn

_ROWS_TO_GLANCE_AT = 20
_EXAMPLES = 3
_LEADING_COLUMNS = 2  # names that are numbers stand first, or after the numbers of the rows
_FAR_MORE = 10  # times the listed samples; so many rows are features, if the header fits
_PROBES = 10  # names, each of which is sought within the other table's
_AROUND_A_NAME = re.compile(r"^.*[/\\](?=.*\.bam$)|(\.sorted)?\.bam$|^x(?=\d)")  # R adds the X
_PIECE = re.compile(r"\d+|[^\W\d_]+|\+")


def caseless(name: str) -> str:
    """Drop what only the letter case tells apart."""
    return normalize("NFKC", name).casefold()


def bare(name: str) -> str:
    """Drop what programs change in a name: its case, punctuation, leading zeros and folder."""
    pieces = _PIECE.findall(_AROUND_A_NAME.sub("", caseless(name)))
    return " ".join(piece.lstrip("0") or "0" for piece in pieces) or name


class Names:
    """What may be the names of the samples: a column, or the header if `heading` is None.

    `pattern` shows what has been taken off around each name, such as "/runs/*.bam".
    """

    def __init__(self, heading: str | None, texts: list[str], pattern: str = "") -> None:
        self.heading, self.texts, self.pattern = heading, texts, pattern

    def trimmed(self, short: "Names") -> Iterator["Names"]:
        """Yield these names without each prefix and suffix that stand around most of `short`.

        The numbers in a prefix or a suffix may differ from name to name, as a lane's does.
        """
        patterns = {}
        for probe in filter(None, short.texts[:: ceil(len(short.texts) / _PROBES)]):
            whole = re.compile(rf"(?<!\d(?=\d)){re.escape(probe)}(?!(?<=\d)\d)")  # s1, not s10
            for pieces in (whole.split(text) for text in self.texts if probe in text):
                first, *others = (re.sub(r"\d+", r"\\d+", re.escape(own)) for own in pieces)
                if others and any(pieces):
                    patterns[first + "(.+?)" + r"(?:\1)".join(others)] = "*".join(pieces)
        wanted, n_fewer = set(short.texts), min(len(self.texts), len(short.texts))
        for pattern, example in patterns.items():
            found = map(re.compile(pattern).fullmatch, self.texts)
            texts = [own[1] if own else text for own, text in zip(found, self.texts, strict=True)]
            if len(wanted.intersection(texts) - set(self.texts)) > max(n_fewer / 2, 1):
                yield Names(self.heading, texts, example)

    @cached_property
    def keys(self) -> set[str]:
        return set(map(bare, set(self.texts) - {""}))

    @cached_property
    def may_be_row_numbers(self) -> bool:
        """Whether these are whole numbers under no heading, as R and pandas number the rows."""
        return self.heading == "" and all(map(str.isdecimal, self.texts))

    @cached_property
    def are_labels(self) -> bool:
        """Whether the typical name repeats, as a class does."""
        texts = list(filter(None, self.texts))
        return 2 * len(set(map(caseless, set(texts)))) <= len(texts)

    @property
    def are_distinct_words(self) -> bool:
        return len(set(self.texts)) == len(self.texts) and not self.may_be_measurements

    @cached_property
    def may_be_measurements(self) -> bool:
        return self.heading is not None and mostly_numbers(self.texts)


class Merit(NamedTuple):
    """What speaks for a reading, from the weightiest on."""

    most_match: bool
    by_names: bool  # row numbers match by accident
    by_words: bool  # and so may any running numbers
    n_shared: int
    n_exact: int
    same_heading: bool


class Reading(NamedTuple):
    """A way to match: names in the table of features, and a column of the samples' table."""

    names: Names
    listed: Names

    @property
    def across(self) -> bool:
        """Whether the samples are in the header, and so the features in rows."""
        return self.names.heading is None

    @property
    def matched(self) -> tuple[bool, ...]:
        """Which of the names are listed."""
        return tuple(bare(name) in self.listed.keys for name in self.names.texts)

    @property
    def by_row_numbers(self) -> bool:
        return self.names.may_be_row_numbers or self.listed.may_be_row_numbers

    @property
    def may_be_by_accident(self) -> bool:
        """Whether the list is of numbers, under a heading that does not call them names."""
        return self.listed.may_be_measurements and not IDS.fullmatch(self.listed.heading or "")

    def merit(self) -> Merit | None:
        """Return the merit, or None if the two tables share too few names to match at all."""
        names, listed = self
        n_shared = len(names.keys & listed.keys)
        lengths = len(names.texts), len(listed.texts)
        if n_shared < 2 or names.are_labels or listed.are_labels:
            return None
        # Two columns of numbers share a few by accident.
        doubtful = self.by_row_numbers or (
            names.may_be_measurements and names.heading != listed.heading
        )
        if doubtful and 2 * n_shared <= sum(lengths) - n_shared:
            return None
        return Merit(
            2 * n_shared > min(lengths),
            not self.by_row_numbers,
            not listed.may_be_measurements,
            n_shared,
            len(set(names.texts) & set(listed.texts)),
            names.heading == listed.heading,
        )


def best_readings(table: Table, samples: Table, chosen: str = "") -> list[Reading]:
    """Return the readings in which the two tables agree best; none if they do not.

    In the header, only the headings that hold the text `chosen` count.
    """
    listings = _columns(samples.cells, samples.cells.columns)
    header = Names(None, [as_in_file(name) if chosen in name else "" for name in table.cells])
    lists = _most_like_names(listings)
    is_tall = len(table.cells) > _FAR_MORE * len(samples.cells)
    header_fits = any(len(own.keys) > 1 and own.keys <= header.keys for own in lists)
    columns = [] if is_tall and header_fits else _columns(table.cells, samples.cells.columns)
    if any(own.are_distinct_words for own in columns):  # if those do not match, nothing should
        columns = [own for own in columns if not own.may_be_row_numbers]
    readings = [Reading(names, listing) for names in [header, *columns] for listing in listings]
    merits = {reading: merit for reading in readings if (merit := reading.merit())}
    best = max(merits.values(), default=None)
    found = [reading for reading, merit in merits.items() if merit == best]
    most_match = best is not None and best.most_match
    if most_match and not found[0].may_be_by_accident:
        return found
    trimmed = []
    for names, listing in product([header, *_most_like_names(columns)], lists):
        trimmed += [Reading(own, listing) for own in names.trimmed(listing)]
        trimmed += [Reading(names, own) for own in listing.trimmed(names)]
    if is_tall:  # numbered features fit numbered samples too
        trimmed = [own for own in trimmed if own.across] or trimmed
    exact = [own for own in trimmed if own.names.pattern.strip("* _.") == chosen.strip()]
    trimmed = exact if chosen and exact else trimmed
    if most_match:  # `match` refuses readings that disagree
        rivals = [own for own in trimmed if own.across == found[0].across]
        for own, merit in merits.items():
            if own.names is found[0].names and merit.most_match and not own.may_be_by_accident:
                rivals.append(own)
        return found + rivals
    return trimmed or found


def _most_like_names(columns: list[Names]) -> list[Names]:
    """Return the columns of distinct words or, if there is none, the first that has a heading."""
    words = [own for own in columns if own.are_distinct_words]
    return words or [own for own in columns if own.heading and not own.are_labels][:1]


def _columns(cells: pd.DataFrame, expected: pd.Index) -> list[Names]:
    """Return the columns that may hold names: the first, those of words, and those expected."""
    head = cells.head(_ROWS_TO_GLANCE_AT).to_numpy(object)
    return [
        Names(name, texts_of(cells[name]))
        for j, name in enumerate(cells.columns)
        if j < _LEADING_COLUMNS or name in expected or not mostly_numbers(head[:, j])
    ]


def match(table: Table, samples: Table, chosen: str = "") -> tuple[Reading, dict[int, int]]:
    """Return the reading, and for each sample's place in `samples` its place in `table`."""
    if not any(chosen in name for name in table.cells):
        raise table.fault(
            f"No heading holds {chosen!r}. Give --columns a part of one, in the same letter case: "
            f"{some(table.cells.columns)}."
        )
    readings = best_readings(table, samples, chosen)
    if not readings:
        raise table.fault(
            f"Neither its header ({some(table.cells.columns)}) nor a column ({_examples(table)}) "
            f"holds the names of the samples in {samples.source}, such as {_examples(samples)}. "
            "Give the samples the same names in both. If it has a row for each sample and "
            "feature, add --long."
        )
    blocks = {own.matched: own.names.pattern for own in readings if own.across}
    if len(patterns := set(blocks.values())) > 1:
        raise table.fault(
            f"Each sample has several columns: {some(sorted(patterns))}. Choose with --columns, "
            "followed by a text that only the wanted headings hold."
        )
    best, *others = readings
    places = _places(best, table, samples)
    for other in others:  # which may match fewer samples, but none differently
        if other.across != best.across or _places(other, table, samples).items() - places.items():
            ways = dict.fromkeys(own.names.pattern or own.listed.heading for own in (best, other))
            raise table.fault(
                f"It matches {samples.source} in two ways, by {some(ways)}. "
                "Spell the names the same in both, and so that nothing else fits, as S1 and S2 do."
            )
    _warn_of_doubts(best, places, table, samples)
    return best, places


def _examples(table: Table) -> str:
    columns = _columns(table.cells, pd.Index([]))
    return some([*_most_like_names(columns), *columns][0].texts)


def _places(reading: Reading, table: Table, samples: Table) -> dict[int, int]:
    """Match names that are equal, and then those that are alike in only one way."""
    names, listing = reading.names.texts, reading.listed.texts
    shared = reading.names.keys & reading.listed.keys
    for own, texts in (table, names), (samples, listing):
        counts = Counter(text for text in texts if bare(text) in shared)
        if twice := [text for text, count in counts.items() if count > 1]:
            choose = ", or choose with --columns" if own is table and reading.across else ""
            raise own.fault(f"It lists {some(twice)} twice. Keep one for each sample{choose}.")
    places: dict[int, int] = {}
    for key in str, caseless, bare:
        here, there = _unique(names, key), _unique(listing, key)
        places = {there[own]: here[own] for own in here.keys() & there.keys()} | places
    if alike := _too_alike(names, listing, places):
        raise table.fault(
            f"The names {some(alike)}, here and in {samples.source}, are too alike to tell "
            "which is which. Spell each sample the same in both."
        )
    return dict(sorted(places.items()))


def _too_alike(names: list[str], listing: list[str], places: dict[int, int]) -> list[str]:
    """Return a name that is left without a match, and those that it may have been meant for."""

    def key(name: str) -> str:
        return bare(name.replace("+", " "))  # R makes "GFP." of both GFP+ and GFP-

    pairs = [(names[j], listing[i]) for i, j in places.items()]
    sure = {name for pair in pairs if caseless(pair[0]) == caseless(pair[1]) for name in pair}
    unsure = set(map(key, set(names) - sure)) & set(map(key, set(listing) - sure))
    matched = {"", *chain(*pairs)}
    for name in [*listing, *names]:
        if name not in matched and key(name) in unsure:
            return [own for own in dict.fromkeys([*listing, *names]) if key(own) == key(name)]
    return []


def _unique(names: list[str], key: Callable[[str], str]) -> dict[str, int]:
    """Return the place of each name whose key no other has."""
    keys = list(map(key, names))
    counts = Counter(keys)
    return {own: place for place, own in enumerate(keys) if own and counts[own] == 1}


def _warn_of_doubts(reading: Reading, places: dict[int, int], table: Table, samples: Table) -> None:
    names, listing = reading.names.texts, reading.listed.texts
    if reading.by_row_numbers:
        warn("The samples were matched by a column of numbers that has no name.", InputWarning)
    elif reading.may_be_by_accident and counts_rows(listing):
        columns = _columns(samples.cells, pd.Index([]))
        if words := [own.heading for own in columns if own.are_distinct_words]:
            warn(
                f"The samples were matched by the running numbers in {reading.listed.heading!r}, "
                f"and not by {words[0]!r}. If those only count the rows of {samples.source}, the "
                "result is wrong: give the samples the same names in both tables.",
                InputWarning,
            )
    if pattern := reading.names.pattern or reading.listed.pattern:
        warn(f"The samples were matched by the part * of names like {pattern!r}.", InputWarning)
    alike = [f"{names[j]!r} = {listing[i]!r}" for i, j in places.items() if names[j] != listing[i]]
    if alike:
        warn(
            f"The names of {len(alike):,} of the samples are spelt in two ways, and were matched "
            f"all the same, as in {listed(alike[:_EXAMPLES])}.",
            InputWarning,
        )
    matched = set(places.values())
    lone = {samples: [name for i, name in enumerate(listing) if i not in places]}
    if not reading.across:  # a header holds more than samples
        lone[table] = [name for j, name in enumerate(names) if j not in matched]
    for own, left_out in lone.items():
        if left_out:
            warn(f"Left out, since only {own.source} has them: {some(left_out)}.", InputWarning)
