"""Plain functions ``(X, y) -> (scores, pvalues)`` as tests."""

import sys
from collections.abc import Callable, Iterator
from typing import Any, get_args

import numpy as np
from scipy import sparse
from sklearn import feature_selection

from skfdr._typing import Array, Floats, Ints
from skfdr.data._design import missing_patterns
from skfdr.data._matrix import TILE_CELLS, Tile, entry_columns
from skfdr.data._study import Study
from skfdr.data._target import Kind, Target, read_target
from skfdr.resampling._statistics import Statistic
from skfdr.scores._base import Result, Score
from skfdr.scores._linear import Anova, Pearson
from skfdr.scores._table import SCORES

ScoreFunc = str | Score | Callable[..., Any]


def get_score(score_func: ScoreFunc) -> Score:
    """Return the test that a `score_func` argument stands for."""
    if isinstance(score_func, Score):
        return score_func
    if isinstance(score_func, str) and score_func.lower() in SCORES:
        return SCORES[score_func.lower()]()
    if isinstance(score_func, type) and issubclass(score_func, Score):
        raise ValueError(f"score_func is a class. Pass an object: {score_func.__name__}().")
    if not callable(score_func):
        raise ValueError(
            f"score_func must be a callable or one of {', '.join(map(repr, SCORES))}; "
            f"got {score_func!r}."
        )
    return Function(score_func)


class Function(Score):
    """A user's function. It is given a float64 copy of `X`, without the missing values."""

    columnwise = False

    def __init__(self, func: Callable[..., Any], *, needs_pvalues: bool = True) -> None:
        self.func = func
        self.needs_pvalues = needs_pvalues

    def __repr__(self) -> str:
        return getattr(self.func, "__name__", repr(self.func))

    @property
    def equivalent(self) -> Score | None:
        """Our own form of scikit-learn's F tests, which lose all their digits to an offset."""
        if self.func is feature_selection.f_classif:
            return Anova()
        return Pearson() if self.func is feature_selection.f_regression else None

    @property
    def takes(self) -> frozenset[str]:  # type: ignore[override]
        """What a function of `X` and `y` alone can honour."""
        return Score.takes if self.equivalent is None else self.equivalent.takes

    def read_target(self, column: Any, name: str) -> Target:
        if self.equivalent is not None:
            return read_target(column, name, self.equivalent.targets, repr(self))
        if self.func in (feature_selection.chi2, feature_selection.mutual_info_classif):
            return read_target(column, name, ("classes",), repr(self))
        return read_target(column, name, get_args(Kind), repr(self), quiet=True)

    def test(self, study: Study) -> Result:
        no_effects = np.full(study.X.shape[1], np.nan)
        if self.equivalent is not None:
            return self.equivalent.test(study)._replace(effect_sizes=no_effects)
        y = study.target.given
        parts = study.X.map_columns(
            lambda tile, index: self._test_tile(tile, y, index),
            study.workers,
            as_stored=True,
            # The function may look at all the features together, so it gets all that fit.
            cells=sys.maxsize if study.X.in_memory else 32 * TILE_CELLS,
        )
        scores, pvalues = np.hstack(parts)
        return Result(scores, pvalues, no_effects)

    def permutable(self, study: Study) -> Statistic:
        if self.equivalent is not None:
            return self.equivalent.permutable(study)
        return super().permutable(study)

    def _test_tile(self, tile: Tile, y: Array, index: Ints) -> Floats:
        found = np.full((2, tile.shape[1]), np.nan)
        for rows, columns in _complete_parts(tile):
            x = tile[:, columns][rows].astype(np.float64, copy=False)
            varies = _varies(x)
            if varies.any() and (y[rows] != y[rows[0]]).any():
                found[:, columns] = np.where(varies, self._call(x, y[rows]), np.nan)
        bad = (found[1] < 0) | (found[1] > 1)
        if bad.any():
            raise ValueError(
                f"{self!r} returned the p-value {found[1][bad][0]} for column {index[bad][0]}. "
                "It must return (scores, pvalues), in that order, with p-values from 0 to 1."
            )
        return found

    def _call(self, x: Tile, y: Array) -> Floats:
        out = self.func(x, y)
        if hasattr(out, "statistic") and hasattr(out, "pvalue"):
            out = out.statistic, out.pvalue
        if not (isinstance(out, tuple | list) and len(out) == 2 and np.ndim(out[0]) > 0):
            out = out, None
        if out[1] is None and self.needs_pvalues:
            raise ValueError(
                f"{self!r} returned no p-values; it must return (scores, pvalues), one of each "
                f"per feature. To get p-values for its scores, use Permutation({self!r})."
            )
        found = np.full((2, x.shape[1]), np.nan)
        for row, name, values in zip(found, ("scores", "p-values"), out, strict=True):
            if values is None:
                continue
            values = np.ma.asarray(values, dtype=np.float64).filled(np.nan)
            if np.squeeze(values).shape != np.squeeze(row).shape:
                raise ValueError(
                    f"{self!r} returned {name} of shape {values.shape} for {len(row)} features. "
                    "Their length must be the number of features."
                )
            row[:] = np.ravel(values)
        return found


def _complete_parts(tile: Tile) -> Iterator[tuple[Ints, Ints]]:
    """Yield ``rows, columns`` of the parts of a tile that are free of NaN."""
    if not sparse.issparse(tile):
        for rows, columns in missing_patterns(np.isnan(tile)):
            yield np.flatnonzero(rows), columns
        return
    every_row = np.arange(tile.shape[0])
    gappy = np.unique(entry_columns(tile)[np.isnan(tile.data)])
    if len(gappy) < tile.shape[1]:
        yield every_row, np.setdiff1d(np.arange(tile.shape[1]), gappy)
    for column in gappy.reshape(-1, 1):
        present = ~np.isnan(tile[:, column].toarray()[:, 0])
        if present.any():
            yield every_row[present], column


def _varies(x: Tile) -> Array:
    differs = x.max(axis=0) != x.min(axis=0)
    return np.ravel(differs.toarray() if sparse.issparse(differs) else differs)
