"""From a selector's arguments to its fitted attributes: test, weigh and adjust."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from skfdr._inputs import Arguments, Contrasts, Features, Notes, make_contrast_studies
from skfdr._matrices import Moments, Weights
from skfdr._study import Study
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers
from skfdr.exceptions import ResolutionWarning, muted, warn
from skfdr.procedures import (
    Procedure,
    adjust_pvalues,
    check_weights,
    require_weighted,
    sorted_pvalues,
)
from skfdr.resampling import DataProcedure, Evidence, Statistic
from skfdr.scores import Function, Result, Score, strongest
from skfdr.selectors._findings import Reading, findings, packed
from skfdr.selectors._weights import FeatureWeights, given_weights, variance_weights, wants_variance

Attributes = dict[str, Any]


@dataclass(frozen=True)
class Screening:
    """A selector's checked parameters. `alpha` has no say in the adjusted p-values."""

    score: Score
    procedure: Procedure
    feature_weights: FeatureWeights
    alpha: float
    workers: Workers
    contrasts: Contrasts = None

    def __post_init__(self) -> None:
        if self.feature_weights is not None:
            require_weighted(self.procedure)
        if wants_variance(self.feature_weights):
            self.score.require("variance weights")
            if self.contrasts is not None and self.contrasts != "one-vs-rest":
                raise ValueError(
                    "feature_weights='variance' needs every contrast to use all the rows. Use "
                    "contrasts='one-vs-rest', or no weights."
                )

    def studies(self, features: Features, arguments: Arguments) -> dict[Hashable, Study]:
        """Check the data against the test, and return a study of each target or contrast."""
        return make_contrast_studies(self.score, features, arguments, self.contrasts, self.workers)

    def run(self, X: Any, studies: dict[Hashable, Study]) -> Attributes:
        """Screen the features. Their container, `X`, is there for the weights."""
        score = self.score if self.feature_weights is None else self.score.under_weights()
        results = dict(zip(studies, score.run(list(studies.values())), strict=True))
        if isinstance(self.procedure, DataProcedure):
            return self._adjust_with_data(self.procedure, studies, results)
        moments = None
        if wants_variance(self.feature_weights):
            matrix = next(iter(studies.values())).X
            moments = matrix.moments(Weights.equal(matrix.shape[0]), 2, self.workers)
        return self.adjust(results, X, moments)

    def describe(
        self, fitted: Attributes, studies: dict[Hashable, Study], notes: Notes, kept: Ints
    ) -> Attributes:
        """Return what `explain` needs beside the result of `run`."""
        readings = {name: Reading.of(study) for name, study in studies.items()}
        return findings(fitted, self.score, readings, notes, kept, self.contrasts)

    def adjust(
        self, results: dict[Hashable, Result], X: Any, moments: Moments | None
    ) -> Attributes:
        """Adjust by a procedure that needs only the p-values. `X` and `moments` give weights."""
        result = strongest(list(results.values()))
        p, tested = result.pvalues, sorted_pvalues(result.pvalues)
        if moments is not None and wants_variance(self.feature_weights):
            weights = variance_weights(moments, p)
        else:
            weights = given_weights(self.feature_weights, X)
        if weights is not None:
            weights = check_weights(weights, p, "feature_weights")
        adjusted = adjust_pvalues(p, self.procedure, weights=weights)
        pi0 = 1.0
        if len(tested) and weights is None:
            pi0 = self.procedure.pi0(tested, len(tested), self.alpha)
        elif len(tested):
            pi0 = self.procedure.weighted_pi0(p[~np.isnan(p)], weights[~np.isnan(p)], len(tested))
        least = result.least_pvalue * len(tested) * pi0
        fitted = self._attributes(result, adjusted, least, pi0, weights)
        if len(results) > 1:  # all the pairs of a feature and a contrast are one family
            each = np.concatenate([one.pvalues for one in results.values()])
            tiled = None if weights is None else np.tile(weights, len(results))
            with muted():
                adjusted = adjust_pvalues(each, self.procedure, weights=tiled)
        return fitted | self._by_contrast(results, adjusted.reshape(len(results), -1))

    def _by_contrast(self, results: dict[Hashable, Result], adjusted: Floats) -> Attributes:
        """Return what `contrast_summary` shows, as plain values that any release can load."""
        if len(results) == 1 and self.contrasts is None:
            return {"_contrasts": None}
        order = {"markers_first": self.contrasts == "one-vs-rest"}
        pairs = zip(results.items(), adjusted, strict=True)
        return {"_contrasts": {name: _tested(result, row) | order for (name, result), row in pairs}}

    def _adjust_with_data(
        self,
        procedure: DataProcedure,
        studies: dict[Hashable, Study],
        results: dict[Hashable, Result],
    ) -> Attributes:
        # Each target is a family of its own, and they share the level equally.
        found = [self._adjust_study(procedure, studies[name], results[name]) for name in studies]
        adjusted = np.minimum(np.array([row for row, _ in found]) * len(studies), 1)
        least = min(floor for _, floor in found) * len(studies)
        result = strongest(list(results.values()))
        fitted = self._attributes(result, np.fmin.reduce(adjusted), least, 1.0, None)
        return fitted | self._by_contrast(results, adjusted)

    def _adjust_study(
        self, procedure: DataProcedure, study: Study, result: Result
    ) -> tuple[Floats, float]:
        """Return the adjusted p-values of one target, and the least that they could be."""
        pvalues, adjusted = result.pvalues, np.full(len(result.pvalues), np.nan)
        columns = np.flatnonzero(~np.isnan(pvalues))
        if not len(columns):
            return adjusted, 1.0
        statistic = self.score.joint(study, pvalues) if procedure.permutes else Statistic()
        adjusted[columns], least = procedure.adjust_evidence(
            Evidence(study, statistic, columns, pvalues[columns])
        )
        if not procedure.permutes or statistic.observed() is not None:
            return adjusted, least or result.least_pvalue * len(columns)

        # A permuted statistic knows nothing of the study's other views, so each is permuted too.
        def of_view(view: Study) -> Floats:
            return self._adjust_study(procedure, view, self.score.run([view])[0])[0]

        for check in study.checks:
            views = np.array([of_view(view) for view in check.studies])
            shares = check.weights[:, np.newaxis] / check.weights.sum()
            adjusted[columns] = np.fmax(adjusted, np.fmin.reduce(views / shares))[columns]
        if study.between is not None:
            other, share, _ = study.between
            adjusted = np.fmin(adjusted / (1 - share), of_view(other) / share)
        return np.minimum(adjusted, 1), least

    def _attributes(
        self, result: Result, adjusted: Floats, least: float, pi0: float, weights: Floats | None
    ) -> Attributes:
        """`least` is the adjusted p-value that one feature could get at best, on its own."""
        n_tests = int((~np.isnan(result.pvalues)).sum())
        if n_tests and least > self.alpha and not (adjusted <= self.alpha).any():
            warn(
                f"There are too few permutations to discover a lone feature among {n_tests} at "
                f"alpha={self.alpha:g}: its adjusted p-value could not fall below "
                f"{min(least, 1):.3g}. Raise n_resamples if the samples allow more permutations. "
                "For very few samples, score_func='moderated' assumes normal errors instead.",
                ResolutionWarning,
            )
        score = self.score
        return {
            **_tested(result, adjusted),
            "feature_weights_": weights,
            "n_tests_": n_tests,
            "pi0_": pi0,
            "score_func_": score.func if isinstance(score, Function) else clone(score),
        }


def _tested(result: Result, adjusted: Floats) -> Attributes:
    return {
        "scores_": result.scores,
        "pvalues_": result.pvalues,
        "effect_sizes_": result.effect_sizes,
        "adjusted_pvalues_": adjusted,
        "_interval": result.interval and result.interval._asdict(),
        "_partners": result.partners,
        "_grounds": packed(result.grounds),
    }
