"""What every test declares, and how it is run on the studies of a fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator

from skfdr._calibration import (
    Moderation,
    SmallestPValue,
    Transforms,
    calibrate,
    permutation_designs,
)
from skfdr._checks import check_amount, check_choice
from skfdr._inputs import (
    Column,
    check_container,
    load_arguments,
    make_studies,
    read_features,
    read_target,
)
from skfdr._matrices import Moments
from skfdr._pvalues import bonferroni_combination, cauchy_combination
from skfdr._study import (
    Check,
    Kind,
    Study,
    Target,
    check_sums,
    columns_worth_testing,
    in_batches,
    narrowed,
    with_moments,
)
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.resampling import DataProcedure, Recomputed, Statistic, TestedFeatures
from skfdr.scores._result import Obstacle, Result, strongest
from skfdr.scores._views import with_other_views

SCORES: dict[str, type["Score"]] = {}

SIGNS = {"two-sided": 0, "greater": 1, "less": -1}

_WORTH_A_CHECK = 0.2  # a larger p-value is discovered at no usual level

_CURES = {
    "covariates": "cannot adjust for covariates. Use score_func='auto', 'anova', 'pearson' or "
    "'moderated'",
    "strata": "cannot test within groups, and the target varies within them. Use "
    "score_func='auto', a linear test such as 'anova', or Permutation. If the groups are meant "
    "for a splitter alone, pass its splits as cv, or call set_fit_request(groups=False)",
    "group means": "cannot test the means of groups, which are the samples where the target is "
    "constant within them. Use score_func='auto', or keep one row of each group",
    "categories": "cannot test categories or text. Use score_func='auto', or encode or drop them",
    "variance weights": "gives p-values that can depend on a null feature's variance, so "
    "feature_weights='variance' would break the guarantee. Use score_func='auto' or 'anova'",
}


class Score(BaseEstimator):  # type: ignore[misc]
    """A test of each feature against the target, callable as ``(X, y) -> (scores, pvalues)``.

    A subclass needs only ``__call__``, and then works as a plain function does.

    Attributes
    ----------
    name : str
        What to pass as `score_func`.
    targets : tuple of str
        The kinds of target that it takes: "classes", "continuous" or "survival".
    takes : frozenset of str
        What else it can honour: "covariates", "strata" (groups within which the target varies),
        "group means" (groups within which it does not), "categories" (as features), "variance
        weights", "weighted contrasts" and "groups as given" (it deals with them itself). What is
        not listed is refused.
        A test that lacks "unequal spreads", "counts" (of unequal depth) or "steady features" (that
        vary only between groups) warns of them. One that lacks "covariates by row" adjusts only
        the means of groups.
    columnwise : bool
        Whether a feature's score is sure not to depend on the other features.
    """

    name: ClassVar[str]
    targets: tuple[Kind, ...] = ("classes", "continuous", "survival")
    takes: frozenset[str] = frozenset({"group means"})
    columnwise = True
    warns_of_spread: ClassVar[bool] = False  # a named test states what it assumes instead

    # A test that lacks one of these options has this value. So do the pickles of 0.1.0.
    alternative: Any = "two-sided"
    calibrated = False
    min_effect: float = 0

    _transforms: ClassVar[Transforms] = (None,)  # of the features, for calibrated p-values

    def __call__(
        self, X: Any, y: Any, *, covariates: Any = None, groups: Any = None
    ) -> tuple[Floats, Floats]:
        """Test each column of `X` against `y`. The arguments are those of a selector's `fit`.

        Returns
        -------
        scores, pvalues : ndarray of shape (n_features,)
            A higher score is stronger evidence. NaN where a feature cannot be tested.
        """
        features, arguments = (
            read_features(check_container(X)),
            load_arguments(y, covariates, groups),
        )
        studies = make_studies(self, features, arguments, Workers())
        result = strongest(self.run(studies))
        return result.scores, result.pvalues

    # Running the test

    def run(self, studies: list[Study]) -> list[Result]:
        """Return the result of each study of one fit."""
        self.check_size(studies)
        X = studies[0].X
        columns = columns_worth_testing(studies) if self.skips_empty else None
        if columns is not None:
            studies = narrowed(studies, columns)
        check_sums(studies)
        results = []
        with np.errstate(all="ignore"):  # untestable features become NaN by way of 0 / 0
            for batch in in_batches(studies):
                if self.needs_only_moments:
                    batch = with_moments(batch)
                for study, result in zip(batch, self.test_each(batch), strict=True):
                    if not study.design.is_plain:
                        result = self._with_groups(study, result)
                    results.append(self.rescored(result))
        if columns is None:
            return results
        return [_widened(result, columns, X.may_hold_values()) for result in results]

    def test(self, study: Study) -> Result:
        """Test each feature of a checked study."""
        raise NotImplementedError

    def test_each(self, studies: list[Study]) -> list[Result]:
        """Test studies that have the same `X`. A test overrides this to read `X` once for all."""
        return [self.test(study) for study in studies]

    def test_moments(self, moments: Moments, n_classes: int, workers: Workers) -> Result:
        """Test from moments under `Target.weights`, if the test `needs_only_moments`."""
        raise NotImplementedError

    def rescored(self, result: Result) -> Result:
        """Return the result with its final scores."""
        return result

    def without_borrowing(self) -> Self:
        """Return the test with no strength borrowed from other features, if it has that choice.

        Borrowing favours features of large variance, which feature weights may favour again.
        """
        return self

    def learns_from_others(self, study: Study) -> bool:
        """Say whether a feature's p-value in this study draws on the other features' noise."""
        return not self.columnwise

    def flipped(self, study: Study, tested: Mask) -> Floats:
        """Return p-values from reversing each group's differences; NaN where the test has none."""
        return np.full(len(tested), np.nan)

    def _test_with_groups(self, view: Study) -> Result:
        return self._with_groups(view, self.test(view))

    def _with_groups(self, study: Study, result: Result) -> Result:
        """Combine the `result` with those of any other views that the study's groups give."""
        test_check = partial(self._pvalues_of_check, study)
        result = with_other_views(study, result, self._test_with_groups, test_check)
        if study.given is None or study.given.covariates is not None:
            return result
        # The user passed no covariates, so it was the groups that left nothing of a feature.
        absorbed = result.obstacle == Obstacle.COVARIATES
        return replace(result, obstacle=np.where(absorbed, Obstacle.GROUPS, result.obstacle))

    def _pvalues_of_check(self, study: Study, check: Check, pvalues: Floats) -> Floats:
        """Test the features whose `pvalues` are small in the views that must confirm them."""
        checked, small = np.full(len(pvalues), np.nan), np.flatnonzero(pvalues < _WORTH_A_CHECK)
        if not len(small) or not (check.classical or self.is_calibrated):
            return checked
        # Flips draw on all the features, so the views beside them need not borrow from a few.
        score = self.without_borrowing() if check.flips else self
        rows, weights = [], check.weights
        for view in check.studies:
            if score.learns_from_others(view):  # which must not be picked by their p-values
                rows.append(score.test(view).pvalues[small])
            else:
                rows.append(score.test(view.of_columns(small)).pvalues)
        if check.flips:
            rows.append(self.flipped(study, ~np.isnan(pvalues))[small])
            weights = np.append(weights, check.flips)
        combined = cauchy_combination(np.array(rows), weights[:, np.newaxis])
        checked[small] = np.nan_to_num(combined, nan=1)  # what no view can test is not confirmed
        return checked

    # The options that several tests share

    @property
    def _sign(self) -> int:
        """The direction that counts: 1, -1, or 0 for both."""
        return SIGNS[self.alternative]

    def _with_calibration(
        self, study: Study, classical: Result, moderation: Moderation | None = None
    ) -> Result:
        """Give a textbook result the p-values of a permutation test, if `calibrated` is set."""
        check_choice(self.calibrated, "calibrated", (False, True))
        if not self.calibrated:
            return classical
        designs = permutation_designs(study.design, self._transforms)
        (evidence,) = calibrate([study], [designs], self._transforms, self._sign, moderation)
        pvalues = np.fmin(evidence.combined_pvalues(), 1)
        pvalues[np.isnan(classical.pvalues)] = np.nan
        if self.min_effect:  # only the classical test can judge it, so both must agree
            pvalues = np.maximum(pvalues, classical.pvalues)
        absorbed = evidence.absorbed & (classical.obstacle != Obstacle.MISSING)
        return replace(
            classical,
            pvalues=pvalues,
            least_pvalue=evidence.least_pvalue,
            interval=None,  # which is no longer vouched for
            side=evidence.sides[0, 0],
            obstacle=np.where(absorbed, Obstacle.COVARIATES, classical.obstacle),
        )

    def _beyond_min_effect(self, result: Result) -> Result:
        """Test that the effect is larger than `min_effect` (McCarthy and Smyth 2009)."""
        if not self.min_effect or result.interval is None:
            return result
        errors, df = result.interval.errors, result.interval.df
        size = self._sign * result.effect_sizes if self._sign else np.abs(result.effect_sizes)
        t = (size - self.min_effect) / errors
        far_side = 0 if self._sign else stats.t.sf((size + self.min_effect) / errors, df)
        return replace(result, scores=t * np.abs(t), pvalues=stats.t.sf(t, df) + far_side)

    # Permuting the test

    def permutable(self, study: Study) -> Statistic:
        """Return what permutations are to recompute. A test overrides this to be faster."""

        def scores(permuted: Study) -> Floats:
            return self.test(permuted).scores

        return Recomputed(scores, study.design, study.given, self.columnwise)

    def joint(self, study: Study, pvalues: Floats) -> Statistic:
        """Return the statistic by which to compare the features, whose `pvalues` are given."""
        if self.is_calibrated:
            return SmallestPValue(study, self._transforms, self._sign, pvalues)
        return self.permutable(study)

    def check_permutable(self) -> None:
        """Refuse to be permuted, where shuffling the target does not give the test's null."""
        if self.min_effect:
            raise ValueError(
                "Permutations cannot test min_effect. Drop it, or use the test by itself with a "
                "method that needs only p-values, such as 'bh' or 'holm'."
            )

    # What the test declares

    @property
    def title(self) -> str:
        """What `explain` calls its evidence; empty if that differs from feature to feature."""
        return getattr(self, "name", repr(self))

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        """Say in words what the effect sizes are, for a target with these classes, if any."""
        return f"effect size of {self!r}"

    @property
    def is_calibrated(self) -> bool:
        """Whether its p-values hold for features of any shape."""
        return self.calibrated

    @property
    def needs_only_moments(self) -> bool:
        """Whether it has `test_moments`, so that it can take the rows in batches."""
        return False

    @property
    def skips_empty(self) -> bool:
        """Whether it is sure to need no more than one of the columns that are all zeros."""
        return True

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """The kinds of target that it takes, narrowed to its `target` option if that is set."""
        read_as = getattr(self, "target", None)
        check_choice(read_as, "target", (None, *self.readings))
        return ("classes" if read_as == "ordinal" else read_as,) if read_as else self.targets

    @property
    def readings(self) -> tuple[str, ...]:
        """The values that its `target` option, if it has one, may take."""
        return self.targets

    def read_target(self, column: Column, name: str) -> Target:
        """Read one column of `y`, which messages call `name`."""
        read_as = getattr(self, "target", None)
        target = read_target(column, name, self.kinds, self, read_as=read_as)
        self.check_classes(target.n_classes)
        return target

    def check_classes(self, n_classes: int) -> None:
        """Refuse bad options, and a number of classes that the options have no meaning for."""
        check_choice(self.alternative, "alternative", ("two-sided", "greater", "less"))
        if self.alternative != "two-sided" and n_classes > 2:
            raise ValueError(
                f"alternative={self.alternative!r} needs a direction, and {n_classes} classes "
                "have none. Use 'two-sided', or compare two classes."
            )
        if check_amount(self.min_effect, "min_effect") and n_classes not in (1, 2):
            raise ValueError(
                "min_effect is a difference between two classes. For more, set the selector's "
                "contrasts, such as contrasts='pairwise'."
            )

    def check_size(self, studies: list[Study]) -> None:
        """Refuse studies that are too large for this test in particular."""

    def require(self, feature: str, detail: str = "") -> None:
        """Refuse a `feature` of the study that the test cannot honour, and name the cure."""
        if feature not in self.takes:
            raise ValueError(f"{detail}{self!r} {_CURES[feature]}.")


S = TypeVar("S", bound=type[Score])


def register(score: S) -> S:
    """Enter a test in `SCORES` under its declared name."""
    SCORES[score.name] = score
    return score


def least_squares_effect_name(labels: Sequence[object], kind: Kind) -> str:
    """Name the effect size of a regression on a target with these classes, if any."""
    if kind != "classes":
        return f"correlation with the {'hazard' if kind == 'survival' else 'target'}"
    if len(labels) > 2:
        return "share of the variance that the classes explain"
    return f"difference of means, {labels[-1]} minus {labels[0]}"


def adjust_with_data(
    procedure: DataProcedure, score: Score, study: Study, result: Result
) -> tuple[Floats, float]:
    """Adjust one study by a procedure that reads `X`. Return the least possible value too."""
    adjusted, columns = np.full(study.n_features, np.nan), np.flatnonzero(~np.isnan(result.pvalues))
    if not len(columns):
        return adjusted, 1.0
    statistic = score.joint(study, result.pvalues) if procedure.permutes else Statistic()
    tested = TestedFeatures(study, statistic, columns, result.pvalues[columns])
    adjusted[columns], least = procedure.adjust_with_data(tested)
    if not procedure.permutes or statistic.observed() is not None:
        return adjusted, least or result.least_pvalue * len(columns)

    # A permuted statistic knows nothing of the study's other views, so each is permuted too.
    def adjust_view(view: Study) -> Result:
        (of_view,) = score.run([view])
        return replace(of_view, pvalues=adjust_with_data(procedure, score, view, of_view)[0])

    def adjust_check(check: Check, _: Floats) -> Floats:
        rows = np.array([adjust_view(view).pvalues for view in check.studies])
        return bonferroni_combination(rows, check.weights[:, np.newaxis])

    result = replace(result, pvalues=adjusted)
    return with_other_views(study, result, adjust_view, adjust_check, adjusted=True).pvalues, least


def _widened(result: Result, columns: Ints, filled: Mask) -> Result:
    """Return the result of all the features, from that of the `columns_worth_testing`."""
    places = np.full(len(filled), filled[columns].argmin(), np.int32)  # of the empty column
    places[columns] = np.arange(len(columns))
    if result.partners is not None:
        partners = np.where(result.partners < 0, -1, columns[result.partners])
        result = replace(result, partners=partners.astype(np.int32))
    return result.take(places)
