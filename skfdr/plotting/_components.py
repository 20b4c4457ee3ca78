"""The principal components of the samples, and which samples stand out in them."""

from itertools import combinations
from math import ceil
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils.extmath import randomized_svd

from skfdr._typing import Floats, Ints, Mask
from skfdr.plotting._base import tested
from skfdr.scores import Counts
from skfdr.selectors import numeric_values

_MOST_VALUES = 1_000_000  # that are read; the first components then hardly change
_FEATURES_READ = 200, 5000  # at least, if there are so many, and at most
_MOST_VARYING = 500  # features that counts are drawn from, as in DESeq2 and limma
_N_COMPONENTS = 4
_DEPTH_QUANTILE = 0.98  # more abundant features would sway a sample's depth by themselves
_OFFSET = 0.1  # of the typical count; it keeps the noise of low counts from looking like change
_SKEWED = 1.2  # a mean over a median
_MOST_DEVIATIONS = 5  # one wild value must not make a component

_MOST_SAMPLES = 200  # among more, such as cells, some are always odd
_MOST_CLASSES = 12  # that are compared in pairs
_MOST_MISPLACED = 0.25  # of two classes' samples; with more, the clusters are something else
_ONE_SWAP = 2, 6  # misplaced samples, of three against three
_STANDS_OUT = 1.5  # a component's variance over that of the last, which noise does not reach
_TIGHT = 0.2  # the spread within two clusters, over the distance between them
_FAR = 5  # times the median distance of the samples from the middles of their classes


class Scale(NamedTuple):
    """How values are drawn: as they are, or as ``log2(values / depths + offset)``."""

    name: str
    depths: Floats | None = None
    offset: float | None = None

    @classmethod
    def of(cls, values: Floats, *, are_counts: bool) -> Self:
        """Choose the scale that suits a sample of the features."""
        positive = values[values > 0]
        if not len(positive) or (values < 0).any():
            return cls("values")
        if are_counts:
            totals = np.nansum(values, axis=0)
            usual = totals <= np.quantile(totals[totals > 0], _DEPTH_QUANTILE)
            depths = np.maximum(np.nansum(values[:, usual], axis=1), 1)
            offset = 1 + _OFFSET * float(np.median(positive))
            return cls("log counts at equal depth", depths / depths.mean(), offset)
        if positive.mean() > _SKEWED * np.median(positive):
            return cls("log values", None, float(np.quantile(positive, 0.01)))
        return cls("values")

    def centred(self, values: Floats) -> Floats:
        """Return the values on this scale, less each feature's mean."""
        if self.depths is not None:
            values = values / self.depths[:, np.newaxis]
        if self.offset is not None:
            values = np.log2(np.maximum(values, 0) + self.offset)
        return np.asarray(values - pd.DataFrame(values).mean().to_numpy())


class Components(NamedTuple):
    """Each sample's place along the components, and the share of the variance that each has."""

    scores: Floats
    shares: Floats
    scale: Scale


def scaled_sample(selector: Any, X: Any) -> tuple[Floats, Scale]:
    """Read features that are spread evenly over the tested ones, and choose their scale."""
    columns = np.flatnonzero(tested(selector))
    n_samples = X.shape[0] if hasattr(X, "shape") else len(X)
    n_read = np.clip(_MOST_VALUES // n_samples, *_FEATURES_READ)
    values, _ = numeric_values(selector, X, columns[:: ceil(len(columns) / n_read) or 1])
    return values, Scale.of(values, are_counts=isinstance(selector.score_func_, Counts))


def principal_components(selector: Any, X: Any) -> Components:
    """Return the first components, which never see the target. A missing value counts as the mean.

    Counts share one unit, so the most varying are taken as they are. Other features may not, so
    each is standardised.
    """
    values, scale = scaled_sample(selector, X)
    values = scale.centred(values)
    if scale.depths is None:
        values = standardised(values)
    values = np.nan_to_num(values)
    if scale.depths is not None:
        values = values[:, np.argsort(-values.var(axis=0), kind="stable")[:_MOST_VARYING]]
    n_components = min(_N_COMPONENTS, len(values) - 1, int(values.any(axis=0).sum()))
    if n_components < 2:
        return Components(np.empty((len(values), 0)), np.empty(0), scale)
    left, lengths, _ = randomized_svd(
        values, n_components, n_oversamples=40, n_iter=2, random_state=0
    )
    return Components(left * lengths, lengths**2 / (values**2).sum(), scale)


def standardised(centred: Floats) -> Floats:
    """Divide each feature by its standard deviation, and draw in the wildest values."""
    deviations = pd.DataFrame(centred).std().to_numpy()
    values = centred / np.where(deviations > 0, deviations, 1)
    return np.asarray(np.clip(values, -_MOST_DEVIATIONS, _MOST_DEVIATIONS))


def among_another_class(scores: Floats, target: pd.Series) -> Mask:
    """Say which samples lie in the wrong one of two tight clusters that are otherwise classes."""
    misplaced = np.zeros(len(scores), bool)
    classes = _classes(target)
    if classes.max() >= _MOST_CLASSES or len(scores) > _MOST_SAMPLES:
        return misplaced
    variances = scores.var(axis=0)
    main = np.flatnonzero(variances[:2] > _STANDS_OUT * variances[-1:])
    for first, second in combinations(np.unique(classes), 2):
        rows = np.flatnonzero((classes == first) | (classes == second))
        is_second = classes[rows] == second
        for along in scores[rows][:, main].T:
            middles = np.median(along[~is_second]), np.median(along[is_second])
            is_nearer_second = np.abs(along - middles[1]) < np.abs(along - middles[0])
            spread = np.std(along - np.where(is_nearer_second, middles[1], middles[0]))
            crossed = is_nearer_second != is_second
            are_few = crossed.mean() <= _MOST_MISPLACED or (crossed.sum(), len(rows)) == _ONE_SWAP
            if are_few and spread < _TIGHT * abs(middles[1] - middles[0]):
                misplaced[rows[crossed]] = True
    return misplaced


def far_from_their_class(scores: Floats, target: pd.Series) -> Floats:
    """Return each sample's distance from the middle of its class, or 0 if that is ordinary."""
    if len(scores) > _MOST_SAMPLES:
        return np.zeros(len(scores))
    plane = pd.DataFrame(scores[:, :2])
    distances = np.linalg.norm(plane - plane.groupby(_classes(target)).transform("median"), axis=1)
    usual = max(_FAR * np.median(distances), scores[:, 0].std())
    is_far = distances > usual
    return np.where(is_far & (is_far.mean() < _MOST_MISPLACED), distances, 0)  # more are a cluster


def _classes(target: pd.Series) -> Ints:
    """Number the classes. A target of amounts makes one class of all the samples."""
    if target.dtype != "category":
        return np.zeros(len(target), np.intp)
    return np.asarray(target.cat.codes)
