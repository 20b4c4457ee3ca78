"""What the table of samples says: which to keep, and their target, covariates and groups."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfdr._command._numbers import as_labels, as_number, as_numbers
from skfdr._command._options import Options
from skfdr._command._tables import Table, look_up, some, texts_of
from skfdr._typing import Mask
from skfdr.exceptions import InputWarning, warn

_LARGEST_WHOLE = 2**53  # past this, a float no longer holds every whole number
_SEEN = re.compile(r"(?i)1(\.0+|:.*)?|t(rue)?|y(es)?|event|dead|died|death|deceased")
_UNSEEN = re.compile(r"(?i)0(\.0+|:.*)?|f(alse)?|no?|censored|alive|living")


class Design(NamedTuple):
    """The columns that the options name, under the headings that the file has."""

    target: pd.Series
    covariates: pd.DataFrame | None
    groups: pd.Series | None
    event: pd.Series | None
    differs_by: pd.Series | None


def chosen_samples(samples: Table, options: Options) -> Mask:
    """Say which rows meet every condition of --where."""
    chosen = np.ones(len(samples.cells), bool)
    for name, text in options.where:
        cells = np.array(texts_of(samples.cells[samples.heading(name)]), object)
        known = sorted(set(cells))
        if text == "*" and text not in known:
            chosen &= [not options.spelling_of_samples.is_missing(cell) for cell in cells]
            continue
        wanted = set()
        for value in [text] if look_up(text, known) else text.split(","):
            equal = [own for own in known if as_number(own) == as_number(value.strip())]
            if (found := look_up(value, known)) is None and len(equal) != 1:
                raise samples.fault(
                    f"No sample has {value!r} in {name!r}. Give --where one of {some(known)}."
                )
            wanted.add(equal[0] if found is None else found)
        chosen &= [cell in wanted for cell in cells]
    if not chosen.any():
        raise samples.fault("No sample meets all the conditions. Leave some of --where out.")
    return chosen


def read_design(samples: Table, options: Options) -> Design:
    """Read the columns that the options name, from a table with a row for each sample."""
    headings = [samples.heading(name) for name in options.design]
    for heading in headings:
        if heading == headings[0] and headings.count(heading) > 1:
            raise samples.fault(f"{heading!r} is the target, so no other option can name it.")
        missing = [options.spelling_of_samples.is_missing(cell) for cell in samples.cells[heading]]
        if any(missing):
            first, *others = samples.cells.index[missing].tolist()
            more = f", nor has line {some(others)}" if others else ""
            raise samples.fault(
                f"Line {first} has no value in column {heading!r}{more}. "
                f"Fill it in, or leave such samples out with --where {f'{heading}=*'!r}."
            )

    def labels(name: str | None) -> pd.Series | None:  # as numbers, 1.1 and 1.10 would be one
        if name is None:
            return None
        return as_labels(samples.cells[samples.heading(name)]).reset_index(drop=True)

    def amounts(name: str, cure: str) -> pd.Series:
        cells = samples.cells[[samples.heading(name)]]
        values = as_numbers(replace(samples, cells=cells), options.spelling_of_samples, cure)
        return _plain(values.iloc[:, 0]).reset_index(drop=True)

    covariates = {
        samples.heading(name): amounts(name, "name it in --batches") for name in options.covariates
    }
    for name, own in covariates.items():
        if own.dtype != "category" and 2 < own.nunique() <= len(own) / 2:
            warn(
                f"{name!r} is adjusted for as an amount. If it holds labels, use --batches.",
                InputWarning,
            )
    covariates |= {samples.heading(name): labels(name) for name in options.batches}
    if options.wants_classes:
        target = labels(options.target)
    else:
        target = amounts(options.target, "use --target-as classes")
    event = labels(options.event)
    return Design(
        target,
        pd.DataFrame(covariates) if covariates else None,
        labels(options.groups),
        None if event is None else _were_seen(event, target, samples),
        labels(options.differs_by),
    )


def _plain(column: pd.Series) -> pd.Series:
    """Make labels text and whole numbers integers, so that a class is called 1 and not 1.0."""
    if column.dtype.kind not in "iuf":
        return as_labels(column)
    is_whole = (column % 1 == 0) & (column.abs() < _LARGEST_WHOLE)
    return column.astype(int if is_whole.all() else float)


def _were_seen(event: pd.Series, time: pd.Series, samples: Table) -> pd.Series:
    """Read a column of events. 1 and 2 are refused, since either is used for the event."""
    if time.dtype == "category":
        raise samples.fault(f"With --event, the target must be a time. {time.name!r} holds labels.")
    labels = event.cat.categories
    if not all(_SEEN.fullmatch(label) or _UNSEEN.fullmatch(label) for label in labels):
        raise samples.fault(
            f"{event.name!r} holds {some(labels)}. For --event, write 1 or yes where the event was "
            "seen, and 0 or no where it was not."
        )
    if "cens" in event.name.casefold():
        warn(f"In {event.name!r}, 1 or yes is read as an event, and not as censored.", InputWarning)
    return event.isin(list(filter(_SEEN.fullmatch, labels)))
