"""Refusing from the shapes alone, before anything is allocated, what is too large to test."""

from typing import Any

import numpy as np

from skfdr._inputs._protocol import Test
from skfdr._limits import (
    CALIBRATED_TARGETS,
    FEATURES,
    MODEL_VALUES,
    RESULTS,
    TARGET_VALUES,
    TARGETS,
)
from skfdr._matrices import Matrix
from skfdr._study import Study


def n_columns(values: Any) -> int:
    """Count the columns of `y` or the like, without making a sparse one dense."""
    shape = values.shape if hasattr(values, "shape") else np.asarray(values, dtype=object).shape
    return int(shape[1]) if len(shape) > 1 else 1


def check_size(test: Test, X: Matrix, n_targets: int, n_values: int) -> None:
    """Check a fit of so many targets or contrasts, which have `n_values` rows between them."""
    if n_targets > 1:
        (CALIBRATED_TARGETS if test.is_calibrated else TARGETS).check(n_targets, "y")
        TARGET_VALUES.check(n_values, "This fit")
    if n_targets * X.shape[1] > X.n_stored:
        (RESULTS if n_targets > 1 else FEATURES).check(n_targets * X.shape[1], "This fit")


def check_models(first: Study, n_targets: int) -> None:
    """Check a fit of so many studies that are like the `first`."""
    if n_targets > 1 and first.covariates is not None:
        MODEL_VALUES.check(n_targets * first.covariates.size, "This fit")
