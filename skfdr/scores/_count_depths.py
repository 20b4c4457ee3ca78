"""How deeply each sample was read, as the features that do not change tell it."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfdr._matrices import Block, Matrix
from skfdr._study import HARMFUL_NOISE, Design, noise_ratio
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers
from skfdr.scores._count_model import CountFit, CountModel, CountSums, Depths

_TYPICAL_DISPERSION = 0.1  # counts well above 1 / this say no more than those near it
_MOST_FEATURES = 1500  # enough to tell the common shift to a few thousandths
_ENOUGH_COUNTS = 1  # on average
_LEAST_FEATURES = 20  # among fewer, there is no telling which stand still
_CLIMBING_ROUNDS = 30  # towards the commonest change, which is reached in far fewer
_TRIM, _TRIM_MEANS = 0.3, 0.05  # as in Robinson and Oshlack (2010)
_AGREEMENT_OF_HALF = 0.5 / np.sqrt(2)  # the mean agreement where half of the features stand still
# Roughness differs between features, and those above the average would be the false discoveries.
_CAUTION = 1.5
_FITTED_EXACTLY = 0.999  # a leverage
_FAR_APART = 2  # a ratio of depths; at 3, equal classes of sums of cells still held their level
_MOST_REFERENCES = 8  # classes, with which all the others are compared
_LEAST_REFERENCE = 0.1  # of the largest class's counts; a smaller one would mostly add noise
_LEAST_EXPECTED = 5  # counts of a feature in a class, which then has none once in 150 times
_MOST_CHANGE = np.log(20)  # no difference of depths makes a steady feature change by more


class Libraries(NamedTuple):
    """What the counts say of the samples' depths and the features' means, whatever the target.

    Attributes
    ----------
    totals : ndarray of shape (n_samples,)
    sizes : ndarray of shape (n_samples,)
        Totals in which abundant features weigh less, and missing values are allowed for.
    means : ndarray of shape (n_features,)
    """

    totals: Floats
    sizes: Floats
    means: Floats


def measure_libraries(counts: Matrix, workers: Workers) -> Libraries:
    """Set each sample's counts against those that its features have on average."""

    def weigh(block: Block) -> tuple[Floats, Floats]:
        n_rows = block.n_rows
        if not len(block.incomplete()):  # as nearly always, which spares two copies
            values, missing = block.values, sparse.csc_array(block.values.shape)
        else:
            values, missing = (
                block.map_values(np.nan_to_num).values,
                block.map_values(np.isnan).values,
            )
        means = np.nan_to_num(np.ones(n_rows) @ values / (n_rows - np.ones(n_rows) @ missing))
        weights = 1 / (1 + _TYPICAL_DISPERSION * means)  # lest a few abundant features decide
        expected = means @ weights - missing @ (means * weights)
        return np.array([values @ np.ones(len(means)), values @ weights, expected]), means

    parts = counts.map_blocks(weigh, workers, size=counts.size_for_row_sums, label="Sizing")
    totals, seen, expected = np.sum([of_rows for of_rows, _ in parts], axis=0)
    means = np.concatenate([of_block for _, of_block in parts])
    return Libraries(totals, np.nan_to_num(seen / expected) * means.sum(), means)


def find_depths(counts: Matrix, design: Design, libraries: Libraries, workers: Workers) -> Depths:
    """Correct the sizes for the features that move with the target, and find the roughness."""
    informative = _informative(libraries.means)
    depths = Depths.even(libraries.sizes)
    if len(informative) < _LEAST_FEATURES:
        return depths

    # Features that move one way drag the sizes along, and make all the others seem to move back.
    model = CountModel.of(design, depths)
    tested = slice(model.n_null, None)

    def fit_target(block: Block) -> tuple[Floats, Floats]:
        fit = model.fit(model.sums(block))
        return fit.coefficients[tested], fit.covariance[tested, tested]

    parts = model.map_blocks(fit_target, counts, workers, informative)
    changes = np.concatenate([of_block for of_block, _ in parts], axis=-1)
    covariance = np.concatenate([of_block for _, of_block in parts], axis=-1)
    shifts = _shifts(
        changes, covariance, libraries.means[informative], _exposures(design, depths.sizes)
    )
    drift = design.tested @ shifts
    if design.classes is not None:  # so that a class of weight 0 sides with neither sign
        drift = design.adjustment.residuals(drift[:, np.newaxis])[:, 0]
    factors = np.exp(drift)
    depths = Depths.even(depths.sizes * factors / factors.mean())

    if not _roughness_matters(design, depths.sizes):
        return depths
    model = CountModel.of(design, depths)

    def excess_noise(block: Block) -> Floats:
        sums = model.sums(block)
        return _excess_noise(model.terms, sums, model.fit(sums))

    excess = np.sum(model.map_blocks(excess_noise, counts, workers, informative), axis=0)
    share = _share_within(model, excess, depths.sizes.mean())
    return depths._replace(roughness=1 - share + share * depths.sizes.mean() / depths.sizes)


def _informative(means: Floats) -> Ints:
    """Return features with counts enough, of every abundance, since changes may go with that."""
    order = np.argsort(-means, kind="stable")[: (means > 0).sum()]
    enough = order[: max((means >= _ENOUGH_COUNTS).sum(), _MOST_FEATURES)]
    step = max(int(np.ceil(len(enough) / _MOST_FEATURES)), 1)
    return np.sort(enough[::step])


def _exposures(design: Design, sizes: Floats) -> Floats:
    """Return how many samples of the mean depth each class is worth, or each half of the target."""
    target = design.classes or design.target
    if target.kind != "classes":
        return np.full(2, len(sizes) / 2)
    exposures = np.bincount(target.values, sizes / sizes.mean(), target.n_classes)
    if design.classes is not None:
        return np.full(2, exposures[exposures > 0].min())
    return np.asarray(exposures, np.float64)


def _shifts(changes: Floats, covariance: Floats, means: Floats, exposures: Floats) -> Floats:
    """Return the `_common_shift` of each of the target's terms.

    The terms set each class against the first, whose errors would enter them all. So each class is
    set against each of the largest, and the shifts are averaged.
    """
    levels = np.pad(changes, [(1, 0), (0, 0)])  # with the first class at 0
    covariance = np.pad(covariance, [(1, 0), (1, 0), (0, 0)])
    references = np.argsort(-exposures, kind="stable")[:_MOST_REFERENCES]
    references = references[exposures[references] >= _LEAST_REFERENCE * exposures.max()]
    shifts = np.zeros(len(levels))
    for k, reference in product(range(len(levels)), references):
        variances = covariance[k, k] + covariance[reference, reference]
        errors = np.sqrt(variances - 2 * covariance[k, reference])
        # Features that a class lacks, by chance or not, would all agree on a huge change.
        expected = means * min(exposures[k], exposures[reference])
        differences = levels[k] - levels[reference]
        told = (expected >= _LEAST_EXPECTED) & (np.abs(differences) < _MOST_CHANGE)
        if k != reference and told.sum() >= _LEAST_FEATURES:
            shifts[k] += _common_shift(differences[told], errors[told], means[told])
    return np.asarray((shifts[1:] - shifts[0]) / len(references))


def _common_shift(changes: Floats, errors: Floats, means: Floats) -> float:
    """Return the change that the features have which stand still."""
    known = np.isfinite(changes + errors)
    changes, errors, means = changes[known], errors[known], means[known]
    if not len(changes):
        return 0.0
    # The start is the mean of the middle changes, weighted by the counts, as in TMM.
    low, high = np.quantile(changes, [_TRIM, 1 - _TRIM])
    middle = (changes >= low) & (changes <= high) & (means <= np.quantile(means, 1 - _TRIM_MEANS))
    start = shift = (
        np.average(changes[middle], weights=means[middle]) if middle.any() else np.median(changes)
    )
    # From there, climb to the change that most features agree with, given their errors.
    for _ in range(_CLIMBING_ROUNDS):
        agreement = np.exp(-(((changes - shift) / errors) ** 2) / 2)
        shift = np.average(changes, weights=agreement / errors**2 + np.finfo(float).tiny)
    # If most features really change, that peak may be a chance cluster, and counts for less.
    trust = min(agreement.mean() / _AGREEMENT_OF_HALF, 1)
    return float(start + trust**2 * (shift - start))


def _roughness_matters(design: Design, sizes: Floats) -> bool:
    """Say whether the shallow samples weigh most in the test, or depth goes far with the target."""
    if noise_ratio(design.classes or design.target, sizes) > HARMFUL_NOISE:
        return True
    following = design.explained(design.adjustment.residuals(np.log(sizes)[:, np.newaxis]))
    return bool(np.ptp(following) > np.log(_FAR_APART))


def _excess_noise(terms: Floats, sums: CountSums, fit: CountFit) -> Floats:
    """Return two rows: each bin's dispersions, summed over the features, and their weight."""
    means = fit.means / sums.n  # of one sample, as are the leverages and the squares
    leverages = (
        means
        / fit.overdispersion
        * sum(
            term[:, np.newaxis] * (terms @ row)
            for term, row in zip(terms.T, fit.covariance, strict=True)
        )
    )
    squares = np.square(sums.totals / sums.n - means) + sums.squares / sums.n
    level = sums.totals.sum(axis=0) / sums.n.sum(axis=0)
    dispersion = (squares / (1 - leverages) - means) / means**2
    dispersion /= fit.dispersion + 1 / level  # so that a few wild features do not decide
    known = np.isfinite(dispersion) & (leverages < _FITTED_EXACTLY)
    weights = np.where(known, (level / (level + 1 / _TYPICAL_DISPERSION)) ** 2, 0)
    return np.array([np.where(known, weights * dispersion, 0).sum(axis=1), weights.sum(axis=1)])


def _share_within(model: CountModel, excess: Floats, mean_size: float) -> float:
    """Return the share of a dispersion that falls as the size grows, as in sums of few cells.

    A sample's dispersion is then ``between + within / size``. One feature cannot tell the two parts
    apart, so their ratio is taken from the `_excess_noise` of many.
    """
    known = np.flatnonzero(excess[1] > 0)
    shallow = mean_size / model.depths.sizes[known]
    if len(np.unique(shallow)) < 2:
        return 0
    n_samples = 1 if model.bins is None else model.bins.level_sizes[known]
    weights = np.sqrt(n_samples) / (1 + shallow)
    within, between = np.polyfit(shallow, np.divide(*excess)[known], 1, w=weights)
    return float(min(_CAUTION * within / (within + max(between, 0)), 1)) if within > 0 else 0
