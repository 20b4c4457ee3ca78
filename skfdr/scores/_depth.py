"""How deeply each sample was sequenced, told from the features that do not change."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from skfdr._inputs import COUNT_TILE_CELLS
from skfdr._limits import COUNT_TERMS
from skfdr._matrices import Block, Tile, indicators, is_sparse, to_dense
from skfdr._study import HARMFUL_NOISE, Study, noise_ratio
from skfdr._typing import Floats, Ints
from skfdr.scores._count_model import TYPICAL_DISPERSION, CountFit, Depths, fit_counts
from skfdr.scores._roughness import excess_noise, roughness

_MOST_FEATURES = 1500  # enough to tell the common shift to a few thousandths
_ENOUGH_COUNTS = 1  # on average
_LEAST_FEATURES = 20  # among fewer, there is no telling which stand still
_ROUNDS = 30
_TRIM, _TRIM_MEANS = 0.3, 0.05  # as in Robinson and Oshlack (2010)
_AGREEMENT_OF_HALF = 0.5 / np.sqrt(2)  # the mean agreement where half of the features stand still
_PRIOR_COUNT = 0.125  # as in edgeR: it keeps the fold change of a class with no counts finite


class CountTerms(NamedTuple):
    """The terms of the count model: those that are adjusted for, and then the target's."""

    terms: Floats
    n_null: int

    @classmethod
    def of(cls, study: Study) -> Self:
        """Write a study's design out."""
        design = study.design
        n_strata, rank = design.n_strata, design.covariate_basis.rank
        COUNT_TERMS.check(n_strata + rank + design.tested.shape[1], "This design")
        covariates = design.covariate_basis.combine(np.eye(rank)) * np.sqrt(len(design.strata))
        parts = indicators(design.strata, n_strata), covariates, design.tested
        return cls(np.hstack([to_dense(part) for part in parts]), n_strata + rank)

    def fit(self, counts: Floats, depths: Depths) -> CountFit:
        """Fit the whole model."""
        prior = _PRIOR_COUNT * depths.sizes / depths.sizes.mean()
        return fit_counts(counts + prior[:, np.newaxis], depths, self.terms)

    def fold_changes(self, fit: CountFit) -> Floats:
        """Return the target's coefficients and their standard errors, with a row for each term."""
        variances = np.diagonal(fit.covariance, axis1=1, axis2=2)
        return np.array([fit.coefficients.T, np.sqrt(variances.T)])[:, self.n_null :]


def as_counts(rows: Floats, sizes: Floats, tile: Tile) -> Floats:
    """Turn group means back into sums. A sample with no counts at all is missing."""
    return to_dense(tile) * np.where(sizes > 0, rows, np.nan)[:, np.newaxis]


def rows_per_sample(study: Study) -> Floats:
    """Return how many of the user's rows each sample stands for."""
    averaging = study.X.averaging
    return (
        np.ones(study.X.shape[0]) if averaging is None else 1.0 * np.diff(averaging.weights.indptr)
    )


def find_depths(study: Study, model: CountTerms) -> tuple[Depths, Floats]:
    """Return the samples' depths, and each feature's mean count."""
    rows = rows_per_sample(study)

    def weigh(tile: Tile, _: Ints) -> tuple[Floats, Floats, Floats]:
        values, missing = _without_gaps(tile)
        means = np.nan_to_num(rows @ values / (len(rows) - np.ones(len(rows)) @ missing))
        # So that a few abundant features do not set the depth.
        weights = 1 / (1 + TYPICAL_DISPERSION * means)
        return rows * (values @ weights), means @ weights - missing @ (means * weights), means

    parts = study.X.map_columns(
        weigh, study.workers, as_stored=True, cells=COUNT_TILE_CELLS, label="Sizing"
    )
    seen, expected, each = zip(*parts, strict=True)
    means = np.concatenate(each)
    sizes = np.nan_to_num(sum(seen) / sum(expected)) * means.sum()
    read = np.flatnonzero(sizes > 0)
    if len(np.unique(study.target.values[read])) == 1:
        raise ValueError(
            f"{len(sizes) - len(read)} of {len(sizes)} samples are empty, with no counts at all, "
            "and the others have the same y. So there is nothing to compare."
        )

    # Features that move one way drag the sizes along, and make all the others seem to move back.
    best = _informative(means)
    even = np.ones(1)
    if len(best) < _LEAST_FEATURES:
        return Depths(sizes, even), means
    found = _of_fits(study, model, Depths(sizes, even), best, lambda _, f: model.fold_changes(f))
    changes, errors = np.concatenate(found, axis=-1)
    shifts = [_common_shift(*pair, means[best]) for pair in zip(changes, errors, strict=True)]
    factors = np.exp(model.terms[:, model.n_null :] @ shifts)
    sizes = sizes * factors / factors.mean()

    # Roughness matters only where the shallow samples are those that weigh most in the test.
    if not noise_ratio(study.target.take(read), sizes[read]) > HARMFUL_NOISE:
        return Depths(sizes, even), means
    excess = _of_fits(study, model, Depths(sizes, even), best, partial(excess_noise, model.terms))
    return Depths(sizes, roughness(sizes, np.sum(excess, axis=0))), means


def _of_fits(
    study: Study,
    model: CountTerms,
    depths: Depths,
    columns: Ints,
    describe: Callable[[Floats, CountFit], Floats],
) -> list[Floats]:
    """Describe the counts of the given features and their fit, a few at a time."""
    rows = rows_per_sample(study)

    def fit(tile: Tile, _: Ints) -> Floats:
        counts = as_counts(rows, depths.sizes, tile)
        return describe(counts, model.fit(counts, depths))

    return study.X.map_columns(fit, study.workers, columns)


def _informative(means: Floats) -> Ints:
    """Return features with counts enough, of every abundance, since changes may go with that."""
    order = np.argsort(-means, kind="stable")[: (means > 0).sum()]
    enough = order[: max((means >= _ENOUGH_COUNTS).sum(), _MOST_FEATURES)]
    return np.sort(enough[:: -(-len(enough) // _MOST_FEATURES) or 1])


def _common_shift(changes: Floats, errors: Floats, means: Floats) -> float:
    """Return the change that the features have which stand still."""
    known = np.isfinite(changes + errors)
    changes, errors, means = changes[known], errors[known], means[known]
    if not len(changes):
        return 0.0
    # The start is the mean of the middle changes, weighted by the counts, as in TMM.
    low, high = np.quantile(changes, [_TRIM, 1 - _TRIM])
    middle = (changes >= low) & (changes <= high) & (means <= np.quantile(means, 1 - _TRIM_MEANS))
    start = shift = np.average(changes[middle], weights=means[middle]) if middle.any() else low
    # From there, climb to the change that most features agree with, given their errors.
    for _ in range(_ROUNDS):
        agreement = np.exp(-(((changes - shift) / errors) ** 2) / 2)
        shift = np.average(changes, weights=agreement / errors**2 + np.finfo(float).tiny)
    # If most features really change, that peak may be a chance cluster, and counts for less.
    trust = min(agreement.mean() / _AGREEMENT_OF_HALF, 1)
    return float(start + trust**2 * (shift - start))


def _without_gaps(tile: Tile) -> tuple[Block, Block]:
    if not is_sparse(tile):
        return np.nan_to_num(to_dense(tile)), np.isnan(tile)
    values, missing = tile.astype(np.float64), tile.astype(np.float64)
    values.data, missing.data = np.nan_to_num(values.data), 1.0 * np.isnan(missing.data)
    return values, missing
