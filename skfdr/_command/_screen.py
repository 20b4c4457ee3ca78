"""Fitting the selector that the options ask for."""

import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skfdr._command._comparisons import comparisons
from skfdr._command._dataset import Dataset
from skfdr._command._options import Options
from skfdr._command._totals import feature_means
from skfdr._limits import DENSE_VALUES
from skfdr._matrices import to_dense
from skfdr.exceptions import InputWarning, warn
from skfdr.procedures import PROCEDURES
from skfdr.scores import SCORES, Score
from skfdr.selectors import FDRSelector, FWERSelector, contrast_directions

_LONG_WORK = 20_000_000  # values, from which on the default test can take a second
_SLOWER = {"counts": 20, "interactions": 100}  # roughly, than the default test
_PERMUTING = 100  # times slower, for a method that reads the values again
_CONFIDENCE = 0.95
LIMITS = ["ci_low", "ci_high"]


@dataclass(frozen=True)
class Screen:
    """A finished screen. `y` is the target as the selector got it."""

    options: Options
    dataset: Dataset
    y: Any
    selector: Any

    @cached_property
    def results(self) -> pd.DataFrame:
        """The summary beside the explanation, with the strongest feature first."""
        results = _with_limits(self.selector.summary)
        for table in self.contrasts.values():  # the limits are those of the strongest
            own = table.reindex(results.index)
            is_strongest = own["effect_size"] == results["effect_size"]
            results.loc[is_strongest, LIMITS] = own.loc[is_strongest, LIMITS]
        return results.join(self.selector.explain())

    @cached_property
    def contrasts(self) -> dict[str, pd.DataFrame]:
        """The summary of each contrast, with its directions, if there are several."""
        if len(self.selector._targets) == 1:
            return {}
        table = _with_limits(self.selector.contrast_summary)
        features = self.dataset.annotation.index
        return {
            name: table.loc[name].assign(direction=pd.Series(directions, features))
            for name, directions in contrast_directions(self.selector).items()
        }

    @cached_property
    def means(self) -> pd.Series:
        """The mean of each feature, over the values that were tested."""
        return pd.Series(feature_means(self.dataset.X), self.dataset.annotation.index)

    @property
    def target(self) -> pd.Series:
        """The target of the samples that were compared, which pairs of classes may narrow."""
        target, pairs = self.dataset.design.target, self.selector.contrasts
        if not isinstance(pairs, list):
            return target
        return target[target.isin(set().union(*pairs))].cat.remove_unused_categories()

    @property
    def has_classes(self) -> bool:
        """Whether the target was read as classes."""
        return all(kind == "classes" for _, kind, _ in self.selector._targets)


def _with_limits(summary: Any) -> pd.DataFrame:
    """Call a selector's summary with confidence limits, which are empty if the test has none."""
    try:
        return summary(confidence=_CONFIDENCE)
    except ValueError:
        return summary().assign(ci_low=np.nan, ci_high=np.nan)


def screen(dataset: Dataset, options: Options) -> Screen:
    """Test each feature."""
    if options.log2:
        dataset = dataset._replace(X=_logarithms(dataset))
    X, design = dataset.X, dataset.design
    y, contrasts = comparisons(design, options)
    procedure = PROCEDURES[options.method]
    work = X.shape[0] * X.shape[1] * _SLOWER.get(options.test, 1)
    if procedure.needs_data:
        work *= _PERMUTING
    selector = (FDRSelector if procedure.error_rate == "FDR" else FWERSelector)(
        _test(options, design.target),
        alpha=options.alpha,
        method=options.method,
        contrasts=contrasts,
        max_correlation=options.max_correlation,
        always_test=options.always_test or None,
        n_jobs=-1,
        verbose=int(work > _LONG_WORK and sys.stderr.isatty()),
    )
    rows = X.index if isinstance(X, pd.DataFrame) else X.obs_names
    y, covariates, groups = (
        own.set_axis(rows) if isinstance(own, pd.Series | pd.DataFrame) else own
        for own in (y, design.covariates, design.groups)
    )
    return Screen(options, dataset, y, selector.fit(X, y, covariates=covariates, groups=groups))


def _test(options: Options, target: pd.Series) -> Score:
    test = SCORES[options.test]()
    if options.min_effect is not None:
        test.set_params(min_effect=options.min_effect)
    if options.min_count is not None:
        test.set_params(min_count=options.min_count)
    if options.target_as != "continuous":
        return test
    if target.dtype == "category":
        raise ValueError(f"{target.name!r} holds labels, not numbers. Leave --target-as out.")
    if "continuous" not in test.targets:
        raise ValueError(f"--test {options.test} needs classes. Use --test auto.")
    return test.set_params(target="continuous") if "target" in test.get_params() else test


def _logarithms(dataset: Dataset) -> pd.DataFrame:
    """Return the base 2 logarithms of the numbers, with the zeros missing. Labels stay."""
    X = dataset.X
    if not isinstance(X, pd.DataFrame):
        DENSE_VALUES.check(X.shape[0] * X.shape[1], "With --log2, the table")
        X = pd.DataFrame(to_dense(X.X), columns=dataset.annotation.index)
    numeric = X.select_dtypes("number").columns
    values = X[numeric].to_numpy(float, na_value=np.nan)
    if (is_negative := (values < 0).any(axis=0)).any():
        raise ValueError(
            f"{numeric[is_negative][0]!r} has a value below 0, which has no logarithm. If the "
            "values are logarithms already, leave --log2 out."
        )
    if n_zeros := np.count_nonzero(values == 0):
        warn(
            f"0 has no logarithm, so {n_zeros:,} zeros ({n_zeros / values.size:.1%} of the values) "
            "count as missing.",
            InputWarning,
        )
    logs = pd.DataFrame(np.log2(np.where(values > 0, values, np.nan)), X.index, numeric)
    return pd.concat([logs, X.drop(columns=numeric)], axis=1)[X.columns]
