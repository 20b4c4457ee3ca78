"""The test of what a model relies on."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse.csgraph import connected_components
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from skfdr._checks import check_count
from skfdr._inputs import Column, read_groups, read_target
from skfdr._limits import MODELLED_FEATURES, MODELLED_VALUES
from skfdr._matrices import Block, sparse_indicators
from skfdr._study import Kind, Study, Target
from skfdr._typing import Floats, Ints, Mask, Seed
from skfdr.resampling import draw_seed
from skfdr.scores._base import Score, register
from skfdr.scores._held_out import Samples, Split, error_rises
from skfdr.scores._normal_terms import codes_by_size, read_normal_terms
from skfdr.scores._result import Obstacle, Result

# Small, since it predicts every row a few times for each feature. The penalty keeps it from fitting
# noise in small leaves, which would hide weak signals. Early stopping would hold rare classes out.
_BOOSTING = {"max_iter": 60, "max_leaf_nodes": 15, "l2_regularization": 20, "early_stopping": False}
# scikit-learn's least size of a leaf, which would leave a tree of a few rows no split.
_LEAST_LEAF, _LEAVES_TO_FIT = 20, 6
_MOST_CATEGORIES = 255  # that HistGradientBoosting takes
_STRONGER_LINKS = 1.5  # a factor on a normal deviate, by which chance seldom passes its usual most
_RARE_TWINS = 0.01  # the chance that a row has an identical one, below which it is taken for a copy
_WILD_SHARE = 0.005  # of the values at each end of a target, which may be slips of the pen


@register
class Importance(Score):
    """The test of which features a model relies on, for tables with far more rows than columns.

    The model is fitted to all the folds but one. In the rows that are left out, each feature in
    turn is shuffled, and a one-sided t test asks whether the squared error rises: for classes, the
    error of the predicted chances. With `groups`, no group is split, and each counts once. Nor are
    rows that are there twice.

    A feature counts as false if it is unrelated to the target and to every real feature. So a
    near-copy of a real feature is kept if the model uses it, and a real feature that the model can
    do without is not. Weak signals leave it few features. It takes no covariates.

    The score is the t statistic. The effect size is the rise in the mean squared error, which for
    classes is Brier's score, from 0 to 1. So that no wild value decides, an error counts as at most
    the range of the middle 99% of a continuous target.

    Parameters
    ----------
    estimator : classifier or regressor, optional
        It may be a pipeline, and gets all the columns of `X`, with their names and dtypes. By
        default, gradient boosting of 60 trees with 15 leaves, which takes categories and missing
        values.
    cv : int or splitter, default=3
        The number of folds, or a splitter that holds no row out twice.
    n_repeats : int, default=4
        How often each feature is shuffled.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the folds, the shuffles, and any part of the estimator that has no seed.
    target : {"classes", "continuous"}, optional
        How the default model reads a numeric target. By default, as `Auto` does.

    See Also
    --------
    Auto : Finds every feature that is related to the target, needed or not.

    References
    ----------
    Tansey, Veitch, Zhang, Rabadan and Blei (2022). The holdout randomization test for feature
    selection in black box models. Journal of Computational and Graphical Statistics 31, 151.

    Meinshausen (2008). Hierarchical testing of variable importance. Biometrika 95, 265.

    Examples
    --------
    >>> import numpy as np
    >>> from skfdr import FDRSelector
    >>> X = np.random.default_rng(0).normal(size=(1000, 10))
    >>> y = np.abs(X[:, 2]) + X[:, 5] * X[:, 7]
    >>> FDRSelector("importance", alpha=0.01).fit(X, y).get_support(indices=True)
    array([2, 5, 7])
    """

    name = "importance"
    targets = ("classes", "continuous")
    takes = frozenset({"categories", "groups as given"})
    columnwise = False

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        cv: Any = 3,
        n_repeats: int = 4,
        random_state: Seed = 0,
        target: str | None = None,
    ) -> None:
        self.estimator = estimator
        self.cv = cv
        self.n_repeats = n_repeats
        self.random_state = random_state
        self.target = target

    def test(self, study: Study) -> Result:
        n_repeats, seed = check_count(self.n_repeats, "n_repeats", 1), draw_seed(self.random_state)
        rng, values = np.random.default_rng(seed), _read_values(study)
        units = _independent_units(study, values)
        splits = _split(self.cv, study.target, units, rng)
        tested = np.flatnonzero(_varies(values))
        scores, pvalues, effect_sizes = np.full((3, study.n_features), np.nan)
        obstacles = np.where(np.isnan(values).all(axis=0), Obstacle.MISSING, Obstacle.CONSTANT)
        if not len(tested):
            return Result(scores, pvalues, effect_sizes, obstacle=obstacles)

        # Shuffle each feature alone, and each cluster of related features together.
        column_sets = [*tested[:, np.newaxis], *_clusters(study, tested)]
        estimator, samples = self._model_and_samples(study, values, splits)
        estimator = _seeded(estimator, seed)
        rises = error_rises(estimator, samples, splits, column_sets, n_repeats, rng, study.workers)
        held_out = np.concatenate([test for _, test in splits])
        t, df = _t_statistics(rises[held_out], units[held_out])

        # A feature shows no more than the weakest set that it is in.
        for columns, t_of_set in zip(column_sets, t, strict=True):
            scores[columns] = np.fmin(scores[columns], t_of_set)
        pvalues[tested] = _pvalues(scores[tested], df, n_repeats)
        effect_sizes[tested] = rises[held_out, : len(tested)].mean(axis=0)
        return Result(scores, pvalues, effect_sizes, obstacle=obstacles)

    def _model_and_samples(
        self, study: Study, values: Floats, splits: list[Split]
    ) -> tuple[BaseEstimator, Samples]:
        """Return the estimator, and the features and the target that it is to be fitted to."""
        target, categorical = study.target, study.categorical if study.categorical.any() else None
        least_leaf = int(np.clip(len(values) // _LEAVES_TO_FIT, 1, _LEAST_LEAF))
        options = _BOOSTING | {"categorical_features": categorical, "min_samples_leaf": least_leaf}
        if target.unshifted is None:
            booster = HistGradientBoostingClassifier(**options)
            y_given, y_boosted, most_error = target.given, target.values, np.inf
        else:
            booster = HistGradientBoostingRegressor(**options)
            y_given = target.unshifted
            low, high = np.quantile(y_given, [_WILD_SHARE, 1 - _WILD_SHARE], method="nearest")
            most_error = high - low or np.inf
            y_boosted = np.clip(y_given, low - most_error, high + most_error)
        if self.estimator is None:
            X = _for_boosting(values, study.categorical, splits)
            return booster, Samples(X, y_boosted, values, most_error)
        assert study.table is not None
        return self.estimator, Samples(study.table(), y_given, values, most_error)

    def check_size(self, studies: list[Study]) -> None:
        MODELLED_FEATURES.check(studies[0].n_features, "X")
        n_rows = sum(study.X.shape[0] for study in studies)
        MODELLED_VALUES.check(n_rows * studies[0].n_features, "This fit")

    def check_permutable(self) -> None:
        raise ValueError(
            "score_func='importance' cannot be permuted: with the target shuffled, a model learns "
            "nothing. Use it by itself, with a method such as 'bh' or 'holm'."
        )

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        error = "Brier score" if kind == "classes" else "mean squared error"
        return f"rise in the held-out {error} when the feature is shuffled"

    @property
    def skips_empty(self) -> bool:
        return False

    @property
    def kinds(self) -> tuple[Kind, ...]:
        if self.estimator is None:
            return super().kinds
        if isinstance(self.estimator, BaseEstimator) and is_classifier(self.estimator):
            return ("classes",)
        if isinstance(self.estimator, BaseEstimator) and is_regressor(self.estimator):
            return ("continuous",)
        raise ValueError(
            "The estimator of Importance must be a scikit-learn classifier or regressor, such as "
            f"Ridge(), or None; got {self.estimator!r}."
        )

    def read_target(self, column: Column, name: str) -> Target:
        if self.estimator is None:
            return super().read_target(column, name)
        cure = "Give it a classifier for classes, and a regressor for a continuous value."
        return read_target(column, name, self.kinds, self, cure=cure)


def _t_statistics(rises: Floats, units: Ints) -> tuple[Floats, int]:
    """Return each mean rise over its standard error, and the degrees of freedom."""
    codes, distinct = pd.factorize(units)
    totals = sparse_indicators(codes, len(distinct)).T @ rises
    errors = totals.std(axis=0, ddof=1) / np.sqrt(len(totals))
    return np.where(errors > 0, totals.mean(axis=0) / errors, 0), len(totals) - 1


def _pvalues(t: Floats, df: int, n_repeats: int) -> Floats:
    """Return the one-sided tail, allowing for the rows that the folds' models share.

    A chance pattern in two folds counts twice, since each trains the model that the other tests.
    If a model fits one number to a feature, that at most doubles the tail. If it fits many, as to a
    category, it doubles the part of the variance that does not come from the shuffles.
    """
    inflation = 1 + n_repeats / (n_repeats + 1)
    of_one_number, of_many = 2 * stats.t.sf(t, df), stats.t.sf(t / np.sqrt(inflation), df)
    return np.asarray(np.minimum(np.maximum(of_one_number, of_many), 1))


def _clusters(study: Study, columns: Ints) -> list[Ints]:
    """Return the clusters of features that are linked by a relation beyond chance.

    Of two near-copies that are both noise, a model may add one and take the other away. It then
    suffers when one is shuffled, but not when both are. So every cluster that a feature is in must
    matter too (Meinshausen 2008). A chance link to a real feature would hide such a pair, so the
    clusters are made again from ever stronger links.
    """
    deviates = np.triu(_pairwise_deviates(study, columns), 1)
    least = stats.norm.isf(1 / (len(columns) + 1) ** 2)  # about the largest that chance gives
    clusters = {}
    while (deviates > least).any():
        _, labels = connected_components(deviates > least, directed=False)
        for label in np.flatnonzero(np.bincount(labels) > 1):
            members = columns[labels == label]
            clusters[members.tobytes()] = members
        least *= _STRONGER_LINKS
    return list(clusters.values())


def _pairwise_deviates(study: Study, columns: Ints) -> Floats:
    """Return the chi-squared of independence of each two features, as a normal deviate."""
    z, owners = read_normal_terms(study, columns)
    _, starts, sizes = np.unique(owners, return_index=True, return_counts=True)
    mean_squares = []  # of the correlations between two features' terms, times the rows
    for terms in np.split(z, starts[1:]):
        squares = np.square(terms @ z.T, dtype=np.float64).mean(axis=0) / z.shape[1]
        mean_squares.append(np.add.reduceat(squares, starts) / sizes)
    df = np.maximum(sizes - 1, 1)
    variances = 2 / (9 * np.outer(df, df))  # of the cube root (Wilson and Hilferty 1931)
    return np.asarray((np.cbrt(mean_squares) - 1 + variances) / np.sqrt(variances))


# The rows


def _independent_units(study: Study, values: Floats) -> Ints:
    """Number each row's group or, without groups, the row itself.

    Copies of a row, as a join leaves them, are one group: a model would recognise a held-out copy
    by any column at all. In a table of few distinct values, identical rows are no copies.
    """
    if study.given is not None and study.given.groups is not None:
        return read_groups(study.given.groups)[0]
    table = pd.DataFrame(values)
    chance_of_twins = float(len(table))
    for _, column in table.items():
        chance_of_twins *= np.square(column.value_counts(normalize=True, dropna=False)).sum()
    if chance_of_twins > _RARE_TWINS:
        return np.arange(len(table))
    return np.asarray(pd.factorize(pd.util.hash_pandas_object(table, index=False))[0])


def _split(cv: Any, target: Target, units: Ints, rng: np.random.Generator) -> list[Split]:
    """Return the splits that `cv` stands for. No unit is held out twice, or in part."""
    if isinstance(cv, Integral):
        folds = _deal_folds(check_count(cv, "The cv of Importance", 2), target, units, rng)
        return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(int(cv))]
    if isinstance(cv, str) or not hasattr(cv, "split"):
        raise ValueError(
            f"The cv of Importance must be a number of folds, or a splitter; got {cv!r}."
        )
    has_groups = units.max() + 1 < len(units)
    splits = list(cv.split(units[:, np.newaxis], target.values, units if has_groups else None))
    held_out = np.concatenate([test for _, test in splits])
    leaks = any(np.isin(units[test], units[train]).any() for train, test in splits)
    if leaks or len(np.unique(held_out)) < len(held_out):
        raise ValueError(
            "The cv of Importance must hold no row out twice, and keep each group whole, as it "
            f"must copies of a row. {cv!r} does not. Pass a number of folds."
        )
    return splits


def _deal_folds(n_folds: int, target: Target, units: Ints, rng: np.random.Generator) -> Ints:
    """Deal the units out at random, class by class, so that even a class of two is divided."""
    first_rows = np.unique(units, return_index=True)[1]
    if len(first_rows) < n_folds:
        raise ValueError(
            f"Importance cannot make cv={n_folds} folds of {len(first_rows)} samples or groups."
        )
    order = rng.permutation(len(first_rows))
    if target.kind == "classes":
        order = order[np.argsort(target.values[first_rows[order]], kind="stable")]
    return np.asarray(np.argsort(order)[units] % n_folds)


# The model


def _read_values(study: Study) -> Floats:
    def read(block: Block) -> Floats:
        block.refuse_infinite()
        return block.dense()

    return np.hstack(study.X.map_blocks(read, study.workers, dense=True, label=""))


def _varies(values: Floats) -> Mask:
    """Return a mask of the columns that hold two values, where missing counts as a value."""
    missing = np.isnan(values)
    partly_missing = missing.any(axis=0) & ~missing.all(axis=0)
    return np.asarray((np.fmax.reduce(values) > np.fmin.reduce(values)) | partly_missing)


def _for_boosting(values: Floats, categorical: Mask, splits: list[Split]) -> Floats:
    """Return the values in a form that HistGradientBoosting takes.

    It fails on a column that is empty in the training rows, so such a column only says where it is
    missing. The rarest of too many categories become one.
    """
    missing = np.isnan(values)
    empty = np.any([missing[train].all(axis=0) for train, _ in splits], axis=0)
    X = np.where(empty, missing, values)
    for j in np.flatnonzero(categorical):
        codes = codes_by_size(X[:, j], _MOST_CATEGORIES)
        X[:, j] = np.where(codes < 0, np.nan, codes)
    return X


def _seeded(estimator: BaseEstimator, seed: int) -> BaseEstimator:
    """Return a clone that has the `seed` in each of its parts that has no `random_state`."""
    unset = {}
    for name, value in estimator.get_params().items():
        if name.split("__")[-1] == "random_state" and value is None:
            unset[name] = seed
    return clone(estimator).set_params(**unset)
