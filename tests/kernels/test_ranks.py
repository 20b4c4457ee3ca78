"""Ranks and value counts, against SciPy and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse, stats

from skfdr._kernels import doubled_ranks, permutation_tail
from skfdr._matrices import Block, ranks, spread_scores, value_counts
from skfdr._study import Target, make_design, regress, residual_value_counts

LARGEST = np.finfo(float).max
COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "counts": lambda rng, n: 1.0 * rng.poisson(2, n),
    "halves": lambda rng, n: rng.integers(-9, 9, n) / 2,
    "constant": lambda rng, n: np.full(n, 0.1),
    "every scale": lambda rng, n: rng.choice([-1, 1], n) * 10 ** rng.uniform(-320, 308, n),
    "last bits": lambda rng, n: 1 + rng.integers(50, size=n) * 2.0**-52,
    "subnormal": lambda rng, n: rng.integers(-9, 9, n) * 5e-324,
    "both ends": lambda rng, n: rng.choice([-LARGEST, LARGEST, 0.0, -0.0, 1e-300, 1], n),
    "crowded": lambda rng, n: np.append(rng.normal(size=n - 1), -1e300),
    "nested": lambda rng, n: 1 - 0.5 ** rng.uniform(0, 53, n),
}


def table(rng, kind, n, gaps):
    X = np.column_stack([COLUMNS[kind](rng, n) for _ in range(5)])
    return np.where(rng.random(X.shape) < gaps, np.nan, X)


@pytest.mark.parametrize("kind", COLUMNS)
def test_ranks_and_ties(rng, kind):
    for n, gaps in (1, 0), (2, 0.5), (17, 0), (300, 0.2), (5000, 0), (40, 1):
        X = table(rng, kind, n, gaps)
        ranked = ranks(Block(X))
        assert_array_equal(ranked.values, stats.rankdata(X, axis=0, nan_policy="omit"))
        assert_array_equal(
            ranked.may_have_ties, [np.isnan(x).any() or len(set(x)) < n for x in X.T]
        )


def test_columns_of_all_kinds_and_lengths_that_are_sorted_together(rng):
    lengths = [*range(70), *rng.integers(70, 2100, 60), 1024, 1025, 2047, 2048, 2049]
    kinds = rng.choice(list(COLUMNS), len(lengths))
    columns = [
        np.where(rng.random(n) < rng.choice([0, 0.2]), np.nan, COLUMNS[kind](rng, n + 1)[1:])
        for kind, n in zip(kinds, rng.permutation(lengths), strict=True)
    ]
    for dtype in np.float64, np.float32:
        with np.errstate(over="ignore"):
            stored = [x.astype(dtype) for x in columns]
        pointers = np.cumsum([0, *map(len, stored)])
        doubled, _, _, distinct = doubled_ranks(np.concatenate(stored), pointers, 2100)
        assert_array_equal(distinct, [len({0, *x[x == x]}) for x in stored])
        for x, found in zip(stored, np.split(doubled, pointers[1:-1]), strict=True):
            expected = stats.rankdata(np.append(x, np.zeros(2100 - len(x))), nan_policy="omit")
            assert_array_equal(found, np.nan_to_num(2 * expected[: len(x)]))


@pytest.mark.parametrize("kind", COLUMNS)
def test_zeros_that_are_not_stored_rank_among_the_values(rng, kind):
    X = np.where(rng.random((200, 5)) < 0.6, 0, table(rng, kind, 200, 0.1))
    stored = sparse.csc_array(X)
    stored.data[::7] = 0
    expected = stats.rankdata(stored.toarray(), axis=0, nan_policy="omit")
    of_zero = expected[(stored.toarray() == 0).argmax(axis=0), range(5)]
    assert_array_equal(ranks(Block(stored)).dense(), expected - of_zero)


@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("kind", COLUMNS)
def test_value_counts(rng, kind, store):
    X = np.where(rng.random((200, 5)) < [0, 0, 0.5, 0.9, 1], 0, table(rng, kind, 200, 0.1))
    found = value_counts(store(X))
    values, counts = zip(*(np.unique(x[x == x], return_counts=True) for x in X.T), strict=True)
    assert_array_equal(found.values, np.concatenate(values))
    assert_array_equal(found.counts, np.concatenate(counts))
    assert_array_equal(found.n_distinct, list(map(len, values)))


@pytest.mark.parametrize("counts", [None, np.array([[2], [0], [1]])])
def test_value_counts_without_ties(counts):
    found = value_counts(np.array([[0.5, 3], [-1, 1], [0.25, 2]]), counts)
    plain = [-1, 0.25, 0.5, 1, 2, 3], [1] * 6
    assert_array_equal(found[:2], plain if counts is None else ([0.25, 0.5, 2, 3], [1, 2, 1, 2]))


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_scores_have_the_same_tails_whether_or_not_they_share_their_value_counts(rng, store):
    X = np.hstack([table(rng, "counts", 60, 0), rng.random((60, 3))])
    scores, columns = spread_scores(Block(store(X))), np.arange(X.shape[1])
    design = make_design(Target.of_numbers(rng.exponential(size=60)), [])
    sides, found = (-1.0) ** columns, np.zeros(len(columns))
    statistic = np.array([sides * rng.uniform(0.2, 0.5, len(columns)), sides, 60 + 0 * sides])
    expected = permutation_tail(value_counts(scores.values), design.target_value_counts, *statistic)
    for places, x, y in residual_value_counts(scores, columns, regress(scores, design), design):
        found[places] = permutation_tail(x, y, *statistic[:, places])
    assert_array_equal(found, expected)


@pytest.mark.parametrize("kind", ["crowded", "nested", "every scale"])
def test_a_column_that_would_take_hours_if_the_sort_were_quadratic(rng, kind):
    x = COLUMNS[kind](rng, 1_000_000)
    found = ranks(Block(x[:, np.newaxis])).values[:, 0]
    assert_array_equal(np.sign(np.diff(found[np.argsort(x)])), np.diff(np.sort(x)) > 0)


def test_infinities_do_no_harm(rng):
    x = np.repeat([-np.inf, 0.5, 2, np.inf], 30)
    assert_array_equal(
        doubled_ranks(x, np.array([0, 120]), 120)[0], np.repeat([31, 91, 151, 211], 30)
    )
