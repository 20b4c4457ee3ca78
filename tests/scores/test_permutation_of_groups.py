import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfdr.exceptions import InputWarning
from skfdr.scores import Auto, Permutation
from tests.grids import covering


@pytest.mark.parametrize("statistic", ["auto", "anova", "kruskal"])
def test_group_sizes_that_go_with_the_target_warn(rng, statistic):
    donor = np.repeat(np.arange(24), [2] * 6 + [20] * 18)
    X = rng.normal(size=(len(donor), 2))
    with pytest.warns(InputWarning, match="number of rows in a group goes with the target"):
        Permutation(statistic, n_resamples=19)(X, donor < 6, groups=donor)


def middle_category_is_commoner(rng, y):
    """The mean of the codes is the same in both classes."""
    return np.where(rng.random(len(y)) < 0.1 + 0.5 * y, 1, 2 * rng.integers(2, size=len(y)))


@pytest.mark.parametrize(("gaps", "within"), covering([0, 0.1], [False, True]))
def test_categories_are_tested_by_their_shares_of_a_group(rng, within, gaps):
    donor = np.arange(600) // 20
    y = np.arange(600) % 2 if within else donor % 2
    codes = np.array([middle_category_is_commoner(rng, y), rng.integers(3, size=600)]).T
    codes[rng.random(codes.shape) < gaps] = 3
    found = []
    for names in "abc", "bac":
        X = pd.DataFrame(np.array([*names, None])[codes])
        found.append(Permutation(n_resamples=999)(X, y, groups=donor)[1])
    assert Auto()(X, y, groups=donor)[1][0] < 1e-4
    assert found[0][0] == pytest.approx(1 / 1000)
    assert_allclose(*found)


def test_a_table_is_not_made_of_the_means_of_codes(rng):
    y = np.arange(120) % 2
    X = middle_category_is_commoner(rng, y)[:, np.newaxis]
    with pytest.raises(ValueError, match="cannot take of the categories in column 0"):
        Permutation("contingency")(X, y, groups=np.arange(120) // 6)
