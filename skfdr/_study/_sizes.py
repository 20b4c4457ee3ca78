"""Cutting a large fit into pieces that fit in memory, and refusing one that is too large."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from skfdr._limits import CLASS_SUMS, KEPT_SUMS
from skfdr._matrices import Columns, slices_by_size
from skfdr._study._study import Study
from skfdr._typing import Ints
from skfdr._workers import slices

_BATCH_CELLS = 2**23  # rows and sums of the targets that share a read of X: up to 100 bytes each
_BLOCK_SUMS = 2**19  # of each power; they and their temporaries then stay near the cache
_MANY_SUMS = 2**16  # with fewer, empty columns cost too little to be worth leaving out


def n_sums(studies: list[Study]) -> int:
    """Count the sums of each power: for all the rows, and for each class or the target's terms."""
    return sum(study.X.shape[1] * (1 + (study.target.n_classes or 2)) for study in studies)


def keeps_sums(studies: list[Study]) -> bool:
    """Say whether the `moments` of all these studies may be held at once."""
    return n_sums(studies) <= KEPT_SUMS.most


def check_sums(studies: list[Study]) -> None:
    """Refuse far more sums than `X` has values."""
    count = sum(study.X.shape[1] * study.target.n_classes for study in studies)
    if count > len(studies) * studies[0].X.origin.n_stored:
        CLASS_SUMS.check(count, "This fit")


def in_batches(studies: list[Study]) -> Iterator[list[Study]]:
    """Yield the studies that are to share a read of `X`."""
    sizes = np.array([study.X.origin.shape[0] + n_sums([study]) for study in studies])
    # A study holds on to its design and its sums, and a copy of it takes them away with it.
    hold = len(studies) == 1 or (keeps_sums(studies) and not studies[0].adjusted)
    for part in slices_by_size(sizes, _BATCH_CELLS):
        yield [study if hold else replace(study) for study in studies[part]]


def block_width(n_classes: int) -> int:
    """Return the number of features whose sums by class make a block."""
    return _BLOCK_SUMS // (1 + n_classes)


def in_blocks(study: Study) -> Iterator[Study]:
    """Yield the study or, if its sums are too many to hold, those of consecutive features."""
    if keeps_sums([study]):
        yield study
        return
    for part in slices(study.X.shape[1], block_width(study.target.n_classes)):
        yield study.of_columns(np.arange(part.start, part.stop))


def worth_testing(studies: list[Study]) -> Ints | None:
    """Return the columns that store values and one that does not, or None unless most do not."""
    filled = studies[0].X.origin.may_hold_values()
    if n_sums(studies) <= _MANY_SUMS or 2 * np.count_nonzero(filled) > len(filled):
        return None
    return np.union1d(np.flatnonzero(filled), filled.argmin())


def narrowed(studies: list[Study], columns: Ints) -> list[Study]:
    """Return the studies of some features, with their other views. A shared `X` stays shared."""
    view, categorical = cache(partial(Columns, columns=columns)), studies[0].categorical[columns]

    def narrow(study: Study) -> Study:
        checks = tuple(own._replace(studies=list(map(narrow, own.studies))) for own in study.checks)
        between = study.between and study.between._replace(study=narrow(study.between.study))
        X = view(study.X)
        return replace(study, X=X, categorical=categorical, checks=checks, between=between)

    return list(map(narrow, studies))
