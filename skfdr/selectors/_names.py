"""Checking that columns are those of the fit, where scikit-learn ignores their names."""

from collections.abc import Hashable, Sequence

import pandas as pd


def refuse_other_names(before: Sequence[Hashable], now: Sequence[Hashable], owner: str) -> None:
    """Refuse as many columns of `owner` as `before`, if their names show them to be others.

    The numbers from 0 are what pandas calls unnamed columns, and text beside numbers is a change
    of notation. Those say nothing, unless the same names come in another order.
    """
    old, new = (pd.Index(names, dtype=object, tupleize_cols=False) for names in (before, now))
    if len(old) != len(new) or old.equals(new):
        return
    old_texts, new_texts = list(map(str, old)), list(map(str, new))
    if old_texts == new_texts:
        return
    reordered = sorted(old_texts) == sorted(new_texts)
    unnamed = are_positions(before) or are_positions(now)
    if not reordered and (unnamed or isinstance(old[0], str) != isinstance(new[0], str)):
        return
    place = next(j for j, text in enumerate(old_texts) if text != new_texts[j])
    raise ValueError(
        f"The columns of {owner} are {'in another order than' if reordered else 'not those'} in "
        f"the fit: column {place} is {new[place]!r}, and was {old[place]!r}. Pass the same "
        "columns, in the same order."
    )


def are_positions(names: Sequence[Hashable]) -> bool:
    """Say whether the names are 0, 1, 2 and so on."""
    return list(names) == list(range(len(names)))
