"""Features as terms that can be correlated with each other: normal scores, or indicators."""

import numpy as np
import pandas as pd

from skfdr._matrices import Block, Values, normal_scores, to_dense
from skfdr._study import Study
from skfdr._typing import Array, Floats, Ints, Mask

# The rarer categories of a column count as one. Each has too few rows to show a relation between
# columns, and would cost as much as a feature.
MOST_LEVELS = 32


def read_normal_terms(study: Study, columns: Ints) -> tuple[Array, Ints]:
    """Return the standardised terms as rows, and the feature of each."""
    categorical = study.categorical  # without the study, which a cluster must not be sent

    def read(block: Block) -> tuple[Array, Ints]:
        terms, owners = normal_terms(Block(block.dense()), categorical[block.columns])
        return standardised(to_dense(terms)).T.astype(np.float32, order="C"), block.columns[owners]

    parts = study.X.map_blocks(read, study.workers, columns, dense=True)
    return np.concatenate([z for z, _ in parts]), np.concatenate([owners for _, owners in parts])


def normal_terms(block: Block, categorical: Mask) -> tuple[Values, Ints]:
    """Return terms, to multiply, NaN where values are missing, and the column that each is from.

    Numbers give their normal scores, and three or more categories an indicator each.
    """
    scores, columns = normal_scores(block).values, np.arange(block.n_columns)
    if not categorical.any():
        return scores, columns
    terms = np.split(to_dense(scores), len(columns), axis=1)
    for j in np.flatnonzero(categorical):
        terms[j] = _category_terms(terms[j][:, 0])
    return np.hstack(terms), np.repeat(columns, [of_column.shape[1] for of_column in terms])


def _category_terms(values: Floats) -> Floats:
    codes = codes_by_size(values, MOST_LEVELS)
    if codes.max() < 2:
        return values[:, np.newaxis]
    terms: Floats = np.eye(codes.max() + 1)[codes]
    terms[codes < 0] = np.nan
    return terms


def codes_by_size(values: Floats, most: int) -> Ints:
    """Number the categories from the largest down, with the rarest as one, and -1 for missing."""
    codes, _ = pd.factorize(values)  # as they first appear, so that their names have no say
    by_size = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")
    places = np.minimum(np.argsort(by_size), most - 1)
    return np.asarray(np.append(places, -1)[codes])


def standardised(x: Floats) -> Floats:
    """Give each column a mean of 0 and a mean square of 1. Missing values take the mean."""
    present = ~np.isnan(x)
    x = np.where(present, x - np.fmin.reduce(x), 0)  # so that a constant is exactly 0
    x = np.where(present, x - x.sum(axis=0) / present.sum(axis=0), 0)
    size = np.sqrt(np.mean(x * x, axis=0))
    return np.asarray(x / np.where(size > 0, size, 1))
