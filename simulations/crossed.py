"""Designs that cross the ingredients of a study at random, and a verdict on the default in each.

The named studies are those that someone thought of. Faults sit between them: just past one
covariate or three groups, or where two ingredients meet.
"""

import re
import traceback
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special, stats

from simulations.studies import Data, noise
from skfdr import FDRSelector

CLASS_SHARES = {
    "two classes": (0.5, 0.5),
    "a rare class": (0.85, 0.15),
    "three classes": (0.5, 0.3, 0.2),
    "five stages": (0.2,) * 5,
}
TARGETS = (*CLASS_SHARES, "normal", "lognormal", "often zero", "survival")
NUMBERS = ("normal", "lognormal", "dose")
CATEGORIES = {"sex": 2, "site": 3, "batch": 8}
LINKS = ("sum", "product", "exponential", "logistic")
LEVELS = ("within", "between", "both")
SHAPES = ("normal", "lognormal", "counts", "binary")

FEWEST_ROWS, MOST_ROWS = 6, 5000
ROWS_PER_COVARIATE = 12
STRONG = 3  # deviations of the noise, for each deviation of the target


@dataclass(frozen=True)
class Recipe:
    """The ingredients of a design. Calling it draws the data, as any study does.

    A variable's level says where it varies: within the groups, between them or both. The target
    may also be "planned", as the visits of a time course are.
    """

    n_rows: int
    target: str
    covariates: tuple[tuple[str, str], ...]  # the kind and the level of each
    target_link: str
    feature_link: str
    shape: str
    n_groups: int = 0
    target_level: str = "within"
    group_spread: float = 0  # of what a group's rows share, over that of a row's own noise
    memory: float = 0  # the correlation of a row's noise with that of the group's next row
    lost: float = 0  # the share of the rows
    missing: float = 0  # the share of the values

    def __call__(self, rng: Generator, real: np.ndarray) -> Data:
        group = np.arange(self.n_rows) * max(self.n_groups, 1) // self.n_rows
        covariates, effects = self._draw_covariates(rng, group)
        y, signal = self._draw_target(rng, group, effects)

        weights = rng.uniform(0, 1.5, (effects.shape[1], len(real)))
        latent = _link(self.feature_link, effects, weights) + self._noise(rng, group, real)
        latent += self.group_spread * noise(rng, group, real)
        if self.target in CLASS_SHARES:  # each group responds to each class in its own way
            cell = np.unique([group, signal], axis=1, return_inverse=True)[1].ravel()
            latent += self.group_spread / 2 * noise(rng, cell, real)
        latent += STRONG * np.outer(_standardised(signal), real)
        X = _with_shape(rng, self.shape, latent)
        X[rng.random(X.shape) < self.missing] = np.nan

        # Samples are lost more often at one end of the target.
        kept = rng.random(self.n_rows) >= self.lost * np.where(signal > signal.mean(), 1.5, 0.5)
        return Data(
            X[kept],
            y[kept],
            covariates[kept] if self.covariates else None,
            group[kept] if self.n_groups else None,
        )

    def _draw_covariates(self, rng: Generator, group: np.ndarray) -> tuple[Any, np.ndarray]:
        """Return the covariates as a user has them, and a column with the effect of each."""
        columns = {}
        effects = np.zeros((self.n_rows, len(self.covariates)))
        for number, (kind, level) in enumerate(self.covariates):
            z = _at_level(level, rng.normal(size=self.n_rows), rng, group)
            if kind in CATEGORIES:
                codes = (special.ndtr(z) * CATEGORIES[kind]).astype(int)
                columns[f"{kind} {number}"] = [f"{kind} {code}" for code in codes]
                effect = rng.permutation(CATEGORIES[kind])[codes]
            elif kind == "dose":
                effect = (special.ndtr(z) * 4).astype(int)
                columns[f"{kind} {number}"] = np.array([0, 1, 10, 100])[effect]
            else:
                effect = np.exp(z) if kind == "lognormal" else z
                columns[f"{kind} {number}"] = effect
            effects[:, number] = _standardised(effect)
        return pd.DataFrame(columns), effects

    def _draw_target(
        self, rng: Generator, group: np.ndarray, effects: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the target, and the numbers that a real feature follows."""
        sizes = np.bincount(group)
        if self.target_level == "planned":
            visit = np.arange(self.n_rows) - np.searchsorted(group, group)
            latent = special.ndtri((visit + 0.5) / sizes[group])
        else:
            latent = _link(self.target_link, effects, np.ones((effects.shape[1], 1)))[:, 0]
            if self.target_level == "between":
                latent = (np.bincount(group, latent) / sizes)[group]
            own = self._noise(rng, group, np.zeros(1))[:, 0]
            latent = latent + _at_level(self.target_level, own, rng, group)

        if self.target in CLASS_SHARES:
            cuts = np.quantile(latent, np.cumsum(CLASS_SHARES[self.target])[:-1])
            codes = np.searchsorted(cuts, latent)
            return codes if self.target == "five stages" else np.array(list("abc"))[codes], codes
        latent = _standardised(latent)
        if self.target == "survival":
            end = rng.uniform(0, 4, self.n_rows)
            if self.target_level == "between":
                end = end[group]
            time = np.exp(-latent)
            return np.rec.fromarrays([time < end, np.minimum(time, end)]), stats.rankdata(latent)
        y = latent if self.target == "normal" else np.exp(np.minimum(latent, 6))
        if self.target == "often zero":
            y = np.where(latent > np.median(latent), y, 0)
        return y, stats.rankdata(y)

    def _noise(self, rng: Generator, group: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return noise of variance 1, which is alike in the neighbouring rows of a group."""
        values = noise(rng, self.n_rows, columns)
        if self.memory:
            for row in np.flatnonzero(group[1:] == group[:-1]) + 1:
                values[row] *= np.sqrt(1 - self.memory**2)
                values[row] += self.memory * values[row - 1]
        return values


def draw_recipe(seed: int) -> Recipe:
    """Return the design that has this number."""
    rng = np.random.default_rng([2, seed])

    def pick(choices: tuple[Any, ...]) -> Any:
        return choices[rng.integers(len(choices))]

    def log_uniform(low: int, high: int) -> int:
        return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))

    n_rows, target = log_uniform(FEWEST_ROWS, MOST_ROWS), pick(TARGETS)
    grouping = {}
    if rng.random() < 0.6:
        levels = LEVELS if target == "survival" else (*LEVELS, "planned")
        grouping = {
            "n_groups": log_uniform(2, min(50, n_rows // 2)),
            "target_level": pick(levels),
            "group_spread": pick((0, 0.5, 1.5)),
            "memory": pick((0, 0.6)),
        }
    counts = (0, 0, 0, 1, 1, 2, 2, 3, 4, 5)
    kinds = [pick(NUMBERS) for _ in range(pick(counts))]
    kinds += [pick(tuple(CATEGORIES)) for _ in range(pick(counts))]
    kinds = rng.permutation(kinds)[: n_rows // ROWS_PER_COVARIATE].tolist()
    covariates = tuple((kind, pick(LEVELS) if grouping else "within") for kind in kinds)
    target_link = pick(LINKS)
    return Recipe(
        n_rows,
        target,
        covariates,
        target_link,
        # It is when both follow the same curve that a wrong model does harm.
        feature_link=pick((target_link, pick(LINKS))),
        shape=pick(SHAPES),
        lost=pick((0, 0, 0.2)),
        missing=pick((0, 0, 0.15)),
        **grouping,
    )


def _at_level(level: str, by_row: np.ndarray, rng: Generator, group: np.ndarray) -> np.ndarray:
    if level == "within":
        return by_row
    by_group = rng.normal(size=group.max() + 1)[group]
    return by_group if level == "between" else (by_row + by_group) / np.sqrt(2)


def _link(link: str, effects: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return what the covariates add, for each column of `weights`."""
    total = effects @ weights / np.sqrt(max(len(weights), 1))
    if link == "product" and len(weights):  # of the first and the last, or the square of a lone one
        return total / 2 + np.outer(effects[:, 0] * effects[:, -1], weights[0])
    if link == "exponential":
        return np.exp(np.minimum(total, 4) / 1.5)
    if link == "logistic":
        return 3 * special.expit(3 * total - 1)
    return total


def _with_shape(rng: Generator, shape: str, latent: np.ndarray) -> np.ndarray:
    if shape == "normal":
        return latent
    if shape == "binary":
        return 1.0 * (latent > rng.uniform(0.5, 3, latent.shape[1]))
    amounts = np.exp(np.minimum(latent, 20) / 1.5)
    return amounts if shape == "lognormal" else 1.0 * rng.poisson(amounts)


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() or 1)


# The verdict

TAIL = 0.01  # the p-value at which the level is measured
BY_CHANCE = 0.001  # of a valid design, that either measure calls it broken
N_NULL, N_REAL = 300, 30
# The warnings that bear on the matter. No other is an excuse.
OF_THE_LEVEL = "taken as independent|depend on each other|spreads more in some classes"
OF_THE_POWER = "too few permutations|samples \\(or groups\\) are few|cannot be compared"


class Verdict(NamedTuple):
    """What the default does in a design.

    Attributes
    ----------
    level : {"holds", "warns", "refuses", "broken"}
        It warns or refuses if most runs on noise do. The runs that do neither must hold the level.
    effect : {"found", "partly", "explained", "lost"}
        Whether most of the strong features are found, or some. If none is, the fit must say why.
    n_silent, n_false : int
        The runs on noise that give no warning, and those of them that discover something.
    tail : float
        The share of the p-values of those runs that are at most `TAIL`.
    """

    level: str
    effect: str
    n_silent: int
    n_false: int
    tail: float
    power: float


class Fit(NamedTuple):
    selector: FDRSelector | None  # None if it refused
    warnings: str

    @property
    def is_silent(self) -> bool:
        return self.selector is not None and not re.search(OF_THE_LEVEL, self.warnings)


def judge(recipe: Recipe, runs: int = 10) -> Verdict:
    """Fit the default to `runs` draws of noise, and to one with strong effects."""
    fits = [_fit(recipe, run, n_real=0) for run in range(runs)]
    n_refused = sum(fit.selector is None for fit in fits)
    silent = [fit.selector for fit in fits if fit.is_silent]
    n_false = sum(selector.rejected_.any() for selector in silent)
    tails = [np.mean(selector.pvalues_ <= TAIL) for selector in silent]
    if stats.binom.sf(n_false - 1, len(silent), 0.05) < BY_CHANCE or _too_many_small(tails):
        level = "broken"
    elif 2 * len(silent) >= runs:
        level = "holds"
    else:
        level = "refuses" if 2 * n_refused > runs else "warns"

    selector, said = _fit(recipe, runs, N_REAL)
    power = selector.rejected_[:N_REAL].mean() if selector else 0.0
    if power > 0:
        effect = "found" if power >= 0.5 else "partly"
    elif selector is None or re.search(OF_THE_POWER, said):
        effect = "explained"
    else:
        effect = "lost"
    return Verdict(level, effect, len(silent), n_false, np.mean(tails or 0), power)


def _too_many_small(tails: list[float]) -> bool:
    """Say whether the runs' shares of small p-values are above `TAIL` by more than chance.

    Features that share a covariate err together, so the runs' own scatter counts if it is larger.
    """
    if len(tails) < 2:
        return False
    variance = max(np.var(tails, ddof=1), TAIL / N_NULL)
    return np.mean(tails) > TAIL + stats.norm.isf(BY_CHANCE) * np.sqrt(variance / len(tails))


def _fit(recipe: Recipe, run: int, n_real: int) -> Fit:
    X, y, covariates, groups = recipe(np.random.default_rng(run), np.arange(N_NULL) < n_real)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            selector = FDRSelector().fit(X, y, covariates=covariates, groups=groups)
        except ValueError as error:
            if not _is_refusal(error):
                raise
            selector = None
    return Fit(selector, " ".join(str(warning.message) for warning in caught))


def _is_refusal(error: ValueError) -> bool:
    """Tell an error that skfdr raised from one that escaped from NumPy."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return "skfdr" in place.filename and place.line.startswith("raise")
