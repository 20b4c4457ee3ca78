"""Generators of features. Each takes a random generator and the size (rows, columns).

`FEATURES` holds the distributions that users often have. `SHAPES` holds awkward families, each of
which draws new parameters for every column, so it reaches shapes that nobody listed. The rows are
exchangeable, which makes every column null until an effect is planted in it.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import special
from sklearn import preprocessing
from sklearn.impute import SimpleImputer
from sklearn.kernel_approximation import RBFSampler
from sklearn.metrics.pairwise import rbf_kernel

Size = tuple[int, int]
Shape = Callable[[Generator, Size], np.ndarray]

LARGEST = np.finfo(float).max  # what np.nan_to_num writes for infinity
CODES = [-999, -999_999, 2**31 - 1, 1e20, 9.97e36, -3.4e38, 3.4e38, 1e150, -LARGEST, LARGEST]
FITTED = 12  # columns given to a transformer that fits each one slowly; shuffles supply the rest


def _correlated(rng: Generator, size: Size) -> np.ndarray:
    """Normal features, correlated by 0.64 within sets of 50."""
    shared = rng.normal(size=(size[0], size[1] // 50 + 1)).repeat(50, axis=1)[:, : size[1]]
    return 0.8 * shared + 0.6 * rng.normal(size=size)


def _single_cell(rng: Generator, size: Size) -> np.ndarray:
    """Log-normalised counts, with cells of unequal depth and genes from rare to common."""
    depth = rng.lognormal(0, 0.5, (size[0], 1))
    rates = depth * rng.lognormal(-2.5, 2, size[1]) * rng.gamma(1, 1, size)
    return np.log1p(5 * rng.poisson(rates) / depth)


def _mostly_normal(rng: Generator, size: Size) -> np.ndarray:
    X = rng.normal(size=size)
    n_skewed = size[1] // 50
    X[:, size[1] - n_skewed :] = rng.lognormal(0, 2, (size[0], n_skewed))
    return X


FEATURES: dict[str, Shape] = {
    "normal": lambda rng, size: rng.normal(size=size),
    "binary, 0.4% ones": lambda rng, size: 1.0 * (rng.random(size) < 0.004),
    "lognormal": lambda rng, size: rng.lognormal(0, 1.5, size),
    "5% nonzero": lambda rng, size: (rng.random(size) < 0.05) * rng.lognormal(size=size),
    "negative binomial": lambda rng, size: 1.0 * rng.negative_binomial(0.5, 0.2, size),
    "t, 3 df": lambda rng, size: rng.standard_t(3, size),
    "Cauchy": lambda rng, size: rng.standard_cauchy(size),
    "uniform": lambda rng, size: rng.random(size),
    "two narrow modes": lambda rng, size: (rng.random(size) < 0.5) + rng.normal(0, 0.05, size),
    "rare dosages": lambda rng, size: rng.binomial(2, 0.02, size) + rng.normal(0, 0.02, size),
    "single-cell-like": _single_cell,
    "correlated normal": _correlated,
    "correlated lognormal": lambda rng, size: np.exp(1.5 * _correlated(rng, size)),
    "2% lognormal among normal": _mostly_normal,
    "lognormal, 20% missing": lambda rng, size: np.where(
        rng.random(size) < 0.2, np.nan, rng.lognormal(0, 1.5, size)
    ),
}


def _decades(rng: Generator, low: float, high: float, size: int) -> np.ndarray:
    return 10.0 ** rng.uniform(low, high, size)


def _some(rng: Generator, size: Size, fewest: float = 0.01, most: float = 0.3) -> np.ndarray:
    """Return a mask, which holds a different share of each column."""
    return rng.random(size) < _decades(rng, np.log10(fewest), np.log10(most), size[1])


def _either_way(rng: Generator, X: np.ndarray) -> np.ndarray:
    return X * rng.choice([-1, 1], X.shape[1])


def _one_of(rng: Generator, *tables: np.ndarray) -> np.ndarray:
    return np.choose(rng.integers(len(tables), size=tables[0].shape[1]), tables)


def ordinary(rng: Generator, size: Size) -> np.ndarray:
    whole = rng.negative_binomial(0.7, 0.2, size)
    return _one_of(
        rng, rng.normal(size=size), rng.lognormal(size=size), rng.standard_t(3, size), whole
    )


def mostly_zero(rng: Generator, size: Size) -> np.ndarray:
    return _some(rng, size) * rng.lognormal(0, rng.uniform(0.02, 2, size[1]), size)


def mixed_scales(rng: Generator, size: Size) -> np.ndarray:
    X = rng.normal(size=size)
    for _ in range(2):
        X += _some(rng, size) * ordinary(rng, size) * _decades(rng, -12, 12, size[1])
    return X


def many_decades(rng: Generator, size: Size) -> np.ndarray:
    powers = rng.standard_cauchy(size) ** rng.integers(1, 6, size[1])
    logs = rng.normal(size=size) * rng.uniform(2, 15, size[1])
    return _one_of(rng, powers, np.exp(logs), rng.gamma(_decades(rng, -2, -1, size[1]), size=size))


def near_ties_at_one_end(rng: Generator, size: Size) -> np.ndarray:
    blur = rng.normal(size=size) * _decades(rng, -16, -3, size[1])
    return _either_way(rng, mostly_zero(rng, size) + blur)


def near_ties_at_both_ends(rng: Generator, size: Size) -> np.ndarray:
    logits = rng.normal(rng.uniform(-2, 2, size[1]), 1, size) * rng.uniform(5, 40, size[1])
    return special.expit(logits)


def far_values_on_both_sides(rng: Generator, size: Size) -> np.ndarray:
    blur = _one_of(rng, np.zeros(size), rng.normal(size=size) * _decades(rng, -15, -3, size[1]))
    return mostly_zero(rng, size) * rng.choice([-1, 1], size) + blur


def fill_codes(rng: Generator, size: Size) -> np.ndarray:
    return np.where(_some(rng, size, most=0.1), rng.choice(CODES, size[1]), ordinary(rng, size))


def lattices(rng: Generator, size: Size) -> np.ndarray:
    steps = rng.binomial(rng.integers(1, 6, size[1]), _decades(rng, -2, -0.3, size[1]), size)
    return _either_way(rng, steps * rng.choice([1, 0.1, 1 / 3, 1e9], size[1]))


def blurred_lattices(rng: Generator, size: Size) -> np.ndarray:
    steps = rng.binomial(rng.integers(1, 4, size[1]), _decades(rng, -2, -0.3, size[1]), size)
    return _either_way(rng, steps + rng.normal(size=size) * _decades(rng, -14, -1, size[1]))


def odd_units(rng: Generator, size: Size) -> np.ndarray:
    """Columns that are tiny, huge, or far from zero beside their spread, as time stamps are."""
    X = _one_of(rng, ordinary(rng, size), mostly_zero(rng, size))
    return _one_of(
        rng, X * _decades(rng, -250, 250, size[1]), X + _decades(rng, 3, 12, size[1]).round()
    )


def _raw(rng: Generator, size: Size) -> np.ndarray:
    """Return what a pipeline might be given."""
    X = _one_of(rng, ordinary(rng, size), mostly_zero(rng, size), mixed_scales(rng, size))
    X[rng.integers(size[0], size=size[1]), np.arange(size[1])] += 1  # a constant draws a warning
    return X


def _shuffles(rng: Generator, X: np.ndarray, m: int) -> np.ndarray:
    """Return m of the columns, each shuffled, so that they are independent given their values."""
    return rng.permuted(X[:, rng.integers(X.shape[1], size=m)], axis=0)


def quantile_transformer(rng: Generator, size: Size) -> np.ndarray:
    step = preprocessing.QuantileTransformer(n_quantiles=size[0], output_distribution="normal")
    return _shuffles(rng, step.fit_transform(_raw(rng, (size[0], FITTED))), size[1])


def power_transformer(rng: Generator, size: Size) -> np.ndarray:
    few = size[0], FITTED
    X = _one_of(rng, ordinary(rng, few), mostly_zero(rng, few) + 1e-6 * rng.random(few))
    return _shuffles(rng, preprocessing.PowerTransformer().fit_transform(X), size[1])


def rbf_sampler(rng: Generator, size: Size) -> np.ndarray:
    step = RBFSampler(gamma=0.01, n_components=size[1], random_state=rng.integers(2**31))
    X = mostly_zero(rng, (size[0], 3)) + 1e-8 * rng.normal(size=(size[0], 3))
    return _shuffles(rng, step.fit_transform(X), size[1])


def polynomial_features(rng: Generator, size: Size) -> np.ndarray:
    step = preprocessing.PolynomialFeatures(4, include_bias=False)
    return _shuffles(rng, step.fit_transform(_raw(rng, (size[0], 8))), size[1])


def min_max_scaler(rng: Generator, size: Size) -> np.ndarray:
    X = np.where(_some(rng, size, most=0.05), -999_999, _raw(rng, size))
    return preprocessing.MinMaxScaler().fit_transform(X).astype(np.float32).astype(float)


def normalizer(rng: Generator, size: Size) -> np.ndarray:
    X = many_decades(rng, (size[0], 40))
    return _shuffles(rng, preprocessing.Normalizer().fit_transform(X), size[1])


def k_bins_discretizer(rng: Generator, size: Size) -> np.ndarray:
    step = preprocessing.KBinsDiscretizer(10, encode="ordinal", strategy="uniform", subsample=None)
    return _shuffles(rng, step.fit_transform(_raw(rng, (size[0], FITTED))), size[1])


def simple_imputer(rng: Generator, size: Size) -> np.ndarray:
    X = np.where(_some(rng, size, 0.3, 0.95), np.nan, ordinary(rng, size))
    return SimpleImputer(keep_empty_features=True).fit_transform(X)


def kernel(rng: Generator, size: Size) -> np.ndarray:
    points = rng.normal(size=(size[0], 3))
    centres = rng.normal(size=(size[1], 3))
    X = rbf_kernel(points, centres, gamma=1) ** _decades(rng, 0, 1.7, size[1])
    return rng.permuted(X, axis=0)


SHAPES: dict[str, Shape] = {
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


def counts(
    rng: Generator, size: Size, mean: float, dispersion: float, share_dropped: float = 0
) -> np.ndarray:
    """Return raw counts of unequal depth, whose typical mean and dispersion are those given."""
    means = np.outer(rng.lognormal(0, 0.4, size[0]), mean * rng.lognormal(0, 1.5, size[1]))
    shape = rng.lognormal(0, 0.5, size[1]) / dispersion
    X = rng.poisson(means * rng.gamma(shape, 1 / shape, size))
    X[rng.random(size) < share_dropped] = 0
    return X


def every_shape(rng: Generator, n: int, each: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a table with `each` columns of every family, and the family of each column."""
    X = np.hstack([shape(rng, (n, each)) for shape in SHAPES.values()])
    return X, np.repeat(list(SHAPES), each)


def planted(rng: Generator, X: np.ndarray, signal: np.ndarray, z: float | np.ndarray) -> np.ndarray:
    """Reorder each column along a noisy copy of the signal, which keeps its shape.

    `z`, a number or one for each column, is about the z-score that a normal column would get.
    """
    unit = (signal - signal.mean()) / np.linalg.norm(signal - signal.mean())
    noisy = unit[:, np.newaxis] * z + rng.normal(size=X.shape)
    return np.take_along_axis(np.sort(X, axis=0), noisy.argsort(axis=0).argsort(axis=0), axis=0)


def with_real_features(
    rng: Generator, X: np.ndarray, y: np.ndarray, count: int, *, add: bool
) -> np.ndarray:
    """Return a copy of `X` whose first `count` features depend on the target.

    With `add`, the target is added to those features. Otherwise their values are sorted along a
    noisy copy of the target, which keeps their shape and leaves missing values in place.
    """
    if y.dtype.kind == "f":
        signal = y[:, np.newaxis]
    else:
        class_means = rng.normal(size=(y.max() + 1, count))
        signal = class_means[y]
    signal = (signal - signal.mean(axis=0)) / signal.std(axis=0) * 4.5 / np.sqrt(len(y))
    X = X.copy()
    if add:
        X[:, :count] += signal
        return X
    noisy = signal + rng.normal(size=(len(y), count))
    for j in range(count):
        rows = np.flatnonzero(~np.isnan(X[:, j]))
        X[rows[np.argsort(noisy[rows, j])], j] = np.sort(X[rows, j])
    return X


def far_values_placed(rng: Generator, X: np.ndarray, signal: np.ndarray, count: int) -> np.ndarray:
    """Move the `count` values furthest from each column's median to the ends of the signal.

    The rest stay noise. A large table holds such columns by chance, and their sums are near the
    largest possible, where an approximate tail is most fragile.
    """
    X = X.copy()
    rows = np.lexsort((rng.random(len(signal)), signal))
    for x in X.T:
        values = np.sort(x)
        distances = np.abs(values / 2 - values[len(x) // 2] / 2)  # halves cannot overflow
        low = np.count_nonzero(np.argsort(distances)[-count:] < len(x) // 2)
        rng.shuffle(values[low : len(x) - count + low])
        x[rows] = values
    return X
