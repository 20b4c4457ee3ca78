"""What every test declares, and how the results for several targets are combined."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from scipy import stats
from sklearn.base import BaseEstimator

from skfdr._calibration import FIRST_CLASS, OneComparison, Plan, SmallestPValue, calibrate, cauchy
from skfdr._checks import check_choice
from skfdr._inputs import (
    Column,
    check_container,
    load_arguments,
    make_studies,
    read_features,
    read_target,
)
from skfdr._matrices import Moments
from skfdr._study import (
    Check,
    Kind,
    Study,
    Target,
    check_sums,
    in_batches,
    in_blocks,
    keeps_sums,
    narrowed,
    read_together,
    worth_testing,
)
from skfdr._typing import Floats, Mask
from skfdr._workers import Workers
from skfdr.resampling import Recomputed, Statistic
from skfdr.scores._grounds import Obstacle
from skfdr.scores._result import Result, joined, strongest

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
        weights", "groups as given" (it deals with them itself), "unequal spreads" and "counts" (of
        unequal depth). What is not listed is refused or, for the last two, warned of.
    columnwise : bool
        Whether a feature's score is sure not to depend on the other features.
    """

    name: ClassVar[str]
    targets: tuple[Kind, ...] = ("classes", "continuous", "survival")
    takes: frozenset[str] = frozenset({"group means"})
    columnwise = True

    def __call__(
        self, X: Any, y: Any, *, covariates: Any = None, groups: Any = None
    ) -> tuple[Floats, Floats]:
        """Test each column of `X` against `y`. The arguments are those of a selector's `fit`.

        Returns
        -------
        scores, pvalues : ndarray of shape (n_features,)
            A higher score is stronger evidence. NaN where a feature cannot be tested.
        """
        studies = make_studies(
            self,
            read_features(check_container(X)),
            load_arguments(y, covariates, groups),
            Workers(),
        )
        result = strongest(self.run(studies))
        return result.scores, result.pvalues

    def test(self, study: Study) -> Result:
        """Test each feature of a checked study."""
        raise NotImplementedError

    def test_each(self, studies: list[Study]) -> list[Result]:
        """Test several studies. A test overrides this to read the features once for all."""
        return [self.test(study) for study in studies]

    def run(self, studies: list[Study]) -> list[Result]:
        """Test the studies, and join the result of each with those of its other views."""
        self.check_size(studies)
        X = studies[0].X.origin
        columns = worth_testing(studies) if self.skips_empty else None
        studies = studies if columns is None else narrowed(studies, columns)
        check_sums(studies)
        results: list[Result] = []
        with np.errstate(all="ignore"):  # untestable features become NaN by way of 0 / 0
            for batch in in_batches(studies):
                results += map(self._with_other_views, batch, self.test_each(batch))
        if columns is None:
            return results
        empty = int(X.may_hold_values()[columns].argmin())
        return [result.widened(columns, X.shape[1], empty) for result in results]

    def check_size(self, studies: list[Study]) -> None:
        """Refuse studies that are too large for this test in particular."""

    @property
    def skips_empty(self) -> bool:
        """Whether it is sure to need no more than one of the columns that are all zeros."""
        return True

    def _with_other_views(self, study: Study, result: Result) -> Result:
        for check in study.checks:
            if check.classical or self.is_calibrated:
                result = result._replace(pvalues=self._borne_out(study, result.pvalues, check))
        if study.between is not None:
            _, share, independent = study.between
            result = joined(result, self._test_between(study), share, independent=independent)
        if (study.adjusted or study.X.averaging) and study.given and study.given.covariates is None:
            found = result.grounds["obstacle"]
            blamed = np.where(found == Obstacle.COVARIATES, Obstacle.GROUPS, found)
            result = result.noting(obstacle=blamed)
        return self.rescored(result)

    def _test_between(self, study: Study) -> Result:
        """Compare the groups, and number the class that stands out as `study` does."""
        assert study.between is not None
        result = self.test(study.between.study)
        places = {label: FIRST_CLASS + k for k, label in enumerate(study.target.labels)}
        # A class of groups may stand for several of the target's, and then none is named.
        renumbered = [places.get(label, 0) for label in study.between.study.target.labels]
        sides = result.grounds["side"]
        return result.noting(side=np.sign(sides) * np.r_[:FIRST_CLASS, renumbered][np.abs(sides)])

    def _borne_out(self, study: Study, pvalues: Floats, check: Check) -> Floats:
        """Return the p-values, with the small ones raised to those of the check."""
        pvalues = pvalues.copy()
        columns = np.flatnonzero(pvalues < _WORTH_A_CHECK)
        if len(columns):
            # Flips draw on all the features, so the views beside them need not borrow from a few.
            test = self.under_weights().test if check.flips else self.test
            # A test that learns from the other features must see them all.
            found = [
                test(view.of_columns(columns)).pvalues
                if self.columnwise
                else test(view).pvalues[columns]
                for view in check.studies
            ]
            flipped = self.flipped(study, ~np.isnan(pvalues)) if check.flips else np.nan * pvalues
            weights = np.append(check.weights, check.flips)[:, np.newaxis]
            least = cauchy(np.array([*found, flipped[columns]]), weights)
            pvalues[columns] = np.fmax(pvalues[columns], least)
        return pvalues

    def flipped(self, study: Study, tested: Mask) -> Floats:
        """Return p-values from reversing each group's differences; NaN where the test has none."""
        return np.full(len(tested), np.nan)

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        """Say in words what the effect sizes are, for a target with these classes, if any."""
        return f"effect size of {self!r}"

    def under_weights(self) -> Self:
        """Return the test to make where the features are weighted."""
        return self

    def rescored(self, result: Result) -> Result:
        """Return the result with its final scores."""
        return result

    @property
    def title(self) -> str:
        """What `explain` calls its evidence; empty if that differs from feature to feature."""
        return getattr(self, "name", repr(self))

    @property
    def is_calibrated(self) -> bool:
        """Whether its p-values hold for features of any shape."""
        return False

    def permutable(self, study: Study) -> Statistic:
        """Return what permutations are to recompute. A test overrides this to be faster."""
        return Recomputed(lambda permuted: self.test(permuted).scores, study, self.columnwise)

    def joint(self, study: Study, pvalues: Floats) -> Statistic:
        """Return the statistic by which to compare the features, whose `pvalues` are given."""
        return self.permutable(study)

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
        """Refuse a number of classes that the options of the test have no meaning for."""

    def require(self, feature: str, detail: str = "") -> None:
        """Refuse a `feature` of the study that the test cannot honour, and name the cure."""
        if feature not in self.takes:
            raise ValueError(f"{detail}{self!r} {_CURES[feature]}.")


class DirectedScore(Score):
    """A test that can look in one direction."""

    def __init__(self, *, alternative: str = "two-sided") -> None:
        self.alternative = alternative

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        """Name that of least squares, which most such tests give."""
        if kind != "classes":
            return f"correlation with the {'hazard' if kind == 'survival' else 'target'}"
        if len(labels) > 2:
            return "share of the variance that the classes explain"
        return f"difference of means, {labels[-1]} minus {labels[0]}"

    def check_classes(self, n_classes: int) -> None:
        check_choice(self.alternative, "alternative", ("two-sided", "greater", "less"))
        if self.alternative != "two-sided" and n_classes > 2:
            raise ValueError(
                f"alternative={self.alternative!r} needs a direction, and {n_classes} classes "
                "have none. Use 'two-sided', or compare two classes."
            )


class EffectScore(DirectedScore):
    """A test that may have the option `min_effect`."""

    min_effect: float = 0  # for those that have not, and the pickles of 0.1.0

    def check_classes(self, n_classes: int) -> None:
        super().check_classes(n_classes)
        least = self.min_effect
        if isinstance(least, bool) or not isinstance(least, Real) or not 0 <= float(least) < np.inf:
            raise ValueError(f"min_effect must be a number of at least 0; got {least!r}.")
        if least and n_classes not in (1, 2):
            raise ValueError(
                "min_effect is a difference between two classes. For more, set the selector's "
                "contrasts, such as contrasts='pairwise'."
            )

    def beyond_min_effect(self, result: Result) -> Result:
        """Test that the effect is larger than `min_effect` (McCarthy and Smyth 2009)."""
        if not self.min_effect or result.interval is None:
            return result
        sign, errors, df = SIGNS[self.alternative], result.interval.errors, result.interval.df
        size = sign * result.effect_sizes if sign else np.abs(result.effect_sizes)
        t = (size - self.min_effect) / errors
        far_side = 0 if sign else stats.t.sf((size + self.min_effect) / errors, df)
        return result._replace(scores=t * np.abs(t), pvalues=stats.t.sf(t, df) + far_side)

    def refuse_min_effect(self) -> None:
        """Refuse to be permuted with one, since a permutation tests for no effect at all."""
        if self.min_effect:
            raise ValueError(
                "Permutations cannot test min_effect. Drop it, or use the test by itself with a "
                "method that needs only p-values, such as 'bh' or 'holm'."
            )


class ClassicalScore(EffectScore):
    """A test with a textbook p-value, which `calibrated` replaces by one that always holds."""

    calibrated = False  # the pickles of 0.1.0 have none

    def __init__(self, *, alternative: str = "two-sided", calibrated: bool = False) -> None:
        self.alternative = alternative
        self.calibrated = calibrated

    @property
    def is_calibrated(self) -> bool:
        return self.calibrated

    def test(self, study: Study) -> Result:
        check_choice(self.calibrated, "calibrated", (False, True))
        if not self.calibrated:
            return self.test_classical(study)
        result = self.test_calibrated(study)
        if self.min_effect:  # which only the classical test can judge, so both must agree
            np.maximum(result.pvalues, self.test_classical(study).pvalues, out=result.pvalues)
        return result

    def test_classical(self, study: Study) -> Result:
        """Return the textbook result."""
        raise NotImplementedError

    def test_calibrated(self, study: Study) -> Result:
        """Return the textbook scores and effect sizes, with the p-values of `plan`."""
        found = calibrate(study, self.plan(study), SIGNS[self.alternative])
        return self.test_classical(study).with_pvalues(found)

    def plan(self, study: Study) -> Plan:
        """Return the correlation whose permutation distribution is that of the statistic."""
        return OneComparison([study.target])

    def joint(self, study: Study, pvalues: Floats) -> Statistic:
        self.refuse_min_effect()
        if self.calibrated:
            return SmallestPValue(study, self.plan(study), SIGNS[self.alternative], pvalues)
        return self.permutable(study)


class MomentScore(ClassicalScore):
    """A test that needs only moments, so that it can take the rows in batches."""

    def test_each(self, studies: list[Study]) -> list[Result]:
        if not self.calibrated and keeps_sums(studies):
            read_together(studies)
        return super().test_each(studies)

    def test_classical(self, study: Study) -> Result:
        n_classes, workers = study.target.n_classes, study.workers
        parts = [self.test_moments(block.moments, n_classes, workers) for block in in_blocks(study)]
        return Result.side_by_side(parts)

    def test_moments(self, moments: Moments, n_classes: int, workers: Workers) -> Result:
        """Test from moments that were taken under `Target.weights`."""
        raise NotImplementedError
