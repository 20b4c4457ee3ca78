"""What `Permutation` recomputes for the default test."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from skfdr._limits import ADJUSTED_CATEGORIES
from skfdr._matrices import MOST_DENSE_LEVELS, Ranked, Transform, to_dense
from skfdr._study import Design, Study
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import slices
from skfdr.resampling import Permuted, Projection
from skfdr.scores._categories import category_indicators, read_codes, several_categories


def category_shares(study: Study) -> dict[int, Floats]:
    """Return, by column, each category's share of each group: a mean of codes means nothing."""
    averaging = study.X.averaging
    if averaging is None or not study.categorical.any():
        return {}
    return {
        column: averaging(category_indicators(np.nan_to_num(codes[:, [j]], nan=-1))[0])
        for columns, codes in read_codes(study, np.flatnonzero(several_categories(study)))
        for j, column in enumerate(columns)
    }


@dataclass(kw_only=True)
class StrongestForm(Projection):
    """The largest correlation among the forms of a number, or among the categories of a column."""

    ranked: Design
    categorical: Mask
    labels: pd.Index
    shares: dict[int, Floats]  # of `category_shares`
    transforms: tuple[Transform, ...] = (Ranked.normal_scores,)

    def bind(self, x: Floats, rows: Mask, columns: Ints) -> Permuted:
        bind, ranked = super().bind, Ranked(x)
        of_scores = Projection(self.ranked, self.sign, self.dtype)
        forms = [
            of_scores.bind(to_dense(transform(ranked)), rows, columns)
            for transform in self.transforms
        ]
        forms.append(bind(x, rows, columns))
        levels = {}
        for j in np.flatnonzero(self.categorical[columns]):
            shares = self.shares.get(columns[j])
            by_level = category_indicators(x[:, [j]])[0] if shares is None else shares[rows]
            if (count := by_level.shape[1]) > 2:
                ADJUSTED_CATEGORIES.check(count, f"Column {self.labels[columns[j]]!r} of X")
                levels[j] = by_level

        def statistics(batch: Ints) -> Floats:
            values = reduce(np.maximum, (form(batch) for form in forms))
            for j, by_level in levels.items():
                parts = slices(by_level.shape[1], MOST_DENSE_LEVELS)
                each = [bind(to_dense(by_level[:, part]), rows, columns)(batch) for part in parts]
                values[:, j] = np.hstack(each).max(axis=1)
            return values

        return statistics
