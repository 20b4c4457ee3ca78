"""The pictures of the samples, beside scikit-learn's own components."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse, stats
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from skfdr import FDRSelector
from skfdr.plotting import HeatmapDisplay, SampleDisplay


def draw(display, selector, X, y, **options):
    found = display.from_estimator(selector.fit(X, y), X, y, ax=Figure().subplots(), **options)
    found.figure_.draw_without_rendering()
    return found


def test_the_components_are_those_of_the_standardised_features(rng):
    y = np.arange(40) % 2
    X = rng.normal(size=(40, 60)) + np.outer(y, np.arange(60) < 20) * 2
    X += np.outer(rng.normal(size=40), np.arange(60) > 45)
    display = draw(SampleDisplay, FDRSelector(), X * rng.lognormal(size=60), y)
    pca = PCA(2).fit(stats.zscore(X, ddof=1))
    expected = pca.transform(stats.zscore(X, ddof=1))
    np.testing.assert_allclose(np.abs(display.scores[:, :2]), np.abs(expected), atol=1e-4)
    np.testing.assert_allclose(display.shares[:2], pca.explained_variance_ratio_, rtol=1e-5)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix, pd.DataFrame])
def test_depth_makes_no_component_and_a_failed_sample_is_named(rng, container):
    y, depths = np.arange(20) % 2, np.repeat([1, 10], 10)
    means = rng.lognormal(4, 1, 400) * np.where(np.outer(y, np.arange(400) < 60), 4, 1)
    means[7] *= rng.lognormal(0, 0.7, 400)
    X = container(rng.poisson(means * depths[:, np.newaxis]))
    display = draw(SampleDisplay, FDRSelector("counts"), X, y, names=list("abcdefghijklmnopqrst"))
    assert display.names == {7: "h"}
    assert abs(np.corrcoef(display.scores[:, 0], y)[0, 1]) > 0.95


def test_noise_seldom_looks_like_a_swap(rng):
    selector, y = FDRSelector("anova", min_features=1, alpha=1), np.arange(8) % 2
    named = [draw(SampleDisplay, selector, rng.normal(size=(8, 99)), y).names for _ in range(20)]
    assert sum(map(bool, named)) <= 4


@pytest.mark.parametrize("kind", ["classes", "continuous", "survival"])
def test_a_mixed_table_with_missing_values(rng, kind):
    amount = rng.normal(size=500)
    X = pd.DataFrame(rng.normal(size=(500, 4)) + np.outer(amount, [2, -1, 0, 0]), columns=[*"abcd"])
    X = X.mask(rng.random(X.shape) < 0.1).assign(label=np.where(amount > 0, "$up", "_down"))
    y = {
        "classes": X["label"],
        "continuous": amount,
        "survival": np.rec.fromarrays([amount > -1, np.exp(-amount)], names="event,time"),
    }[kind]
    assert draw(SampleDisplay, FDRSelector(), X, y).scores.shape == (500, 4)
    heatmap = draw(HeatmapDisplay, FDRSelector(), X, y, n_features=3)
    expected = stats.zscore(X[["a", "b"]], ddof=1, nan_policy="omit")
    np.testing.assert_allclose(heatmap.values[["a", "b"]], expected)
    assert heatmap.values.shape == (500, 2)


@pytest.mark.parametrize(
    ("display", "width", "options", "message"),
    [
        (SampleDisplay, 1, {}, "two tested numeric features"),
        (SampleDisplay, 5, {"names": ["a"]}, "names has 1 entries"),
        (HeatmapDisplay, 300, {"n_features": 300}, "up to 200"),
    ],
)
def test_what_cannot_be_drawn(rng, display, width, options, message):
    with pytest.raises(ValueError, match=message):
        draw(display, FDRSelector(alpha=1), rng.normal(size=(20, width)), [0, 1] * 10, **options)


@pytest.mark.parametrize("display", [SampleDisplay, HeatmapDisplay])
def test_a_pipeline_is_not_called_unfitted(rng, display):
    X, y = rng.normal(size=(20, 5)), np.arange(20) % 2
    pipeline = make_pipeline(FDRSelector(min_features=2), PCA()).fit(X, y)
    with pytest.raises(ValueError, match=r"got a Pipeline.*pipeline\[0\]"):
        display.from_estimator(pipeline, X, y)
