"""Features of any kind as numbers that can be multiplied with each other."""

import numpy as np
import pandas as pd

from skfdr._matrices import Ranked, Tile, to_dense
from skfdr._typing import Floats, Ints, Mask

# The rarer categories of a column count as one. Each has too few rows to show a relation between
# columns, and would cost as much as a feature.
MOST_LEVELS = 32


def normal_terms(tile: Tile, categorical: Mask) -> tuple[Tile, Ints]:
    """Return terms, NaN in the gaps, and the ascending columns of `tile` that they come from.

    Numbers give their normal scores, and three or more categories an indicator each.
    """
    scores, columns = Ranked(tile).normal_scores(), np.arange(tile.shape[1])
    if not categorical.any():
        return scores, columns
    terms = np.split(to_dense(scores), len(columns), axis=1)
    for j in np.flatnonzero(categorical):
        terms[j] = _indicators(terms[j][:, 0])
    return np.hstack(terms), np.repeat(columns, [of_column.shape[1] for of_column in terms])


def _indicators(values: Floats) -> Floats:
    # Numbered as they first appear, so that their names have no say in which count as rare.
    codes, levels = pd.factorize(values)
    if len(levels) <= 2:
        return values[:, np.newaxis]
    by_size = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")
    places = np.minimum(np.argsort(by_size), MOST_LEVELS - 1)
    indicators: Floats = np.eye(places.max() + 1)[places[codes]]
    indicators[codes < 0] = np.nan
    return indicators
