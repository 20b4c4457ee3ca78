"""What the selectors share: choosing features, storing a fit, transforming and reporting."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, clone
from sklearn.feature_selection import SelectorMixin, chi2
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skfdr._checks import check_count, check_level
from skfdr._inputs import (
    Contrasts,
    Features,
    Notes,
    as_output,
    check_container,
    column_labels,
    frame_to_array,
    is_frame,
    take_columns,
    without_rows,
)
from skfdr._matrices import checked
from skfdr._study import Study
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import NoDiscoveriesWarning, listed, warn
from skfdr.procedures import ErrorRate, Procedure
from skfdr.scores import Function, Result, Score, ScoreFunc, get_score
from skfdr.selectors import _reports as reports
from skfdr.selectors._choice import Choice, Pruning, choose_features, prune
from skfdr.selectors._correction import (
    Correction,
    FeatureWeights,
    Significance,
    count_tests,
    note_on_few_samples,
)
from skfdr.selectors._validation import (
    AlwaysKeep,
    AlwaysTest,
    are_positions,
    column_positions,
    read_input_features,
    refuse_other_names,
)


def feature_labels(selector: "BaseSelector", columns: Ints) -> list[Any]:
    """Return the names that some columns had in the fit, or else "x0", "x1" and so on."""
    names = selector._names
    return [f"x{j}" if names is None else names[j] for j in columns.tolist()]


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

    # The pickles of 0.1.0 have none of these.
    always_test: AlwaysTest = None
    contrasts: Contrasts = None
    _contrasts: dict[Hashable, reports.StoredContrast] | None = None
    _output: str | None = None
    _labels: list[Hashable] | None = None
    # The pickles of 0.1.0 and 0.2.0 may lack these, and `partial_fit` sets no `_pruned`.
    max_correlation: float | None = None
    max_features: int | None = None
    always_keep: AlwaysKeep = None
    _named_by_position = False
    _pruned: Pruning | None = None
    _partners: Ints | None = None
    _grounds: Mapping[str, Array] = {}
    _categories: Mapping[int, str] = {}
    _targets: Sequence[reports.StoredTarget] = ()
    _contrasted = False
    _effect_name = ""

    @property
    def _level(self) -> float:
        """The level at which an adjusted p-value makes a discovery."""
        raise NotImplementedError

    @property
    def _names(self) -> Any:
        """The columns' names, even if numbers, which scikit-learn does not keep; or None."""
        return getattr(self, "feature_names_in_", self._labels)

    @property
    def _significance(self) -> Significance:
        return Significance(
            self.scores_, self.pvalues_, self.adjusted_pvalues_, self.feature_weights_
        )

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

    def explain(self, input_features: ArrayLike | None = None) -> pd.DataFrame:
        """Say why each feature is kept or not, and which way it points.

        Parameters
        ----------
        input_features : array-like of shape (n_features,), optional
            As in `summary`.

        Returns
        -------
        explanation : DataFrame of shape (n_features, 5)
            Indexed as `summary` is. A cell with nothing to say holds None.

            - `kept`: as `get_support`.
            - `reason`: "discovery", "min_features" or "always_keep" if it is kept. Else "not
              significant", "redundant", "too weak without copies", "max_features" or "beyond the
              tuned size"; or, if it has no p-value, "constant", "missing", "identifier", "date",
              "covariates", "groups", "min_count" or "untested".
            - `evidence`: the comparison that counted most: "means", "ranks", "moderated", "gaps",
              "trend", "spread", "categories" or "interaction"; or the name of a test that makes
              only one.
            - `direction`: of that evidence, such as "higher in sick". It can differ from the sign
              of the effect size. Unless the feature is a discovery, it may well be chance.
            - `related`: the kept feature that stands for a redundant one, or else the partner in
              an interaction.
        """
        check_is_fitted(self)
        choice, tested = self._choice(), self._significance.tested
        index = self._index(input_features)
        grounds = reports.unpack_grounds(self._grounds, self.n_features_in_)
        evidence = reports.evidence_names(grounds, get_score(self.score_func_))
        directions = reports.direction_phrases(
            grounds, self._targets, self._categories, contrasted=self._contrasted
        )
        evidence[~tested] = None
        directions[~tested] = None
        related = reports.related_names(choice, self._partners, index)

        # As objects, so that pandas leaves None, and names that are numbers, as they are.
        columns = {"evidence": evidence, "direction": directions, "related": related}
        table = pd.DataFrame(columns, index=index, dtype=object)
        table.insert(0, "reason", reports.reason_names(choice, grounds))
        table.insert(0, "kept", choice.support)
        return table.iloc[self._significance.ranking()]

    def summary(
        self, confidence: float | None = None, input_features: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Tabulate the result for every feature, best first.

        Parameters
        ----------
        confidence : float, optional
            Such as 0.95. Adds `ci_low` and `ci_high`, the limits of each effect size. They hold
            for a feature that was chosen beforehand, and are too narrow for the discoveries.
        input_features : array-like of shape (n_features,), optional
            The names of the columns, if `X` had none: as the ``get_feature_names_out()`` of an
            earlier step gives them.

        Returns
        -------
        summary : DataFrame of shape (n_features, 6)
            Indexed by feature name, with the columns `score`, `effect_size`, `pvalue`,
            `adjusted_pvalue`, `rejected` (it is a discovery) and `selected` (`transform` keeps
            it). Equal p-values are ordered by score. `effect_name_` says what the effect size is.
        """
        check_is_fitted(self)
        effect_sizes, limits = self.effect_sizes_, None
        if confidence is not None:
            if not hasattr(self, "_interval"):
                raise ValueError("Fits of skfdr 0.1.0 hold no intervals. Fit this one again.")
            limits = reports.confidence_limits(self._interval, effect_sizes, confidence)
        return reports.summary_table(
            self._significance,
            effect_sizes,
            limits,
            self._level,
            self.get_support(),
            self._index(input_features),
        )

    def contrast_summary(
        self, confidence: float | None = None, input_features: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Tabulate the result for each contrast, or each of several targets, best first.

        All the pairs of a contrast and a feature are adjusted as one family, which `rejected` is
        about. `selected` says whether the selector keeps the feature. Against the rest, a class's
        markers come first: the discoveries that are higher in it.

        Parameters
        ----------
        confidence, input_features : optional
            As in `summary`.

        Returns
        -------
        summary : DataFrame
            The columns of `summary`, under the index levels `contrast` and `feature`. A contrast
            is named by its class if it is against the rest, and as ``"a vs b"`` if it is a pair.
        """
        contrasts = self._stored_contrasts()
        selected, index = self.get_support(), self._index(input_features)
        tables = [
            reports.contrast_table(contrast, confidence, self._level, selected, index)
            for contrast in contrasts.values()
        ]
        summary = pd.concat(tables, keys=range(len(tables)), names=["contrast", "feature"])
        names = pd.Index(list(contrasts), tupleize_cols=False)  # as keys, tuples would be split
        return summary.set_axis(summary.index.set_levels([names], level=["contrast"]))

    def transform(self, X: Any) -> Any:
        """Keep the selected columns, with their dtype and their missing values.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            The features. A DataFrame may also hold just the selected ones.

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
        super().__setstate__(state)
        if "pvalues_" in state and "_grounds" not in state:  # a fit of 0.1.0 or 0.2.0
            score = get_score(self.score_func_)
            target = reports.target_of_earlier_fit(score, state.get("_streams") or ())
            if target is not None and not self._contrasts:
                self._grounds = {"side": reports.sides_of_effects(self.effect_sizes_, target)}
                self._targets = [(target.name, target.kind, target.labels)]
                self._contrasted = False
                self._effect_name = score.effect_name(target.labels, target.kind)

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

    def _check_choice_parameters(self, names: Iterable[Hashable] | None, n_features: int) -> Ints:
        """Check the parameters that decide what is kept. Return the positions of `always_keep`."""
        least = check_count(self.min_features, "min_features", 0)
        if self.max_correlation is not None:
            check_level(self.max_correlation, "max_correlation", example=0.9)
        most = self.max_features
        if most is not None and check_count(most, "max_features", 1) < least:
            raise ValueError(f"max_features={most} is below min_features={least}.")
        return np.unique(column_positions(self.always_keep, "always_keep", names, n_features))

    def _prune(
        self,
        features: Features,
        significance: Significance,
        alpha: float,
        always_keep: Ints,
        score: Score,
        procedure: Procedure,
        workers: Workers,
        size: int = 0,
    ) -> Pruning | None:
        """Find the near-copies, if `max_correlation` is set, up to a level and up to a `size`."""
        if self.max_correlation is None:
            return None
        # The columns of `always_keep` may be survivors, but do not count towards a size.
        size = max(size, int(self.min_features))
        least_survivors = size + len(always_keep) if size else 0
        return prune(
            features,
            significance,
            alpha,
            score,
            procedure,
            workers,
            max_correlation=self.max_correlation,
            least_survivors=least_survivors,
        )

    def _choose(
        self, significance: Significance, pruning: Pruning | None, alpha: float, always_keep: Ints
    ) -> Choice:
        """Say why each feature is kept or not at the level `alpha`."""
        return choose_features(
            significance,
            alpha,
            always_keep,
            min_features=int(self.min_features),
            max_features=self.max_features,
            max_correlation=self.max_correlation,
            pruning=pruning,
        )

    def _choice(self) -> Choice:
        """Choose from the stored fit, under the parameters as they are now."""
        always_keep = self._check_choice_parameters(self._names, self.n_features_in_)
        return self._choose(self._significance, self._pruned, self._level, always_keep)

    def _check_container(self, X: Any) -> Any:
        return check_container(X)

    def _selected(self, X: Any) -> Any:
        """Return the selected columns in the container that they came in."""
        check_is_fitted(self)
        X = self._check_container(X)
        columns, labels = self.get_support(indices=True), column_labels(X)
        kept: list[Any] = []
        if labels is not None and len(labels) < self.n_features_in_:
            kept = columns.tolist() if self._named_by_position else feature_labels(self, columns)
            if len(labels) == len(kept) and labels.is_unique and set(labels) == set(kept):
                return take_columns(X, labels.get_indexer(pd.Index(kept, tupleize_cols=False)))
        try:
            self._check_columns(X)
        except ValueError as error:
            if not kept:
                raise
            raise ValueError(
                f"{str(error).strip()}\nPass all the columns of the fit, or just the {len(kept)} "
                f"that were kept: {listed([repr(name) for name in kept])}."
            ) from None
        return take_columns(X, columns)

    def _check_columns(self, X: Any) -> None:
        """Refuse other columns than the fit had, even if their names are not all text."""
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

    def _index(self, input_features: ArrayLike | None = None) -> pd.Index:
        if input_features is None:
            names = feature_labels(self, np.arange(self.n_features_in_))
        else:
            names_in = getattr(self, "feature_names_in_", None)
            names = read_input_features(input_features, self.n_features_in_, names_in)
        return pd.Index(names, name="feature", tupleize_cols=False)

    def _stored_contrasts(self) -> dict[Hashable, reports.StoredContrast]:
        check_is_fitted(self)
        if self._contrasts is None:
            raise ValueError(
                "This fit made a single comparison, which summary() shows. To compare classes two "
                "at a time, set contrasts='one-vs-rest' or 'pairwise', and fit again."
            )
        return self._contrasts

    def _store(
        self,
        X: Any,
        score: Score,
        targets: list[reports.TargetInfo],
        results: list[Result],
        correction: Correction,
        notes: Notes,
        always_keep: Ints,
    ) -> None:
        """Set the fitted attributes that all the selectors have.

        Whatever can fail comes before the first assignment, so that a failed fit changes nothing.
        The number and names of the features are taken from `X`, unless it is None.
        """
        result = correction.result
        n_tests = count_tests(result.pvalues)
        score_func = score.func if isinstance(score, Function) else clone(score)
        grounds = reports.pack_grounds(reports.with_obstacles(result, notes, always_keep))
        categories = reports.category_names(result, notes)
        effect_name = reports.overall_effect_name(score, targets, notes, self.contrasts)
        contrasts = reports.stored_contrasts(
            score, targets, results, correction.adjusted_by_study, notes, self.contrasts
        )

        if X is not None:
            validate_data(self, without_rows(X), skip_check_array=True)
            labels = None if hasattr(self, "feature_names_in_") else column_labels(X)
            self._named_by_position = labels is not None and are_positions(labels)
            self._labels = None if labels is None or self._named_by_position else list(labels)
        self.scores_: Floats = result.scores
        self.pvalues_: Floats = result.pvalues
        self.effect_sizes_: Floats = result.effect_sizes
        self.adjusted_pvalues_: Floats = correction.adjusted_pvalues
        self.feature_weights_: Floats | None = correction.weights
        self.n_tests_: int = n_tests
        self.pi0_: float = correction.pi0
        self.score_func_: ScoreFunc = score_func
        self._interval: dict[str, Any] | None = reports.stored_interval(result)
        self._partners = result.partners
        self._grounds = grounds
        self._categories = categories
        self._contrasts = contrasts
        self._targets = [(target.name, target.kind, target.labels) for target in targets]
        self._contrasted = self.contrasts is not None
        self._effect_name = effect_name

    def _warn_if_empty(self, studies: dict[Hashable, Study], advice: str = "") -> None:
        if self.max_correlation is None and self.rejected_.any():
            return  # without the cost of `get_support`
        if self.get_support().any():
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
            f"{'none could be tested' if np.isnan(best) else reason}. "
            f"{note_on_few_samples(list(studies.values()), self.n_tests_, self._level)}"
            f"transform will give no columns. {advice}Set min_features to keep the best ones "
            "anyway, without the guarantee.",
            NoDiscoveriesWarning,
        )
