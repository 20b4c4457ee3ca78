"""Cox's (1972) model of a survival target on the covariates, with Breslow's handling of ties."""

from functools import cached_property

import numpy as np
from scipy import sparse

from skfdr._matrices import Values, entry_columns, is_sparse, sparse_indicators
from skfdr._study._fit import TIE
from skfdr._study._target import survival_fields
from skfdr._typing import Array, Floats, Ints

_MOST_STEPS = 50
_LEAST_LEFT = 1e-3  # of a sum of squares, so that a difference loses three digits at most
_CONVERGED = 1e-9  # the gain left in the log likelihood
_PRIOR_PRECISION = 1.0  # on each log hazard ratio per deviation, so that separation does no harm


class Cox:
    """The fitted model, with a baseline hazard for each stratum.

    Attributes
    ----------
    expected : ndarray of shape (n_samples,)
        The events that each sample was expected to have by its time.
    residuals : ndarray of shape (n_samples,)
        Its events less those: the martingale residuals.
    """

    def __init__(self, records: Array, covariates: Floats, strata: Ints) -> None:
        event, time = survival_fields(records)
        # By stratum and latest first, so that a running sum covers those who are still at risk.
        moments, self._moment = np.unique(
            np.column_stack([strata, -time]), axis=0, return_inverse=True
        )
        self._moment = self._moment.ravel()
        self._first = np.searchsorted(moments[:, 0], moments[:, 0])
        self._last = np.searchsorted(moments[:, 0], moments[:, 0], side="right") - 1
        self._leaving = sparse_indicators(self._moment, len(moments)).T
        self._event, self._events = event.astype(float), self._leaving @ event.astype(float)
        # The events at a time are a draw without replacement, which varies less if they are many.
        at_risk = self._so_far(self._leaving @ np.ones(len(time)))
        self._untied = ((at_risk - self._events) / np.maximum(at_risk - 1, 1))[:, np.newaxis]
        self._covariates = covariates
        self._fit()

    def score_test(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the score test's signed deviate for adding each column, and what is new in it.

        That is what the covariates leave of the column, about its mean among the expected events.
        """
        x = x - self._covariates @ (self._explain @ x)
        information = (x * self._information(x, self._untied)).sum(axis=0)
        left = x - self.expected @ x / self.expected.sum()
        return self.residuals @ x / np.sqrt(information), left

    def sparse_score_test(self, stored: Values) -> tuple[Floats, Floats, Ints]:
        """Make the score test from the entries of sparse columns, as far as that is precise.

        Returns the deviates, the one-step estimates of the log hazard ratios, and the columns that
        must be made dense instead: those with NaN, or whose variance would cancel.
        """
        if not is_sparse(stored):
            deviates, estimates = np.full((2, stored.shape[1]), np.nan)
            return deviates, estimates, np.arange(stored.shape[1])
        columns, scale = entry_columns(stored), np.zeros(stored.shape[1])
        np.fmax.at(scale, columns, np.abs(stored.data, dtype=float))
        values = np.nan_to_num(stored.data / scale[columns])
        x = sparse.csc_array((values, stored.indices, stored.indptr), stored.shape)
        squares, of_means = self._stored_information(x)
        fitted, z = x.T @ self._explain.T, self._covariates
        by_covariates = 2 * (x.T @ self._informed) - fitted @ (z.T @ self._informed)
        information = squares - of_means - (fitted * by_covariates).sum(axis=1)
        score = x.T @ self.residuals - fitted @ (self.residuals @ z)
        dense = (scale > 0) & ~(information > _LEAST_LEFT * squares)
        dense[columns[np.isnan(stored.data)]] = True
        return score / np.sqrt(information), score / information / scale, np.flatnonzero(dense)

    def _stored_information(self, x: sparse.csc_array) -> tuple[Floats, Floats]:
        """Return what the squares add to each column's information, and its means take away."""
        columns, moments = entry_columns(x), self._moment[x.indices]
        order = np.argsort(columns * len(self._first) + moments)
        rows, moments, values = x.indices[order], moments[order], x.data[order]
        # The sum over those at risk changes only at a stored value, and so does its square.
        steps = self._risk[rows, 0] * values
        before = np.cumsum(steps) - steps
        runs = columns * len(self._first) + self._first[moments]
        before -= before[np.searchsorted(runs, runs)]
        alone, shared = self._hazards_to_come[moments].T
        squares = np.bincount(columns, steps * values * alone, x.shape[1])
        of_means = np.bincount(columns, steps * (2 * before + steps) * shared, x.shape[1])
        return squares.astype(float), of_means.astype(float)

    @cached_property
    def _hazards_to_come(self) -> Floats:
        hazard = self._hazard * self._untied
        return self._from_here(np.hstack([hazard, hazard / self._at_risk]))

    @cached_property
    def _informed(self) -> Floats:
        return self._information(self._covariates, self._untied)

    def _fit(self) -> None:
        """Maximise the partial likelihood by Newton's method, halving a step that fails."""
        z, best = self._covariates, -np.inf
        step: Floats = np.zeros(z.shape[1])
        coefficients, prior = step, _PRIOR_PRECISION * np.eye(len(step))
        for _ in range(_MOST_STEPS):
            trial = coefficients + step
            value = self._set(z @ trial) - float(trial @ prior @ trial) / 2
            if not value >= best - _CONVERGED:
                step = step / 2
                continue
            coefficients, best = trial, value
            slope = z.T @ self.residuals - prior @ coefficients
            step = np.linalg.solve(z.T @ self._information(z) + prior, slope)
            if slope @ step < _CONVERGED:
                break
        self._set(z @ coefficients)
        weighted = self._information(z).T
        self._explain = np.linalg.pinv(weighted @ z, TIE, hermitian=True) @ weighted

    def _set(self, log_risk: Floats) -> float:
        """Take these log hazard ratios, and return the log likelihood."""
        self._risk = np.exp(log_risk)[:, np.newaxis]
        self._at_risk = self._so_far(self._leaving @ self._risk)
        self._hazard = self._events[:, np.newaxis] / self._at_risk
        self.expected = (self._risk * self._from_here(self._hazard)[self._moment])[:, 0]
        self.residuals = self._event - self.expected
        return float(self._event @ log_risk - self._events @ np.log(self._at_risk[:, 0]))

    def _information(self, x: Floats, factors: Floats | float = 1) -> Floats:
        """Multiply by the information matrix of the samples' log hazard ratios."""
        mean = self._so_far(self._leaving @ (self._risk * x)) / self._at_risk
        hazard = self._hazard * factors
        alone, shared = (self._from_here(a)[self._moment] for a in (hazard, hazard * mean))
        return np.asarray(self._risk * (alone * x - shared))

    def _so_far(self, values: Floats) -> Floats:
        """Sum over each time and the later ones in its stratum: over those who are at risk."""
        running = np.cumsum(values, axis=0)
        return np.asarray(running - (running - values)[self._first])

    def _from_here(self, values: Floats) -> Floats:
        """Sum over each time and the earlier ones in its stratum, as a cumulative hazard does."""
        running = np.cumsum(values, axis=0)
        return np.asarray(running[self._last] - running + values)
