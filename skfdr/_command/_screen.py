"""Fitting the selector that the options ask for."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._command._dataset import Dataset
from skfdr._command._options import Options
from skfdr._command._tables import look_up, some
from skfdr._inputs import Contrasts
from skfdr.exceptions import InputWarning, warn
from skfdr.procedures import PROCEDURES
from skfdr.scores import SCORES, Score
from skfdr.selectors import FDRSelector, FWERSelector

_LONG_WORK = 20_000_000  # values, from which on the default test can take a second
_SLOWER = {"counts": 20, "interactions": 100}  # roughly, than the default test
_PERMUTING = 100  # times slower, for a method that reads the values again
_MANY_FEATURES = 30  # fewer are an ordinary table
_FEATURES_TO_GLANCE_AT = 2000
_HIGHEST_CODE = 10  # of a rating or a genotype
_BETWEEN_CLASSES = ":", " vs ", "-", "/", ","


@dataclass(frozen=True)
class Screen:
    """A finished screen."""

    options: Options
    dataset: Dataset
    selector: Any

    @cached_property
    def results(self) -> pd.DataFrame:
        """The summary beside the explanation, with the strongest feature first."""
        return self.selector.summary().join(self.selector.explain())

    @cached_property
    def contrasts(self) -> dict[str, pd.DataFrame]:
        """The summary of each contrast, if there are several."""
        if len(self.selector._targets) == 1:
            return {}
        table = self.selector.contrast_summary()
        return {name: table.loc[name] for name in table.index.unique("contrast")}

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


def screen(dataset: Dataset, options: Options) -> Screen:
    """Test each feature."""
    X, (target, covariates, groups) = dataset.X, dataset.design
    if options.test != "counts" and _looks_like_counts(X):
        warn(
            "The table looks like counts. If these are raw read counts, use --test counts: it "
            "allows for how deeply each sample was read, and so finds more and is not misled.",
            InputWarning,
        )
    if options.reference is not None:
        target = _reference_first(target, options.reference)
    procedure = PROCEDURES[options.method]
    work = X.shape[0] * X.shape[1] * _SLOWER.get(options.test, 1)
    if procedure.needs_data:
        work *= _PERMUTING
    selector = (FDRSelector if procedure.error_rate == "FDR" else FWERSelector)(
        _test(options, target),
        alpha=options.alpha,
        method=options.method,
        contrasts=_contrasts(target, options),
        max_correlation=options.max_correlation,
        always_test=options.always_test or None,
        n_jobs=-1,
        verbose=int(work > _LONG_WORK),
    )
    if not isinstance(X, pd.DataFrame):  # the rows of an AnnData have names of their own
        target, covariates, groups = (
            None if own is None else own.set_axis(X.obs_names)
            for own in (target, covariates, groups)
        )
    return Screen(options, dataset, selector.fit(X, target, covariates=covariates, groups=groups))


def _test(options: Options, target: pd.Series) -> Score:
    test = SCORES[options.test]()
    if options.target_as != "continuous":
        return test
    if target.dtype == "category":
        raise ValueError(f"{target.name!r} holds labels, not numbers. Leave --target-as out.")
    if "continuous" not in test.targets:
        raise ValueError(f"--test {options.test} needs classes. Use --test auto.")
    return test.set_params(target="continuous") if "target" in test.get_params() else test


def _reference_first(target: pd.Series, reference: str) -> pd.Series:
    classes = target.cat.categories.tolist()
    if (first := look_up(reference, classes)) is None:
        raise ValueError(
            f"{target.name!r} has no class {reference!r}. Give --reference one of {some(classes)}."
        )
    order = [first, *(label for label in classes if label != first)]
    return target.cat.reorder_categories(order, ordered=False)


def _contrasts(target: pd.Series, options: Options) -> Contrasts:
    if options.contrasts in (["one-vs-rest"], ["pairwise"]):
        return options.contrasts[0]
    if options.contrasts:
        return list(dict.fromkeys(_pair(text, target) for text in options.contrasts))
    if options.reference is not None and target.nunique() > 2:
        reference, *others = target.cat.categories
        return [(label, reference) for label in others]
    return None


def _pair(text: str, target: pd.Series) -> tuple[str, str]:
    """Read two classes, whose own names may hold any of the marks between them."""
    classes = target.cat.categories.tolist()
    pairs = {
        mark.join(pair): (pair[0], pair[1])
        for pair in permutations([own for own in classes if own.casefold() in text.casefold()], 2)
        for mark in _BETWEEN_CLASSES
    }
    if (found := look_up(text, pairs)) is None:
        raise ValueError(
            f"{text!r} does not name two classes of {target.name!r}, which are {some(classes)}. "
            f"Give --contrasts one-vs-rest, pairwise, or pairs such as {classes[-1]}:{classes[0]}."
        )
    return pairs[found]


def _looks_like_counts(X: Any) -> bool:
    """Say whether most large values are whole. Not all are, where genes share doubtful reads."""
    step = ceil(X.shape[1] / _FEATURES_TO_GLANCE_AT)
    if isinstance(X, pd.DataFrame):
        matrix = X.iloc[:, ::step].select_dtypes("number").to_numpy(float, na_value=np.nan)
    else:
        matrix = X.X[:, ::step]
    values = np.asarray(matrix.data if sparse.issparse(matrix) else matrix)
    if matrix.shape[1] < _MANY_FEATURES or (values < 0).any():
        return False
    large = values[values > _HIGHEST_CODE]
    return bool(2 * (large == np.floor(large)).sum() > len(large))
