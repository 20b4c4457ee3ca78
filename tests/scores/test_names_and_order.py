"""Neither the order of the rows nor the names of the classes may move a p-value."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulations import studies
from skfdr.scores import Auto, Contingency


@pytest.mark.parametrize("sizes", [(4, 4, 4), (7, 6)])
def test_the_pooled_permutations_of_a_small_sample(sizes, rng):
    X, y, *_ = studies.shifted(rng, np.arange(1000) < 100, sizes, 2.5)
    pvalues = Auto()(X, np.array(list("abc"))[y])[1]
    order = rng.permutation(len(y))
    assert_allclose(Auto()(X[order], np.array(list("cab"))[y[order]])[1], pvalues, rtol=1e-3)


def test_the_flips_of_many_groups(rng):
    person, y = np.divmod(np.arange(48), 4)
    X = rng.normal(size=(48, 300)) + np.outer(y == 0, np.arange(300) < 30)
    labels = np.array(list("abcd"))[y]
    found = Auto()(X, labels, groups=rng.permutation(12)[person])[1]
    assert_allclose(found, Auto()(X, labels, groups=person)[1], rtol=1e-3)


def test_a_sparse_table_with_equal_totals(rng):
    y, X = np.arange(120) % 4, rng.integers(15, size=(120, 40))
    X[:, :20] = np.where(rng.random((120, 20)) < 0.3, y[:, np.newaxis], X[:, :20])
    found = Contingency()(rng.permutation(15)[X], np.array(list("dbac"))[y])[1]
    assert_allclose(found, Contingency()(X, y)[1], rtol=1e-9)


def test_such_a_table_holds_its_level(rng):
    y, X = np.arange(60) % 3, rng.integers(20, size=(60, 1500))
    assert (Contingency()(X, y)[1] < 0.01).sum() <= 15
