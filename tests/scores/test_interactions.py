import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skfdr import FDRSelector, FWERSelector
from skfdr.scores import Auto, Interactions, Permutation
from tests.helpers import peak_bytes

pytestmark = pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")


def standard_scores(x):
    ranks = pd.Series(x).rank()
    scores = stats.norm.ppf((ranks - 3 / 8) / (ranks.count() + 1 / 4))
    return stats.zscore(np.where(np.isnan(scores), np.nanmean(scores), scores))


def literal(X, forms):
    z, pvalues = [standard_scores(x) for x in X.T], []
    for j, a in enumerate(z):
        deviates = [
            abs(a * b @ r) / max(map(np.linalg.norm, (a * b, a * b * r, a * r, b * r)))
            for b in z[:j] + z[j + 1 :]
            for r in stats.zscore(1.0 * np.array(forms), axis=1)
        ]
        pvalues.append(len(deviates) * 2 * stats.norm.sf(max(deviates)))
    return np.array(pvalues)


@pytest.mark.parametrize("kind", ["equal", "unequal", "three", "ordered", "continuous"])
def test_against_the_formula(kind, set_block_size, rng):
    set_block_size(1024)  # which pairs four terms at a time
    X = rng.normal(size=(300, 11))
    signal = X[:, 0] * X[:, 9] + X[:, 2] * X[:, 3] + X[:, 5]
    X[:, 3], X[:, 9] = np.exp(X[:, 3]), X[:, 9].clip(0)
    X[rng.random(300) < 0.1, 2] = np.nan
    thirds = np.digitize(signal, [-1, 0.5])
    y, forms = {
        "equal": (signal > np.median(signal), None),
        "unequal": (signal > 1, None),
        "three": (np.array([*"abc"])[thirds], [thirds == k for k in range(3)]),
        "ordered": (thirds, [*(thirds == k for k in range(3)), thirds]),
        "continuous": (np.exp(signal), None),
    }[kind]
    of_pairs = literal(X, forms or [standard_scores(y)])
    found = Interactions()(X, y)[1]
    expected = np.minimum(2 * np.minimum(of_pairs, Auto()(X, y)[1]), 1)
    assert_allclose(found, expected, rtol=1e-5)
    assert found[[0, 9]].max() < 0.05


def test_pairs_are_found_with_their_partners(rng):
    X = rng.normal(size=(600, 60))
    X[:, 1] = 0
    y = np.column_stack([X[:, 2] * X[:, 50] + X[:, 4], X[:, 7] * X[:, 8]]) > 0
    selector = FDRSelector("interactions", alpha=0.001, max_correlation=0.9).fit(X, y)
    assert_array_equal(selector.get_support(indices=True), [2, 4, 7, 8, 50])
    assert_array_equal(selector._partners[[1, 2, 4, 7, 8, 50]], [-1, 50, -1, 8, 7, 2])
    assert np.isnan(selector.pvalues_[1])


def test_categories_pair_whatever_their_names(rng):
    ward, x = rng.integers(4, size=500), rng.normal(size=500)
    y = x * np.array([1, -1, -1, 1])[ward] > 0
    found = [
        Interactions()(pd.DataFrame({"ward": np.array([*names])[ward], "x": x}), y)[1]
        for names in ("abcd", "adbc")
    ]
    assert_allclose(*found)
    assert found[0].max() < 1e-10


def rare_words(rng, n, m):
    return 1.0 * (rng.random((n, m)) < 0.02)


def copies(rng, n, m):
    return np.repeat(rng.lognormal(size=(n, m // 10)), 10, axis=1) + 0.01 * rng.random((n, m))


def mostly_gaps(rng, n, m):
    return np.where(rng.random((n, m)) < 0.9, np.nan, rng.normal(size=(n, m)))


@pytest.mark.parametrize("shape", [rare_words, copies, mostly_gaps])
@pytest.mark.parametrize("share", [0.05, 0.5])
def test_noise_beside_real_features_gets_no_small_pvalue(shape, share, rng):
    y = rng.random(500) < share
    real = (rng.random((500, 100)) < 0.3) * y[:, None]
    pvalues = Interactions()(np.hstack([real, shape(rng, 500, 500)]), y)[1][100:]
    assert np.nanmin(pvalues) > 0.05 / 500


def test_no_matrix_of_all_pairs_is_held_and_progress_is_shown(rng, capsys):
    X, y = rng.normal(size=(30, 5000)), np.arange(30) % 2
    assert peak_bytes(lambda: FDRSelector("interactions", verbose=1).fit(X, y)) < 5000**2 / 2
    assert "Testing pairs" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shape", "n_classes", "message"),
    [((10, 50_001), 2, "features to test in pairs"), ((1000, 2000), 60, "values to test in pairs")],
)
def test_the_limits(shape, n_classes, message):
    y = (np.arange(shape[0]) % n_classes).astype(str)
    with pytest.raises(ValueError, match=message):
        Interactions()(np.broadcast_to(0.0, shape), np.char.add("c", y))


def test_designs_that_it_cannot_honour(data):
    X, y = data
    for arguments, message in [
        ({"covariates": X[:, 0]}, "cannot adjust for covariates"),
        ({"groups": np.arange(120) // 6}, "cannot test within groups"),
        ({"groups": np.arange(120) // 6 * 2 + y}, "cannot test the means of groups"),
    ]:
        with pytest.raises(ValueError, match=message):
            FDRSelector("interactions").fit(X, y, **arguments)
    for selector in (
        FDRSelector(Permutation("interactions")),
        FDRSelector("interactions", method="resampling"),
        FWERSelector("interactions", method="westfall-young"),
    ):
        with pytest.raises(ValueError, match="cannot be permuted"):
            selector.fit(X, y)
