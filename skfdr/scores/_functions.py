"""Plain functions ``(X, y) -> (scores, pvalues)`` as tests."""

import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import feature_selection

from skfdr._inputs import Column, read_target
from skfdr._matrices import Block, Values, block_size, is_sparse
from skfdr._study import TIE, Given, Kind, Study, Target, missing_patterns
from skfdr._typing import Array, Floats, Ints
from skfdr.resampling import Recomputed, Statistic
from skfdr.scores._base import SCORES, Score
from skfdr.scores._linear import Anova, Pearson
from skfdr.scores._result import Result, obstacles_of_values

ScoreFunc = str | Score | Callable[..., Any]

_OUTPUTS = ("scores", "p-values", "effect sizes")
# In multiples of the block size: what a function of single columns gets of a matrix on disk, and
# the matrix that it gets whole, since 128 MB are not worth a trial to avoid.
_AT_ONCE, _ALWAYS_WHOLE = 32, 128


def get_score(score_func: ScoreFunc) -> Score:
    """Return the test that a `score_func` argument stands for."""
    if isinstance(score_func, Score):
        if type(score_func).test is not Score.test:
            return score_func
        if type(score_func).__call__ is Score.__call__:
            raise ValueError(
                f"{score_func!r} must define __call__(X, y), to return (scores, pvalues)."
            )
        return Function(score_func)
    if isinstance(score_func, str) and score_func.lower() in SCORES:
        return get_score(SCORES[score_func.lower()]())
    if isinstance(score_func, type) and issubclass(score_func, Score):
        raise ValueError(f"score_func is a class. Pass an object: {score_func.__name__}().")
    if hasattr(score_func, "predict") and not callable(score_func):
        raise ValueError(
            f"score_func is a model. To keep what it relies on, pass Importance({score_func!r}), "
            "from skfdr.scores."
        )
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
        """What the function names among its parameters, or else what needs nothing of it."""
        if self.equivalent is not None:
            return self.equivalent.takes
        takes = {"groups as given"} if "groups" in self._named else set(Score.takes)
        return frozenset(takes | (self._named & {"covariates"}))

    @property
    def skips_empty(self) -> bool:
        return self.equivalent is not None

    @cached_property
    def _named(self) -> set[str]:
        try:
            parameters = inspect.signature(self.func).parameters
        except ValueError:  # compiled functions may have none to show
            return set()
        return {"covariates", "groups"} & set(parameters)

    def read_target(self, column: Column, name: str) -> Target:
        if self.equivalent is not None:
            return read_target(column, name, self.equivalent.targets, repr(self))
        if self.func in (feature_selection.chi2, feature_selection.mutual_info_classif):
            return read_target(column, name, ("classes",), repr(self))
        return read_target(column, name, self.targets, repr(self), quiet=True)

    def test(self, study: Study) -> Result:
        if self.equivalent is not None:
            no_effects = np.full(study.n_features, np.nan)
            return replace(self.equivalent.test(study), effect_sizes=no_effects, interval=None)
        size = _AT_ONCE * block_size() if self._may_take_blocks(study) else sys.maxsize
        scores, pvalues, effect_sizes, obstacles = self._outputs(study, None, size)
        # The function alone knows what its signs mean, so no side is noted.
        return Result(scores, pvalues, effect_sizes, obstacle=obstacles)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        return f"effect size that {self!r} returns"

    def permutable(self, study: Study, sign: int | None = None) -> Statistic:
        """Judge by the function's p-values, or by the side `sign` of its scores; 0 for both."""
        if self.equivalent is not None:
            return self.equivalent.permutable(study)
        groups = None if study.given is None else study.given.groups
        several_groups = groups is not None and len(pd.unique(np.ravel(np.asarray(groups)))) > 1
        if several_groups and study.design.adjustment.n_strata == 1:
            raise ValueError(
                f"{self!r} is given the groups, and the target is constant within them, so its "
                "rows cannot be permuted. Drop its groups parameter, and it gets the group means."
            )

        def evidence(permuted: Study) -> Floats:
            result = self.test(permuted)
            if sign is not None:
                return sign * result.scores if sign else np.abs(result.scores)
            return result.scores if np.isnan(result.pvalues).all() else -result.pvalues

        return Recomputed(evidence, study.design, study.given, self._may_take_blocks(study))

    def _may_take_blocks(self, study: Study) -> bool:
        """Say whether `X` is too large to load, and the function looks at one column at a time.

        A function may look across the features, as a normalisation does. So it gets them all,
        unless it treats a block of them just as it treats the block's halves.
        """
        n_rows, n_columns = study.samples.shape
        if study.samples.in_memory or n_rows * n_columns <= _ALWAYS_WHOLE * block_size():
            return False
        trial = np.arange(min(n_columns, max(_AT_ONCE * block_size() // n_rows, 2)))
        try:
            whole = self._outputs(study, trial, sys.maxsize)
            halves = self._outputs(study, trial, n_rows * max(len(trial) // 2, 1))
        except (ValueError, IndexError):  # it may expect every column
            return False
        tested = not np.isnan(whole[: len(_OUTPUTS)]).all()
        return tested and np.allclose(whole, halves, rtol=TIE, atol=0, equal_nan=True)

    def _outputs(self, study: Study, columns: Ints | None, size: int) -> Floats:
        test_block = partial(self._test_block, study.target.given, study.given)
        return np.hstack(study.samples.map_blocks(test_block, study.workers, columns, size=size))

    def _test_block(self, y: Array, given: Given | None, block: Block) -> Floats:
        """Return a row for each of the function's outputs, and a row of obstacles."""
        found = np.full((len(_OUTPUTS), block.n_columns), np.nan)
        for rows, columns in _complete_parts(block):
            x = block.values[:, columns][rows].astype(np.float64, copy=False)
            varies = _varies(x)
            if varies.any() and (y[rows] != y[rows[0]]).any():
                of_rows = None if given is None else given.take(rows)
                design = {name: getattr(of_rows, name, None) for name in self._named}
                found[:, columns] = np.where(varies, self._call(x, y[rows], design), np.nan)
        _, pvalues, _ = found
        bad = (pvalues < 0) | (pvalues > 1)
        if bad.any():
            raise ValueError(
                f"{self!r} returned the p-value {pvalues[bad][0]} for column "
                f"{block.columns[bad][0]}. It must return (scores, pvalues), in that order, with "
                "p-values from 0 to 1."
            )
        return np.vstack([found, obstacles_of_values(block, np.isnan(found).all(axis=0))])

    def _call(self, x: Values, y: Array, design: dict[str, object]) -> Floats:
        parameters = inspect.signature(self.func).parameters if design else {}
        # What was not passed to `fit` keeps its default, which `partial` may have set.
        passed = {
            name: value
            for name, value in design.items()
            if value is not None or parameters[name].default is inspect.Parameter.empty
        }
        out = self.func(x, y, **passed)
        if hasattr(out, "statistic") and hasattr(out, "pvalue"):
            out = out.statistic, out.pvalue
        if not (isinstance(out, tuple | list) and len(out) in (2, 3) and np.ndim(out[0]) > 0):
            out = out, None
        if out[1] is None and self.needs_pvalues:
            raise ValueError(
                f"{self!r} returned no p-values; it must return (scores, pvalues), one of each "
                f"per feature. To get p-values for its scores, use Permutation({self!r})."
            )
        found = np.full((len(_OUTPUTS), x.shape[1]), np.nan)
        for row, name, values in zip(found, _OUTPUTS, out, strict=False):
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


def _complete_parts(block: Block) -> Iterator[tuple[Ints, Ints]]:
    """Yield ``rows, columns`` of the parts of a block that are free of NaN."""
    if not is_sparse(block.values):
        for rows, columns in missing_patterns(np.isnan(block.values)):
            yield np.flatnonzero(rows), columns
        return
    every_row, incomplete = np.arange(block.n_rows), block.incomplete()
    if len(incomplete) < block.n_columns:
        yield every_row, np.setdiff1d(np.arange(block.n_columns), incomplete)
    for column in incomplete.reshape(-1, 1):
        present = ~np.isnan(block.take(column).dense()[:, 0])
        if present.any():
            yield every_row[present], column


def _varies(x: Values) -> Array:
    differs = x.max(axis=0) != x.min(axis=0)
    return np.ravel(differs.toarray() if sparse.issparse(differs) else differs)
