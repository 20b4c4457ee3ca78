"""The selectors that work at a level that the user sets."""

from collections.abc import Collection, Hashable
from typing import Any, Self

from skfdr._checks import check_level
from skfdr._inputs import (
    Contrasts,
    Stream,
    StreamIdentifiers,
    check_container,
    column_labels,
    load_arguments,
    make_named_studies,
)
from skfdr._pickles import Record
from skfdr._workers import Workers
from skfdr.procedures import Procedure, get_procedure
from skfdr.scores import Score, ScoreFunc, get_score
from skfdr.selectors._base import BaseSelector
from skfdr.selectors._batches import (
    add_batch,
    only_if_batches_merge,
    run_tests_on_sums,
    streams_of_fit,
    with_sums_to_resume,
)
from skfdr.selectors._correction import (
    FeatureWeights,
    adjust,
    adjust_from_pvalues,
    check_procedure,
)
from skfdr.selectors._reports import TargetInfo
from skfdr.selectors._validation import (
    AlwaysKeep,
    blank_untestable,
    read_for_test,
    with_clear_errors,
)


class FixedLevelSelector(BaseSelector):
    """Tests each feature, adjusts the p-values and compares them with `alpha`."""

    alpha: float

    # For `partial_fit`, as plain values. The streams are None after a fit that cannot go on.
    _streams: tuple[dict[str, Any], ...] | None = ()
    _identifiers: tuple[Any, ...] = ()

    @property
    def _level(self) -> float:
        return self.alpha

    @with_clear_errors
    def fit(self, X: Any, y: Any, *, covariates: Any = None, groups: Any = None) -> Self:
        """Test each feature against the target, and correct for the number of tests.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or AnnData of shape (n_samples, n_features)
            The features. Each is tested on the rows in which it is not NaN.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Classes, a continuous value, or a structured array of event and time. With several
            targets, a feature is tested for a relation to any of them.
        covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), optional
            What to adjust for. Text and pandas categories are categories, and numbers amounts.
        groups : array-like of shape (n_samples,), optional
            The donor, or other unit of evidence, of each row. A group's rows are averaged, by
            class if it has several, and a group that has several is compared with itself.

        Returns
        -------
        self : object
            The fitted selector.
        """
        # Validate. There is a study for each target or contrast.
        score, procedure, alpha, workers = self._check_parameters()
        X = check_container(X)
        always_keep = self._check_choice_parameters(column_labels(X), X.shape[1])
        adjusted = covariates is not None or groups is not None
        X_tested = blank_untestable(X, always_keep, score, self.always_test, adjusted=adjusted)
        features = read_for_test(X, X_tested, always_keep, score, self.always_test)
        arguments = load_arguments(y, covariates, groups)
        studies = make_named_studies(score, features, arguments, self.contrasts, workers)
        studies = with_sums_to_resume(self, studies, arguments)  # only if partial_fit is available

        # Test, and adjust for the number of tests.
        results = score.run(list(studies.values()))
        correction = adjust(procedure, score, studies, results, self.feature_weights, X, alpha)

        # Choose. Only near-copies need X. `get_support` does the rest, so `alpha` may change later.
        significance = correction.significance
        pruning = self._prune(features, significance, alpha, always_keep, score, procedure, workers)

        # Store, with the sums from which `partial_fit` can go on.
        targets = [TargetInfo.from_study(name, study) for name, study in studies.items()]
        streams = streams_of_fit(studies)
        identifiers = None
        if streams is not None:
            identifiers = StreamIdentifiers.of_fit(X_tested, features, self.always_test)
        self._store(X, score, targets, results, correction, features.notes, always_keep)
        self._store_streams(streams, identifiers)
        self._pruned = pruning
        self._warn_if_empty(studies)
        return self

    @only_if_batches_merge
    @with_clear_errors
    def partial_fit(self, X: Any, y: Any, *, classes: Any = None) -> Self:
        """Add a batch of rows. Any split into batches gives the result of one `fit`.

        It exists for the tests that need only sums: "anova", "pearson", "welch" and
        "moderated". A batch that is refused changes nothing. It does not warn that nothing is
        significant, which early batches would always do.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            The features of the new rows.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their target.
        classes : array-like, optional
            All the classes, in the first call. Any other label is then refused.

        Returns
        -------
        self : object
            The selector, fitted to all the rows so far.
        """
        # Validate.
        score, procedure, alpha, workers = self._check_parameters()
        X = check_container(X)
        earlier = self._stored_streams()
        if earlier:
            self._check_columns(X)
            always_keep = self._check_choice_parameters(self._names, self.n_features_in_)
        else:
            always_keep = self._check_choice_parameters(column_labels(X), X.shape[1])
        X_tested = blank_untestable(X, always_keep, score, self.always_test)
        y = load_arguments(y).y
        identifiers = StreamIdentifiers(*self._identifiers)
        identifiers, features = identifiers.add(X_tested, self.always_test)

        # Test all the rows so far, and adjust for the number of tests.
        earlier_names = list(self._contrasts or ())
        streams = add_batch(earlier, earlier_names, score, features, y, classes, workers)
        results = run_tests_on_sums(score, streams, identifiers.untested, workers)
        moments = next(iter(streams.values())).moments
        correction = adjust_from_pvalues(
            procedure, results, self.feature_weights, X_tested, moments, alpha
        )

        # Store. The columns keep the names that they had in the first batch.
        targets = [TargetInfo.from_labels(name, stream.labels) for name, stream in streams.items()]
        X_first = None if earlier else X
        self._store(X_first, score, targets, results, correction, identifiers.notes, always_keep)
        self._store_streams(list(streams.values()), identifiers)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        streams = state.get("_streams")
        if streams and isinstance(streams[0], Record):  # as release 0.1.0 stored them
            plain = tuple(vars(old) | {"moments": vars(old.moments)} for old in streams)
            state = state | {"_streams": plain}
        super().__setstate__(state)

    def _check_parameters(self) -> tuple[Score, Procedure, float, Workers]:
        score = get_score(self.score_func)
        procedure = get_procedure(self.method, self._error_rate)
        alpha = check_level(self.alpha, "alpha")
        workers = Workers(self.n_jobs, self.verbose)
        check_procedure(self.feature_weights, score, procedure, self.contrasts)
        if self.feature_weights is not None:
            score = score.without_borrowing()
        return score, procedure, alpha, workers

    def _stored_streams(self) -> list[Stream]:
        """Return the sums of the rows so far, for each target. An unfitted selector has none."""
        if self._streams is None:
            raise ValueError(
                "The last fit had covariates, groups, max_correlation or another test, or too many "
                "sums to keep, so rows cannot be added to it. To start afresh, call partial_fit on "
                "a clone."
            )
        return [Stream.of_state(state) for state in self._streams]

    def _store_streams(
        self, streams: list[Stream] | None, identifiers: StreamIdentifiers | None
    ) -> None:
        if streams is None or identifiers is None:
            self._streams = None
            return
        self._streams = tuple(stream.state() for stream in streams)
        self._identifiers = tuple(identifiers)


class FDRSelector(FixedLevelSelector):
    """Select features so that the expected share of false ones is at most `alpha`.

    Each feature is tested against the target, and the p-values are corrected for their number.
    The bound holds if the p-values are valid and depend on each other no more than `method`
    allows, and if `alpha` was set before seeing the data.

    Parameters
    ----------
    score_func : str, Score or callable, default="auto"
        The test: "auto", "dependence", "interactions", "importance", "counts", "anova", "pearson",
        "welch", "moderated", "kruskal", "spearman", "contingency", "logrank", an object from
        `skfdr.scores`, or a function ``(X, y) -> (scores, pvalues)``.
    alpha : float, default=0.05
        The false discovery rate: the share of the kept features that may be false, on average.
    method : str or Procedure, default="bh"
        "bh", "by", "bh-adaptive", "bky", "gbs", "storey", "qvalue" or "resampling".
    min_features : int, default=0
        Top the selection up to this many with the next best features, which carry no guarantee.
    feature_weights : array-like, Series, callable or "variance", optional
        Prior weights, which must not have been made from `y`: one per feature, a Series matched
        by name, or a function of `X`. "variance" learns them from the features' variances.
    n_jobs : int, optional
        The number of threads; -1 for all cores. It never changes the result.
    verbose : int, default=0
        Show progress bars.
    always_test : list of column names, optional
        Columns of a DataFrame to test even if they look like sample numbers or names.
    contrasts : {"one-vs-rest", "pairwise"}, list of pairs of labels, or dict, optional
        Compare classes two at a time; ``(a, b)`` is a minus b. Or name sums of the classes' means
        whose weights add up to 0, as in ``{"name": {a: 1, b: -0.5, c: -0.5}}``: "anova",
        "moderated" and "counts" test those in a model of all the classes. A feature is selected
        if it shows any contrast, and `contrast_summary` says which.
    max_correlation : float, optional
        Such as 0.9. Of features whose normal scores correlate above this, with either sign, keep
        the strongest. The error rate holds for those that are left.
    max_features : int, optional
        Keep at most this many, the strongest first. The FDR is not proven for such a cut.
    always_keep : list of column names or positions, optional
        Columns that pass whatever their test says. They are outside the guarantee, and do not
        count towards `max_features` or `min_features`.

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        The test's measure of evidence, where higher is stronger; ``-log10(p)`` for "auto".
    pvalues_ : ndarray of shape (n_features,)
        The chance of such evidence if the feature is unrelated to the target. Here and in the
        other arrays, NaN marks a feature that cannot be tested.
    adjusted_pvalues_ : ndarray of shape (n_features,)
        The smallest `alpha` at which each feature is a discovery.
    effect_sizes_ : ndarray of shape (n_features,)
        How large each relation is, as the test defines it: often a difference or a correlation.
    effect_name_ : str
        What `effect_sizes_` holds, in words: the quantity, and which class is taken from which.
    rejected_ : ndarray of bool of shape (n_features,)
        The discoveries: what is rejected is the idea that they are noise. The guarantee is about
        this set, which is what `get_support` keeps unless a parameter adds to it or cuts it.
    threshold_ : float
        The largest raw p-value among the discoveries, or 0.0 if there are none.
    n_tests_ : int
        How many features could be tested.
    pi0_ : float
        The share of unrelated features that the method worked with; 1.0 unless it is adaptive.
    feature_weights_ : ndarray of shape (n_features,) or None
        The weights that were used, scaled to average 1.
    score_func_ : Score or callable
        The test that ran.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` was a DataFrame whose names are all text.

    See Also
    --------
    FWERSelector : Bounds the chance of any false feature.
    FDRSelectorCV : Chooses the level by cross-validation.

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing. Journal of the Royal Statistical Society, Series B 57, 289.

    Examples
    --------
    >>> import numpy as np
    >>> from skfdr import FDRSelector
    >>> y = np.repeat([0, 1], 50)
    >>> X = np.random.default_rng(0).normal(size=(100, 1000))
    >>> X[:, :3] += 2 * y[:, np.newaxis]
    >>> FDRSelector(alpha=0.01).fit(X, y).get_support(indices=True)
    array([0, 1, 2])
    """

    _error_rate = "FDR"

    def __init__(
        self,
        score_func: ScoreFunc = "auto",
        *,
        alpha: float = 0.05,
        method: str | Procedure = "bh",
        min_features: int = 0,
        feature_weights: FeatureWeights = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        always_test: Collection[Hashable] | None = None,
        contrasts: Contrasts = None,
        max_correlation: float | None = None,
        max_features: int | None = None,
        always_keep: AlwaysKeep = None,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.method = method
        self.min_features = min_features
        self.feature_weights = feature_weights
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.always_test = always_test
        self.contrasts = contrasts
        self.max_correlation = max_correlation
        self.max_features = max_features
        self.always_keep = always_keep


class FWERSelector(FixedLevelSelector):
    """Select features so that the chance of any false one is at most `alpha`.

    Each feature is tested against the target, and the p-values are corrected for their number.
    The bound holds if the p-values are valid and depend on each other no more than `method`
    allows, and if `alpha` was set before seeing the data.

    Parameters
    ----------
    score_func : str, Score or callable, default="auto"
        The test: "auto", "dependence", "interactions", "importance", "counts", "anova", "pearson",
        "welch", "moderated", "kruskal", "spearman", "contingency", "logrank", an object from
        `skfdr.scores`, or a function ``(X, y) -> (scores, pvalues)``.
    alpha : float, default=0.05
        The family-wise error rate.
    method : str or Procedure, default="holm"
        "holm", "hochberg", "bonferroni", "sidak", "holm-sidak", "hommel", "rom",
        "holm-adaptive", "hochberg-adaptive", "westfall-young", "cheverud" or "li-ji".
    min_features : int, default=0
        Top the selection up to this many with the next best features, which carry no guarantee.
    feature_weights : array-like, Series, callable or "variance", optional
        Prior weights, which must not have been made from `y`: one per feature, a Series matched
        by name, or a function of `X`. "variance" learns them from the features' variances.
    n_jobs : int, optional
        The number of threads; -1 for all cores. It never changes the result.
    verbose : int, default=0
        Show progress bars.
    always_test : list of column names, optional
        Columns of a DataFrame to test even if they look like sample numbers or names.
    contrasts : {"one-vs-rest", "pairwise"}, list of pairs of labels, or dict, optional
        Compare classes two at a time; ``(a, b)`` is a minus b. Or name sums of the classes' means
        whose weights add up to 0, as in ``{"name": {a: 1, b: -0.5, c: -0.5}}``: "anova",
        "moderated" and "counts" test those in a model of all the classes. A feature is selected
        if it shows any contrast, and `contrast_summary` says which.
    max_correlation : float, optional
        Such as 0.9. Of features whose normal scores correlate above this, with either sign, keep
        the strongest. The error rate holds for those that are left.
    max_features : int, optional
        Keep at most this many, the strongest first. The error rate holds for them too.
    always_keep : list of column names or positions, optional
        Columns that pass whatever their test says. They are outside the guarantee, and do not
        count towards `max_features` or `min_features`.

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        The test's measure of evidence, where higher is stronger; ``-log10(p)`` for "auto".
    pvalues_ : ndarray of shape (n_features,)
        The chance of such evidence if the feature is unrelated to the target. Here and in the
        other arrays, NaN marks a feature that cannot be tested.
    adjusted_pvalues_ : ndarray of shape (n_features,)
        The smallest `alpha` at which each feature is a discovery.
    effect_sizes_ : ndarray of shape (n_features,)
        How large each relation is, as the test defines it: often a difference or a correlation.
    effect_name_ : str
        What `effect_sizes_` holds, in words: the quantity, and which class is taken from which.
    rejected_ : ndarray of bool of shape (n_features,)
        The discoveries: what is rejected is the idea that they are noise. The guarantee is about
        this set, which is what `get_support` keeps unless a parameter adds to it or cuts it.
    threshold_ : float
        The largest raw p-value among the discoveries, or 0.0 if there are none.
    n_tests_ : int
        How many features could be tested.
    pi0_ : float
        The share of unrelated features that the method worked with; 1.0 unless it is adaptive.
    feature_weights_ : ndarray of shape (n_features,) or None
        The weights that were used, scaled to average 1.
    score_func_ : Score or callable
        The test that ran.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` was a DataFrame whose names are all text.

    See Also
    --------
    FDRSelector : Bounds the share of false features, and finds more.

    References
    ----------
    Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of
    Statistics 6, 65.

    Examples
    --------
    >>> import numpy as np
    >>> from skfdr import FWERSelector
    >>> y = np.repeat([0, 1], 50)
    >>> X = np.random.default_rng(0).normal(size=(100, 1000))
    >>> X[:, :3] += 2 * y[:, np.newaxis]
    >>> FWERSelector(alpha=0.01).fit(X, y).get_support(indices=True)
    array([0, 1, 2])
    """

    _error_rate = "FWER"

    def __init__(
        self,
        score_func: ScoreFunc = "auto",
        *,
        alpha: float = 0.05,
        method: str | Procedure = "holm",
        min_features: int = 0,
        feature_weights: FeatureWeights = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        always_test: Collection[Hashable] | None = None,
        contrasts: Contrasts = None,
        max_correlation: float | None = None,
        max_features: int | None = None,
        always_keep: AlwaysKeep = None,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.method = method
        self.min_features = min_features
        self.feature_weights = feature_weights
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.always_test = always_test
        self.contrasts = contrasts
        self.max_correlation = max_correlation
        self.max_features = max_features
        self.always_keep = always_keep
