"""The negative binomial model of counts, for many features at once, and the samples' depths."""

from typing import Literal, NamedTuple, Self

import numpy as np

from skfdr._limits import COUNT_TERMS
from skfdr._matrices import Block, block_size, indicators, to_dense
from skfdr._study import HARMFUL_NOISE, Design, Study, noise_ratio
from skfdr._typing import Floats, Ints

_TYPICAL_DISPERSION = 0.1  # counts well above 1 / this say no more than those near it
_ROUNDS = 6  # of Fisher scoring; a fixed number, so that a feature's neighbours have no say
_LONGEST_STEP = 3  # in the log of a mean
_RIDGE = 1e-8  # keeps the equations solvable where terms repeat, or a class has no counts
_PRIOR_COUNT = 0.125  # as in edgeR: it keeps the fold change of a class with no counts finite

_MOST_FEATURES = 1500  # enough to tell the common shift to a few thousandths
_ENOUGH_COUNTS = 1  # on average
_LEAST_FEATURES = 20  # among fewer, there is no telling which stand still
_CLIMBING_ROUNDS = 30  # towards the commonest change, which is reached in far fewer
_TRIM, _TRIM_MEANS = 0.3, 0.05  # as in Robinson and Oshlack (2010)
_AGREEMENT_OF_HALF = 0.5 / np.sqrt(2)  # the mean agreement where half of the features stand still
# Roughness differs between features, and those above the average would be the false discoveries.
_CAUTION = 1.5
_FITTED_EXACTLY = 0.999  # a leverage


def log_cpm(counts: Floats, sizes: Floats, prior_share: float) -> Floats:
    """Return log2 counts per million, after adding `prior_share` of its library size to each."""
    shares = counts / sizes[:, np.newaxis]
    shares += prior_share
    shares *= 1e6 / (1 + 2 * prior_share)
    return np.log2(shares, out=shares)


class Depths(NamedTuple):
    """Each sample's size in counts, and its roughness: a factor on every feature's dispersion.

    One value of the roughness may serve for all the samples.
    """

    sizes: Floats
    roughness: Floats


class CountFit(NamedTuple):
    """Counts with the variance ``mean * (1 + dispersion * mean)``.

    Attributes
    ----------
    means : ndarray of shape (n_samples, n_features)
        0 where a count is missing.
    dispersion : ndarray of shape (n_samples, n_features)
        With one row if the samples are all equally rough.
    coefficients : ndarray of shape (n_features, n_terms)
        On the natural log scale.
    covariance : ndarray of shape (n_features, n_terms, n_terms)
    """

    means: Floats
    dispersion: Floats
    coefficients: Floats
    covariance: Floats

    def of_features(self, columns: Ints) -> "CountFit":
        """Return the fit of some of the features."""
        return CountFit(
            self.means[:, columns],
            self.dispersion[:, columns],
            self.coefficients[columns],
            self.covariance[columns],
        )

    @property
    def overdispersion(self) -> Floats:
        """The variance over the mean."""
        return 1 + self.dispersion * self.means


class CountTerms(NamedTuple):
    """The terms of the count model: those that are adjusted for, and then the target's."""

    terms: Floats
    n_null: int

    @classmethod
    def of(cls, design: Design) -> Self:
        """Write a design out."""
        adjustment = design.adjustment
        n_strata, rank = adjustment.n_strata, adjustment.basis.rank
        COUNT_TERMS.check(n_strata + rank + design.tested.shape[1], "This design")
        covariates = adjustment.basis.written_out() * np.sqrt(design.n_samples)
        parts = indicators(adjustment.strata, n_strata), covariates, design.tested
        return cls(np.hstack([to_dense(part) for part in parts]), n_strata + rank)

    def fit(self, counts: Floats, depths: Depths) -> CountFit:
        """Fit the whole model."""
        prior = _PRIOR_COUNT * depths.sizes / depths.sizes.mean()
        return fit_counts(counts + prior[:, np.newaxis], depths, self.terms)

    def fold_changes(self, fit: CountFit) -> Floats:
        """Return the target's coefficients and their standard errors, with a row for each term."""
        variances = np.diagonal(fit.covariance, axis1=1, axis2=2)
        return np.array([fit.coefficients.T, np.sqrt(variances.T)])[:, self.n_null :]


def fit_counts(counts: Floats, depths: Depths, terms: Floats) -> CountFit:
    """Fit ``log(mean) = log(size) + terms @ coefficients``, where the terms span a constant.

    The dispersion is what makes Pearson's statistic equal its degrees of freedom.
    """
    # NumPy's loops are fast only if they run along the longer side.
    order: Literal["F", "C"] = "F" if len(counts) > counts.shape[1] else "C"
    counts = np.asarray(counts, order=order)
    present = ~np.isnan(counts)
    counts, exposure = np.nan_to_num(counts), depths.sizes[:, np.newaxis] * present
    roughness = depths.roughness[:, np.newaxis]
    df = np.maximum(present.sum(axis=0) - np.linalg.matrix_rank(terms), 1)
    constant = np.linalg.lstsq(terms, np.ones(len(terms)), rcond=None)[0]
    rates = counts.sum(axis=0) / exposure.sum(axis=0)
    coefficients, means = np.outer(np.log(rates), constant), exposure * rates
    dispersion: Floats = np.zeros(counts.shape[1])
    for _ in range(_ROUNDS):
        shrink = 1 / (1 + dispersion * roughness * means)
        covariance = np.linalg.inv(
            weighted_products(terms, means * shrink) + _RIDGE * np.eye(terms.shape[1])
        )
        step = np.einsum("fij,jf->fi", covariance, terms.T @ ((counts - means) * shrink))
        longest = np.abs(np.matmul(terms, step.T, order=order)).max(axis=0)
        step /= np.maximum(longest / _LONGEST_STEP, 1)[:, np.newaxis]
        coefficients = coefficients + step
        means = exposure * np.exp(np.matmul(terms, coefficients.T, order=order))
        dispersion = _nearer_dispersion(dispersion, roughness, counts, means, df)
    dispersion = dispersion * roughness
    weights = means / (1 + dispersion * means)
    covariance = np.linalg.inv(weighted_products(terms, weights) + _RIDGE * np.eye(terms.shape[1]))
    return CountFit(means, dispersion, coefficients, covariance)


def weighted_products(terms: Floats, weights: Floats) -> Floats:
    """Return ``terms.T @ diag(w) @ terms`` for each column w of the weights."""
    return np.stack([weights.T @ (terms * term[:, np.newaxis]) for term in terms.T], axis=1)


def pseudo_inverse(products: Floats) -> Floats:
    """Invert `weighted_products`, but for the directions that are hardly larger than the ridge."""
    return np.linalg.pinv(products, 10 * _RIDGE, hermitian=True)


def _nearer_dispersion(
    dispersion: Floats, roughness: Floats, counts: Floats, means: Floats, df: Floats
) -> Floats:
    """Take a step of Newton's method on 1 / Pearson's statistic, which is nearly straight."""
    shrink = 1 / (1 + dispersion * roughness * means)
    squares = np.square(counts - means) * shrink
    pearson = (squares / np.maximum(means, np.finfo(float).tiny)).sum(axis=0)
    step = (pearson / df - 1) * pearson / (squares * shrink * roughness).sum(axis=0)
    return np.asarray(np.fmax(dispersion + step, 0))


def as_counts(samples: Block, rows: Floats, sizes: Floats) -> Floats:
    """Turn the means of so many `rows` back into sums. A sample of size 0 is missing."""
    return samples.dense() * np.where(sizes > 0, rows, np.nan)[:, np.newaxis]


def rows_per_sample(design: Design) -> Floats:
    """Return how many of the user's rows each sample stands for."""
    if design.averaging is None:
        return np.ones(design.n_samples)
    return np.asarray(np.diff(design.averaging.weights.indptr), np.float64)


def find_depths(study: Study, model: CountTerms) -> tuple[Depths, Floats]:
    """Return the samples' depths, told from the unchanged features, and the features' means."""
    rows = rows_per_sample(study.design)
    sizes, means = _library_sizes(study, rows)
    read = np.flatnonzero(sizes > 0)
    if len(np.unique(study.target.values[read])) == 1:
        raise ValueError(
            f"{len(sizes) - len(read)} of {len(sizes)} samples are empty, with no counts at all, "
            "and the others have the same y. So there is nothing to compare."
        )

    informative, even = _informative(means), np.ones(1)
    if len(informative) < _LEAST_FEATURES:
        return Depths(sizes, even), means

    # Features that move one way drag the sizes along, and make all the others seem to move back.
    def fold_changes(block: Block) -> Floats:
        return model.fold_changes(model.fit(as_counts(block, rows, sizes), Depths(sizes, even)))

    parts = study.samples.map_blocks(fold_changes, study.workers, informative, dense=True)
    changes, errors = np.concatenate(parts, axis=-1)
    shifts = [
        _common_shift(*term, means[informative]) for term in zip(changes, errors, strict=True)
    ]
    factors = np.exp(model.terms[:, model.n_null :] @ shifts)
    depths = Depths(sizes * factors / factors.mean(), even)

    # Roughness matters only where the shallow samples are those that weigh most in the test.
    if not noise_ratio(study.target.take(read), depths.sizes[read]) > HARMFUL_NOISE:
        return depths, means

    def excess_noise(block: Block) -> Floats:
        counts = as_counts(block, rows, depths.sizes)
        return _excess_noise(model.terms, counts, model.fit(counts, depths))

    parts = study.samples.map_blocks(excess_noise, study.workers, informative, dense=True)
    return depths._replace(roughness=_roughness(depths.sizes, np.sum(parts, axis=0))), means


def _library_sizes(study: Study, rows: Floats) -> tuple[Floats, Floats]:
    """Return each sample's counts over those that its features have on average, and their means."""

    def weigh(block: Block) -> tuple[Floats, Floats, Floats]:
        values, missing = block.map_values(np.nan_to_num).values, block.map_values(np.isnan).values
        means = np.nan_to_num(rows @ values / (len(rows) - np.ones(len(rows)) @ missing))
        weights = 1 / (1 + _TYPICAL_DISPERSION * means)  # lest a few abundant features decide
        return rows * (values @ weights), means @ weights - missing @ (means * weights), means

    # The blocks are large, since each gives totals for all the rows.
    parts = study.samples.map_blocks(weigh, study.workers, size=32 * block_size(), label="Sizing")
    seen, expected, of_blocks = zip(*parts, strict=True)
    means = np.concatenate(of_blocks)
    return np.nan_to_num(sum(seen) / sum(expected)) * means.sum(), means


def _informative(means: Floats) -> Ints:
    """Return features with counts enough, of every abundance, since changes may go with that."""
    order = np.argsort(-means, kind="stable")[: (means > 0).sum()]
    enough = order[: max((means >= _ENOUGH_COUNTS).sum(), _MOST_FEATURES)]
    step = max(int(np.ceil(len(enough) / _MOST_FEATURES)), 1)
    return np.sort(enough[::step])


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
    for _ in range(_CLIMBING_ROUNDS):
        agreement = np.exp(-(((changes - shift) / errors) ** 2) / 2)
        shift = np.average(changes, weights=agreement / errors**2 + np.finfo(float).tiny)
    # If most features really change, that peak may be a chance cluster, and counts for less.
    trust = min(agreement.mean() / _AGREEMENT_OF_HALF, 1)
    return float(start + trust**2 * (shift - start))


def _excess_noise(terms: Floats, counts: Floats, fit: CountFit) -> Floats:
    """Return two rows: each sample's dispersions, summed over the features, and their weight."""
    leverage = (fit.means / fit.overdispersion) * sum(
        term[:, np.newaxis] * (terms @ row.T)
        for term, row in zip(terms.T, fit.covariance.transpose(1, 0, 2), strict=True)
    )
    level = np.nanmean(counts, axis=0)
    dispersion = (np.square(counts - fit.means) / (1 - leverage) - fit.means) / fit.means**2
    dispersion /= fit.dispersion + 1 / level  # so that a few wild features do not decide
    known = np.isfinite(dispersion) & (leverage < _FITTED_EXACTLY)
    weights = np.where(known, (level / (level + 1 / _TYPICAL_DISPERSION)) ** 2, 0)
    return np.array([np.where(known, weights * dispersion, 0).sum(axis=1), weights.sum(axis=1)])


def _roughness(sizes: Floats, excess: Floats) -> Floats:
    """Return how much noisier each sample is than its counts explain, as sums of few cells are.

    A sample's dispersion is then ``between + within / size``. One feature cannot tell the two parts
    apart, so their ratio is taken from the `_excess_noise` of many.
    """
    known = np.flatnonzero((excess[1] > 0) & (sizes > 0))
    if len(np.unique(sizes[known])) < 2:
        return np.ones(1)
    shallow = np.where(sizes > 0, sizes[known].mean() / sizes, 1)
    within, between = np.polyfit(
        shallow[known], np.divide(*excess)[known], 1, w=1 / (1 + shallow[known])
    )
    share = min(_CAUTION * within / (within + max(between, 0)), 1) if within > 0 else 0
    return np.asarray(1 - share + share * shallow)
