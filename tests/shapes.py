"""Generators of awkward features. Each takes a generator and the size (rows, columns).

A family draws new parameters for every column, so it reaches shapes that nobody listed. The rows
are exchangeable, which makes every column null until `planted` reorders it.
"""

import numpy as np
from scipy import special
from sklearn import preprocessing
from sklearn.impute import SimpleImputer
from sklearn.kernel_approximation import RBFSampler
from sklearn.metrics.pairwise import rbf_kernel

LARGEST = np.finfo(float).max  # what np.nan_to_num writes for infinity
CODES = [-999, -999_999, 2**31 - 1, 1e20, 9.97e36, -3.4e38, 3.4e38, 1e150, -LARGEST, LARGEST]
FITTED = 12  # columns given to a transformer that fits each one slowly; shuffles supply the rest


def _decades(rng, low, high, size):
    return 10.0 ** rng.uniform(low, high, size)


def _some(rng, size, fewest=0.01, most=0.3):
    """Return a mask, which holds a different share of each column."""
    return rng.random(size) < _decades(rng, np.log10(fewest), np.log10(most), size[1])


def _either_way(rng, X):
    return X * rng.choice([-1, 1], X.shape[1])


def _one_of(rng, *tables):
    return np.choose(rng.integers(len(tables), size=tables[0].shape[1]), tables)


def ordinary(rng, size):
    whole = rng.negative_binomial(0.7, 0.2, size)
    return _one_of(
        rng, rng.normal(size=size), rng.lognormal(size=size), rng.standard_t(3, size), whole
    )


def mostly_zero(rng, size):
    return _some(rng, size) * rng.lognormal(0, rng.uniform(0.02, 2, size[1]), size)


def mixed_scales(rng, size):
    X = rng.normal(size=size)
    for _ in range(2):
        X += _some(rng, size) * ordinary(rng, size) * _decades(rng, -12, 12, size[1])
    return X


def many_decades(rng, size):
    powers = rng.standard_cauchy(size) ** rng.integers(1, 6, size[1])
    logs = rng.normal(size=size) * rng.uniform(2, 15, size[1])
    return _one_of(rng, powers, np.exp(logs), rng.gamma(_decades(rng, -2, -1, size[1]), size=size))


def near_ties_at_one_end(rng, size):
    blur = rng.normal(size=size) * _decades(rng, -16, -3, size[1])
    return _either_way(rng, mostly_zero(rng, size) + blur)


def near_ties_at_both_ends(rng, size):
    logits = rng.normal(rng.uniform(-2, 2, size[1]), 1, size) * rng.uniform(5, 40, size[1])
    return special.expit(logits)


def far_values_on_both_sides(rng, size):
    blur = _one_of(rng, np.zeros(size), rng.normal(size=size) * _decades(rng, -15, -3, size[1]))
    return mostly_zero(rng, size) * rng.choice([-1, 1], size) + blur


def fill_codes(rng, size):
    return np.where(_some(rng, size, most=0.1), rng.choice(CODES, size[1]), ordinary(rng, size))


def lattices(rng, size):
    steps = rng.binomial(rng.integers(1, 6, size[1]), _decades(rng, -2, -0.3, size[1]), size)
    return _either_way(rng, steps * rng.choice([1, 0.1, 1 / 3, 1e9], size[1]))


def blurred_lattices(rng, size):
    steps = rng.binomial(rng.integers(1, 4, size[1]), _decades(rng, -2, -0.3, size[1]), size)
    return _either_way(rng, steps + rng.normal(size=size) * _decades(rng, -14, -1, size[1]))


def odd_units(rng, size):
    """Columns that are tiny, huge, or far from zero beside their spread, as time stamps are."""
    X = _one_of(rng, ordinary(rng, size), mostly_zero(rng, size))
    return _one_of(
        rng, X * _decades(rng, -250, 250, size[1]), X + _decades(rng, 3, 12, size[1]).round()
    )


def _raw(rng, size):
    """Return what a pipeline might be given."""
    X = _one_of(rng, ordinary(rng, size), mostly_zero(rng, size), mixed_scales(rng, size))
    X[rng.integers(size[0], size=size[1]), np.arange(size[1])] += 1  # a constant draws a warning
    return X


def _shuffles(rng, X, m):
    """Return m of the columns, each shuffled, so that they are independent given their values."""
    return rng.permuted(X[:, rng.integers(X.shape[1], size=m)], axis=0)


def quantile_transformer(rng, size):
    step = preprocessing.QuantileTransformer(n_quantiles=size[0], output_distribution="normal")
    return _shuffles(rng, step.fit_transform(_raw(rng, (size[0], FITTED))), size[1])


def power_transformer(rng, size):
    few = size[0], FITTED
    X = _one_of(rng, ordinary(rng, few), mostly_zero(rng, few) + 1e-6 * rng.random(few))
    return _shuffles(rng, preprocessing.PowerTransformer().fit_transform(X), size[1])


def rbf_sampler(rng, size):
    step = RBFSampler(gamma=0.01, n_components=size[1], random_state=rng.integers(2**31))
    X = mostly_zero(rng, (size[0], 3)) + 1e-8 * rng.normal(size=(size[0], 3))
    return _shuffles(rng, step.fit_transform(X), size[1])


def polynomial_features(rng, size):
    step = preprocessing.PolynomialFeatures(4, include_bias=False)
    return _shuffles(rng, step.fit_transform(_raw(rng, (size[0], 8))), size[1])


def min_max_scaler(rng, size):
    X = np.where(_some(rng, size, most=0.05), -999_999, _raw(rng, size))
    return preprocessing.MinMaxScaler().fit_transform(X).astype(np.float32).astype(float)


def normalizer(rng, size):
    X = many_decades(rng, (size[0], 40))
    return _shuffles(rng, preprocessing.Normalizer().fit_transform(X), size[1])


def k_bins_discretizer(rng, size):
    step = preprocessing.KBinsDiscretizer(10, encode="ordinal", strategy="uniform", subsample=None)
    return _shuffles(rng, step.fit_transform(_raw(rng, (size[0], FITTED))), size[1])


def simple_imputer(rng, size):
    X = np.where(_some(rng, size, 0.3, 0.95), np.nan, ordinary(rng, size))
    return SimpleImputer(keep_empty_features=True).fit_transform(X)


def kernel(rng, size):
    points, centres = rng.normal(size=(size[0], 3)), rng.normal(size=(size[1], 3))
    X = rbf_kernel(points, centres, gamma=1) ** _decades(rng, 0, 1.7, size[1])
    return rng.permuted(X, axis=0)


SHAPES = {
    shape.__name__.replace("_", " "): shape
    for shape in [
        ordinary,
        mostly_zero,
        mixed_scales,
        many_decades,
        near_ties_at_one_end,
        near_ties_at_both_ends,
        far_values_on_both_sides,
        fill_codes,
        lattices,
        blurred_lattices,
        odd_units,
        quantile_transformer,
        power_transformer,
        rbf_sampler,
        polynomial_features,
        min_max_scaler,
        normalizer,
        k_bins_discretizer,
        simple_imputer,
        kernel,
    ]
}


def counts(rng, size, mean, dispersion, share_dropped=0):
    """Return raw counts of unequal depth, whose typical mean and dispersion are those given."""
    means = np.outer(rng.lognormal(0, 0.4, size[0]), mean * rng.lognormal(0, 1.5, size[1]))
    shape = rng.lognormal(0, 0.5, size[1]) / dispersion
    return rng.poisson(means * rng.gamma(shape, 1 / shape, size)) * (
        rng.random(size) >= share_dropped
    )


def every_shape(rng, n, each):
    """Return a table with `each` columns of every family, and the family of each column."""
    X = np.hstack([shape(rng, (n, each)) for shape in SHAPES.values()])
    return X, np.repeat(list(SHAPES), each)


def planted(rng, X, signal, z):
    """Reorder each column along a noisy copy of the signal, which keeps its shape.

    `z`, a number or one for each column, is about the z-score that a normal column would get.
    """
    unit = (signal - signal.mean()) / np.linalg.norm(signal - signal.mean())
    noisy = unit[:, np.newaxis] * z + rng.normal(size=X.shape)
    return np.take_along_axis(np.sort(X, axis=0), noisy.argsort(axis=0).argsort(axis=0), axis=0)


def far_values_placed(rng, X, signal, count):
    """Move the `count` values furthest from each column's median to the ends of the signal.

    The rest stay noise. A large table holds such columns by chance, and their sums are near the
    largest possible, where an approximate tail is most fragile.
    """
    X, rows = X.copy(), np.lexsort((rng.random(len(signal)), signal))
    for x in X.T:
        values = np.sort(x)
        distances = np.abs(values / 2 - values[len(x) // 2] / 2)  # halves cannot overflow
        low = np.count_nonzero(np.argsort(distances)[-count:] < len(x) // 2)
        rng.shuffle(values[low : len(x) - count + low])
        x[rows] = values
    return X
