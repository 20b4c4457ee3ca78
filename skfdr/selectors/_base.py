"""What a selector does once it is fitted: compare, transform and report."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin, chi2
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skfdr._checks import check_count, check_level
from skfdr._inputs import (
    Contrasts,
    as_output,
    check_container,
    column_labels,
    frame_to_array,
    is_frame,
    pair_name,
    take_columns,
    without_rows,
)
from skfdr._matrices import checked
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import NoDiscoveriesWarning, listed, warn
from skfdr.procedures import ErrorRate, Procedure, get_procedure
from skfdr.scores import Interval, ScoreFunc, get_score
from skfdr.selectors._always_keep import AlwaysKeep, positions
from skfdr.selectors._choice import Choice, Chooser, ranking
from skfdr.selectors._explanation import explanation
from skfdr.selectors._findings import recalled
from skfdr.selectors._names import are_positions, refuse_other_names
from skfdr.selectors._screening import Attributes, Screening
from skfdr.selectors._weights import FeatureWeights


def feature_labels(selector: Any, columns: Ints) -> list[Any]:
    """Name columns as the table did."""
    labels = selector._names
    return [f"x{j}" if labels is None else labels[j] for j in columns.tolist()]


def _by_contrast(selector: "BaseSelector") -> dict[Hashable, Attributes]:
    """Return the scores, p-values and effect sizes of each contrast."""
    check_is_fitted(selector)
    if selector._contrasts is None:
        raise ValueError(
            "This fit made a single comparison, which summary() shows. To compare classes two at a "
            "time, set contrasts='one-vs-rest' or 'pairwise', and fit again."
        )
    return selector._contrasts


def one_contrast(selector: "BaseSelector", contrast: Hashable) -> Attributes:
    """Return those of one contrast, by its name or its pair of labels, and its discoveries."""
    each = _by_contrast(selector)
    name = (
        pair_name(*contrast) if isinstance(contrast, tuple) and contrast not in each else contrast
    )
    if name not in each:
        raise ValueError(f"contrast must be one of {listed(list(map(repr, each)))}; got {name!r}.")
    return each[name] | {"rejected_": each[name]["adjusted_pvalues_"] <= selector._level}


class BaseSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Keeps the features whose adjusted p-value is at most a level."""

    # With metadata routing on, these are taken unless the user says otherwise, so that they are
    # never left out in silence.
    __metadata_request__fit: ClassVar = {"covariates": True, "groups": True}
    _error_rate: ClassVar[ErrorRate]

    score_func: ScoreFunc
    method: str | Procedure
    min_features: int
    feature_weights: FeatureWeights
    n_jobs: int | None
    verbose: int
    scores_: Floats
    pvalues_: Floats
    adjusted_pvalues_: Floats
    effect_sizes_: Floats
    score_func_: ScoreFunc

    # The pickles of 0.1.0 have none of these.
    always_test: Collection[Hashable] | None = None
    contrasts: Contrasts = None
    _contrasts: dict[Hashable, Attributes] | None = None
    _output: str | None = None
    _labels: list[Hashable] | None = None
    # Nor have those of 0.2.0 these.
    max_correlation: float | None = None
    max_features: int | None = None
    always_keep: AlwaysKeep = None
    _named_by_position = False
    _effect_name = ""
    _contrasted = False

    @property
    def _level(self) -> float:
        raise NotImplementedError

    @property
    def _names(self) -> Any:
        """The columns' names, even if numbers, which scikit-learn does not keep; or None."""
        return getattr(self, "feature_names_in_", self._labels)

    @property
    def rejected_(self) -> Mask:
        """The discoveries: what is rejected is the idea that they are noise."""
        check_is_fitted(self)
        return self.adjusted_pvalues_ <= self._level

    @property
    def threshold_(self) -> float:
        """The largest raw p-value among the discoveries, or 0.0 if there are none."""
        rejected = self.rejected_
        return float(self.pvalues_[rejected].max(initial=0.0))

    @property
    def effect_name_(self) -> str:
        """What `effect_sizes_` holds, in words; may be empty if an earlier release made the fit."""
        check_is_fitted(self)
        return self._effect_name

    def explain(self) -> pd.DataFrame:
        """Say why each feature is kept or not, and which way it points.

        Returns
        -------
        explanation : DataFrame of shape (n_features, 5)
            Indexed as `summary` is. A cell with nothing to say holds None.

            - `kept`: as `get_support`.
            - `reason`: "discovery", "min_features" or "always_keep" if it is kept. Else "not
              significant", "redundant", "too weak without copies" or "max_features"; or, if it
              has no p-value, "constant", "missing", "identifier", "date", "covariates", "groups"
              or "untested".
            - `evidence`: the comparison that counted most: "means", "ranks", "moderated", "gaps",
              "trend", "spread", "categories" or "interaction"; or the name of a test that makes
              only one.
            - `direction`: of that evidence, such as "higher in sick". It can differ from the sign
              of the effect size. Unless the feature is a discovery, it may well be chance.
            - `related`: the kept feature that stands for a redundant one, or else the partner in
              an interaction.
        """
        check_is_fitted(self)
        return explanation(vars(self), self._choice(), self._index()).iloc[ranking(vars(self))]

    def summary(self, confidence: float | None = None) -> pd.DataFrame:
        """Tabulate the result for every feature, best first.

        Parameters
        ----------
        confidence : float, optional
            Such as 0.95. Adds `ci_low` and `ci_high`, the limits of each effect size. They hold
            for a feature that was chosen beforehand, and are too narrow for the discoveries.

        Returns
        -------
        summary : DataFrame of shape (n_features, 6)
            Indexed by feature name, with the columns `score`, `effect_size`, `pvalue`,
            `adjusted_pvalue`, `rejected` (it is a discovery) and `selected` (`transform` keeps
            it). Equal p-values are ordered by score. `effect_name_` says what the effect size is.
        """
        check_is_fitted(self)
        return self._table(vars(self), confidence)

    def contrast_summary(self, confidence: float | None = None) -> pd.DataFrame:
        """Tabulate the result for each contrast, or each of several targets, best first.

        All the pairs of a contrast and a feature are adjusted as one family, which `rejected` is
        about. `selected` says whether the selector keeps the feature. Against the rest, a class's
        markers come first: the discoveries that are higher in it.

        Parameters
        ----------
        confidence : float, optional
            As in `summary`.

        Returns
        -------
        summary : DataFrame
            The columns of `summary`, under the index levels `contrast` and `feature`. A contrast
            is named by its class if it is against the rest, and else as ``"a vs b"``.
        """
        tables = {
            name: self._table(fitted, confidence) for name, fitted in _by_contrast(self).items()
        }
        keys = pd.Index(list(tables), tupleize_cols=False)
        return pd.concat(tables.values(), keys=keys, names=["contrast", "feature"])

    def _index(self) -> pd.Index:
        names = feature_labels(self, np.arange(self.n_features_in_))
        return pd.Index(names, name="feature", tupleize_cols=False)

    def _table(self, fitted: Mapping[str, Any], confidence: float | None) -> pd.DataFrame:
        columns = {"score": fitted["scores_"], "effect_size": fitted["effect_sizes_"]}
        if confidence is not None:
            if "_interval" not in fitted:
                raise ValueError("Fits of skfdr 0.1.0 hold no intervals. Fit this one again.")
            if fitted["_interval"] is None:
                raise ValueError(
                    "This fit has no valid interval for its effect sizes. They come from 'anova', "
                    "'welch', 'moderated', 'pearson' and 'counts', without calibrated=True, for "
                    "two classes or a continuous target. For more, set contrasts and call "
                    "contrast_summary."
                )
            interval, confidence = (
                Interval(**fitted["_interval"]),
                check_level(confidence, "confidence"),
            )
            columns["ci_low"], columns["ci_high"] = interval.limits(
                columns["effect_size"], confidence
            )
        columns |= {
            "pvalue": fitted["pvalues_"],
            "adjusted_pvalue": fitted["adjusted_pvalues_"],
            "rejected": fitted["adjusted_pvalues_"] <= self._level,
            "selected": self.get_support(),
        }
        table = pd.DataFrame(columns, index=self._index()).iloc[ranking(fitted)]
        if not fitted.get("markers_first"):
            return table
        is_marker = (table["rejected"] & (table["effect_size"] > 0)).to_numpy()
        return table.iloc[np.argsort(~is_marker, kind="stable")]

    def transform(self, X: Any) -> Any:
        """Keep the selected columns, with their dtype and their missing values.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            The features.

        Returns
        -------
        X_selected : array of shape (n_samples, n_selected)
            Sparse if `X` is. A DataFrame gives an ndarray unless `set_output` says otherwise.
        """
        return as_output(self._selected(X), self._output or get_config()["transform_output"])

    def inverse_transform(self, X: Any) -> Any:
        """Put the selected columns back in their places, with zeros in the others.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_selected)
            What `transform` gave.

        Returns
        -------
        X_original : ndarray or sparse matrix of shape (n_samples, n_features)
            Sparse if `X` is.
        """
        columns = self.get_support(indices=True)
        if not sparse.issparse(X):
            X = frame_to_array(X) if is_frame(X) else np.asarray(X)
        if X.ndim != 2 or X.shape[1] != len(columns):
            raise ValueError(
                f"X must have the {len(columns)} selected features as columns; got shape {X.shape}."
            )
        shape = X.shape[0], self.n_features_in_
        if sparse.issparse(X):
            X = checked(X).tocsr(copy=True)
            return type(X)((X.data, columns[X.indices], X.indptr), shape=shape)
        original = np.zeros(shape, dtype=X.dtype)
        original[:, columns] = X
        return original

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            None changes nothing.

        Returns
        -------
        self : object
            The selector.
        """
        # scikit-learn has no public way to read this back, and `transform` needs to know.
        super().set_output(transform=transform)
        self._output = transform or self._output
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_earlier_fit = "pvalues_" in state and "_grounds" not in state
        super().__setstate__(state | recalled(state) if is_earlier_fit else state)

    def __sklearn_clone__(self) -> Self:
        twin: Self = super().__sklearn_clone__()
        return twin.set_output(transform=self._output) if self._output else twin

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.input_tags.positive_only = self.score_func is chi2
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _screening(self, alpha: float) -> Screening:
        """Check the parameters."""
        return Screening(
            get_score(self.score_func),
            get_procedure(self.method, self._error_rate),
            self.feature_weights,
            check_level(alpha, "alpha"),
            Workers(self.n_jobs, self.verbose),
            self.contrasts,
        )

    def _chooser(self, names: Iterable[Hashable] | None, n_features: int) -> Chooser:
        """Check the parameters for what is kept of these columns."""
        least = check_count(self.min_features, "min_features", 0)
        if self.max_correlation is not None:
            check_level(self.max_correlation, "max_correlation", example=0.9)
        most = self.max_features
        if most is not None and check_count(most, "max_features", 1) < least:
            raise ValueError(f"max_features={most} is below min_features={least}.")
        kept = np.unique(positions(self.always_keep, "always_keep", names, n_features))
        return Chooser(self.max_correlation, most, least, kept)

    def _choice(self) -> Choice:
        """Say why each feature is kept or not, under the parameters as they are now."""
        return self._chooser(self._names, self.n_features_in_).choose(vars(self), self._level)

    def _check_container(self, X: Any) -> Any:
        return check_container(X)

    def _selected(self, X: Any) -> Any:
        """Return the selected columns in the container that they came in."""
        check_is_fitted(self)
        X = self._check_container(X)
        self._check_columns(X)
        return take_columns(X, self.get_support(indices=True))

    def _check_columns(self, X: Any) -> None:
        """Refuse other columns than those of the fit, whatever their names are made of."""
        now, before = column_labels(X), self._labels
        if self._named_by_position:
            before = list(range(self.n_features_in_))
        elif now is not None and now.inferred_type != "string":
            before = getattr(self, "feature_names_in_", before)
        if before is not None and now is not None:
            refuse_other_names(before, now, "X")
        validate_data(self, without_rows(X), reset=False, skip_check_array=True)

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self._choice().support

    def _store(self, X: Any, **fitted: Any) -> None:
        """Set all the fitted attributes, as the last step of a fit, so that none is half done.

        The number and names of the features are taken from `X`, unless that is None.
        """
        if X is not None:
            validate_data(self, without_rows(X), skip_check_array=True)
            labels = None if hasattr(self, "feature_names_in_") else column_labels(X)
            self._named_by_position = labels is not None and are_positions(labels)
            self._labels = None if labels is None or self._named_by_position else list(labels)
        for name, value in fitted.items():
            setattr(self, name, value)

    def _warn_if_empty(self) -> None:
        keeps_one = self.max_correlation is None and (self.adjusted_pvalues_ <= self._level).any()
        if keeps_one or self.get_support().any():
            return
        if n_discoveries := self.rejected_.sum():
            warn(
                f"The {n_discoveries} discoveries are significant at alpha={self._level:g} only "
                "while near-copies count as findings of their own, so max_correlation leaves none. "
                "Set min_features to keep the best ones anyway, without the guarantee.",
                NoDiscoveriesWarning,
            )
            return
        best = np.fmin.reduce(self.adjusted_pvalues_)
        reason = f"the smallest adjusted p-value is {best:.3g}"
        warn(
            f"No feature is significant at alpha={self._level:g}: "
            f"{'none could be tested' if np.isnan(best) else reason}. transform will give no "
            "columns. Set min_features to keep the best ones anyway, without the guarantee.",
            NoDiscoveriesWarning,
        )
