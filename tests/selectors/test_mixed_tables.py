"""The ways of the manual from a table with every kind of column into a model."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skfdr import FDRSelector, FDRSelectorCV
from tests.grids import covering

pytestmark = pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning")


@pytest.fixture
def table(rng):
    y = np.arange(400) % 2
    frame = pd.DataFrame(
        {
            "crp": np.where(rng.random(400) < 0.1, np.nan, rng.lognormal(y)),
            "noise": rng.normal(size=400),
            "ward": np.where(
                rng.random(400) < 0.1 + 0.7 * y, "a", rng.choice(["b", "c", None], 400)
            ),
            "sex": pd.Categorical(np.where(rng.random(400) < 0.3 + 0.4 * y, "m", "f")),
            "seen": pd.to_datetime(rng.integers(300, size=400) + 100 * y, unit="D"),
        }
    )
    frame.loc[399, "ward"] = "new"
    frame["seen"] = (frame["seen"] - pd.Timestamp("1970-01-01")).dt.days
    return frame.astype({"ward": "category"}), y


def boosted():
    return HistGradientBoostingClassifier(max_iter=10)


def forest():
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    categories = make_column_selector(dtype_include="category")
    encode = make_column_transformer((encoder, categories), remainder="passthrough")
    return make_pipeline(encode, RandomForestClassifier(10, random_state=0))


@pytest.mark.parametrize(
    ("way", "model"), covering(["auto", "interactions", "polars", "tuned"], [boosted, forest])
)
def test_a_mixed_table_reaches_the_model(table, model, way):
    X, y = table
    if way == "polars":
        cells = X.astype(object).where(X.notna(), None).to_dict("list")
        X = pl.DataFrame(cells, schema_overrides=dict.fromkeys(["ward", "sex"], pl.Categorical))
    if way == "tuned":
        selector = whole = FDRSelectorCV(model(), alphas=[0.001, 0.01], cv=2, max_correlation=0.9)
    else:
        selector = FDRSelector(way.replace("polars", "auto"), alpha=0.01, max_correlation=0.9)
        whole = make_pipeline(selector.set_output(transform="pandas"), model())
    assert whole.fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.75
    assert list(selector.get_feature_names_out()) == ["crp", "ward", "sex", "seen"]
