"""Cutting a large fit into pieces that fit in memory, and refusing one that is too large."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from skfdr._limits import CLASS_SUMS, KEPT_SUMS
from skfdr._matrices import Columns, Matrix, slices_by_size
from skfdr._study._study import Study
from skfdr._typing import Ints
from skfdr._workers import slices

_BATCH_BYTES = 2**29  # for the targets that share a read of X
# What a test takes for each row or sum, each value of the covariates, and each group mean.
_BYTES_BY_KIND = 80, 24, 8
_MOST_MEANS = 2**23  # more are not held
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
    plain = not any(study.adjusted or study.X.averaging for study in studies)
    hold = len(studies) == 1 or (plain and keeps_sums(studies))
    for part in slices_by_size(np.array(list(map(_bytes_to_test, studies))), _BATCH_BYTES):
        # A study holds on to its design, sums and means, and a copy takes them away with it.
        yield studies[part] if hold else _on(studies[part], lambda X: copy(X) if X.averaging else X)


def _bytes_to_test(study: Study) -> int:
    terms, n_rows = study.covariates, study.X.origin.shape[0]
    of_terms = 0 if terms is None else terms.size + terms.shape[1] ** 2
    of_means = min(study.X.n_stored, _MOST_MEANS) if study.X.averaging else 0
    return int(np.dot(_BYTES_BY_KIND, [n_rows + n_sums([study]), of_terms, of_means]))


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
    """Return the studies of some features."""
    categorical = studies[0].categorical[columns]
    return _on(studies, partial(Columns, columns=columns), categorical=categorical)


def _on(studies: list[Study], view: Callable[[Matrix], Matrix], **fields: Any) -> list[Study]:
    """Copy the studies and their other views, with a `view` of `X`. A shared one stays shared."""
    view = cache(view)

    def moved(study: Study) -> Study:
        checks = tuple(own._replace(studies=list(map(moved, own.studies))) for own in study.checks)
        between = study.between and study.between._replace(study=moved(study.between.study))
        return replace(study, X=view(study.X), checks=checks, between=between, **fields)

    return list(map(moved, studies))
