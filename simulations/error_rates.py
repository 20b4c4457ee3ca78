"""The false discovery rate and the power of a selector, where the first features are real."""

import warnings
from typing import Any

import numpy as np

from simulations.studies import Study


def measure(
    selector: Any, study: Study, runs: int, m: int = 1000, n_real: int = 100
) -> tuple[float, float]:
    """Return the FDR and the power over seeded runs of a study with `m` features."""
    real = np.arange(m) < n_real
    outcomes = []
    for run in range(runs):
        X, y, covariates, groups = study(np.random.default_rng([n_real, run]), real)
        with warnings.catch_warnings(action="ignore"):
            selector.fit(X, y, covariates=covariates, groups=groups)
        outcomes.append(_false_share_and_power(selector.rejected_, n_real))
    fdr, power = np.mean(outcomes, axis=0)
    return float(fdr), float(power)


def outcome(selector: Any, X: np.ndarray, y: np.ndarray, n_real: int) -> tuple[float, float]:
    """Return the share of false discoveries and the power of one fit.

    Both are NaN if the selector refuses missing values, as `SelectFdr` does.
    """
    with warnings.catch_warnings(action="ignore"):
        try:
            kept = selector.fit(X, y).get_support()
        except ValueError:
            if not np.isnan(X).any():
                raise
            return np.nan, np.nan
    return _false_share_and_power(kept, n_real)


def _false_share_and_power(kept: np.ndarray, n_real: int) -> tuple[float, float]:
    false_share = kept[n_real:].sum() / max(kept.sum(), 1)
    power = kept[:n_real].sum() / max(n_real, 1)
    return false_share, power
