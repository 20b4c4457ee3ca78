"""Several targets, and several columns of categories, give what each gives alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skfdr import FDRSelector
from skfdr._matrices import Block, ranks
from skfdr.scores import Auto


class Counted:
    def __init__(self, dataset):
        self.dataset, self.shape, self.dtype, self.read = dataset, dataset.shape, dataset.dtype, 0

    def __getitem__(self, key):
        values = self.dataset[key]
        self.read += values.size
        return values


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("score", ["auto", "pearson", "moderated", "welch"])
def test_several_targets_take_one_read(score, adjusted, rng, tmp_path):
    Y = rng.normal(size=(150, 4))
    X = np.exp(rng.normal(size=(150, 40)) + Y @ rng.random((4, 40)) / 3)
    Y = Y > 0 if score == "welch" else np.hstack([Y[:, :3], np.exp(Y[:, 3:])])
    design = {"covariates": rng.normal(size=150)} if adjusted and score != "welch" else {}
    h5py = pytest.importorskip("h5py")
    stored = Counted(h5py.File(tmp_path / "X", "w").create_dataset("X", data=X))
    table = FDRSelector(score).fit(stored, Y, **design).contrast_summary()
    assert stored.read == X.size
    for k, y in enumerate(Y.T):
        alone = FDRSelector(score, alpha=1).fit(X, y, **design).summary()["pvalue"]
        assert_allclose(table.loc[k, "pvalue"][alone.index], alone, rtol=1e-7)


@pytest.mark.parametrize("target", ["classes", "continuous"])
def test_columns_of_categories(target, rng):
    y = rng.normal(size=200)
    codes = np.digitize(y + rng.normal(0, 2, (12, 200)), [-2, 0, 1, 4]) % np.arange(3, 15)[:, None]
    codes[::3][rng.random((4, 200)) < 0.1] = -1
    X = pd.DataFrame(
        {f"c{j}": pd.Categorical.from_codes(c, list("abcde")) for j, c in enumerate(codes)}
    )
    y = y > 0 if target == "classes" else y
    assert_allclose(Auto()(X, y)[1], [Auto()(X[[name]], y)[1][0] for name in X], rtol=1e-6)


@pytest.mark.parametrize("n", [5, 300, 3000])
def test_ranks_of_values_that_differ_in_their_last_digits(n, rng):
    noise = rng.random(n)
    X = np.column_stack(
        [
            *(noise, noise.round(2), -noise.round(1), 1e-310 * noise, 1.7e308 * (2 * noise - 1)),
            np.where(noise < 0.1, 0.5, 1 + 1e-15 * rng.integers(50, size=n)),
            np.where(rng.random(n) < 0.3, np.nan, noise),
            rng.lognormal(0, 30, n),
        ]
    )
    for x in X, np.tile(X[:, :1], 200) + 1e-3 * rng.random((n, 200)), X[:, [0, 6]].astype("f4"):
        assert_allclose(ranks(Block(x)).values, stats.rankdata(x, axis=0, nan_policy="omit"))
