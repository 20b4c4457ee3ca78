"""What every test declares, and the steps from the user's arguments to its result."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skfdr._checks import check_choice
from skfdr._typing import Floats
from skfdr._workers import Workers
from skfdr.data._containers import Features, read_features
from skfdr.data._study import Study, check_rows
from skfdr.data._target import Kind, Target, read_targets
from skfdr.resampling._statistics import Recomputed, Statistic


class Result(NamedTuple):
    """One value per feature in each field; NaN where the feature cannot be tested."""

    scores: Floats
    pvalues: Floats
    effect_sizes: Floats
    least_pvalue: float = 0.0
    """The smallest p-value that the test could have given, where permutations limit it."""


class Score(BaseEstimator):  # type: ignore[misc]
    """A test of each feature against the target, callable as ``(X, y) -> (scores, pvalues)``.

    Attributes
    ----------
    name : str
        What to pass as `score_func`.
    targets : tuple of str
        The kinds of target that it takes: "classes", "continuous" or "survival".
    takes : frozenset of str
        What else it can honour: "covariates", "strata" (groups within which the target varies)
        and "categories" (categorical features). Whatever is not listed is refused.
    columnwise : bool
        Whether a feature's score is sure not to depend on the other features.
    """

    name: ClassVar[str]
    targets: tuple[Kind, ...]
    takes: frozenset[str] = frozenset()
    columnwise = True

    def __call__(self, X: Any, y: Any) -> tuple[Floats, Floats]:
        """Test each column of `X` against `y`.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The target.

        Returns
        -------
        scores, pvalues : ndarray of shape (n_features,)
            A higher score is stronger evidence. NaN where a feature cannot be tested.
        """
        result = evaluate(self, prepare(self, read_features(X), y, Workers()))
        return result.scores, result.pvalues

    def test(self, study: Study) -> Result:
        """Test each feature of a checked study. This is the one method that a test must define."""
        raise NotImplementedError

    def permutable(self, study: Study) -> Statistic:
        """Return what permutations are to recompute. A test overrides this to be faster."""
        return Recomputed(lambda permuted: self.test(permuted).scores, study, self.columnwise)

    def _read_targets(self, y: Any) -> list[Target]:
        return read_targets(y, self.targets, repr(self))

    def _check_target(self, n_classes: int) -> None:
        """Refuse an `alternative` that is unknown, or that has no meaning for the target."""
        alternative = getattr(self, "alternative", "two-sided")
        check_choice(alternative, "alternative", ("two-sided", "greater", "less"))
        if alternative != "two-sided" and n_classes > 2:
            raise ValueError(
                f"alternative={alternative!r} needs a direction, and {n_classes} classes have "
                "none. Use 'two-sided', or compare two classes."
            )


def prepare(score: Score, features: Features, y: Any, workers: Workers) -> list[Study]:
    """Return a study for each target, or refuse what `score` cannot honour."""
    check_rows(features, y, "y")
    check_features(score, features)
    studies = [
        Study(features.matrix, features.categorical, target, workers)
        for target in score._read_targets(y)
    ]
    for study in studies:
        score._check_target(study.target.n_classes)
    return studies


def check_features(score: Score, features: Features) -> None:
    """Refuse categorical columns if `score` would take their codes for measurements."""
    if features.categorical.any() and "categories" not in score.takes:
        raise ValueError(
            f"Column {features.matrix.label(int(features.categorical.argmax()))} of X holds "
            f"categories or text, which {score!r} cannot test. Use score_func='auto', or encode "
            "or drop the column."
        )


def evaluate(score: Score, studies: list[Study]) -> Result:
    """Test each feature against every target."""
    with np.errstate(all="ignore"):
        return strongest([score.test(study) for study in studies])


def strongest(results: list[Result]) -> Result:
    """Keep each feature's best result, at the price of Bonferroni's correction.

    The p-value tests "none of these is real", however the results depend on each other.
    """
    if len(results) == 1:
        return results[0]
    scores, pvalues, effect_sizes = np.stack([result[:3] for result in results], axis=1)
    best = np.lexsort((-scores, pvalues), axis=0)[0], np.arange(pvalues.shape[1])
    n_tested = (~np.isnan(pvalues)).sum(axis=0)
    least = len(results) * min(result.least_pvalue for result in results)
    return Result(scores[best], np.minimum(pvalues[best] * n_tested, 1), effect_sizes[best], least)
