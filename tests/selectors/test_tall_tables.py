"""Selecting for a model where the rows are many, and handing the selection on."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import special
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector
from skfdr.scores import Permutation

# Scores


@pytest.mark.parametrize("test", ["auto", "dependence", "interactions"])
def test_the_strongest_is_kept_though_its_relation_is_curved(rng, test):
    u, a = rng.normal(size=(2, 50_000))
    X = np.column_stack([a, np.exp(3 * u), np.exp(3 * u + 0.3 * rng.normal(size=50_000))])
    selector = FDRSelector(test, max_features=1, max_correlation=0.9).fit(X, 3 * u + a)
    assert not selector.pvalues_.any()
    assert selector.get_support().tolist() == [False, True, False]
    assert selector.summary().index.tolist() == ["x1", "x2", "x0"]
    assert selector.explain()["related"].tolist() == [None, "x1", None]


def test_scores_follow_the_normal_tail_on_both_sides_of_the_smallest_float(rng):
    y = rng.normal(size=200_000)
    X = np.outer(y, np.linspace(0.06, 0.12, 16)) + rng.normal(size=(200_000, 1))
    selector = FDRSelector().fit(X, y)
    assert 0 < (selector.pvalues_ == 0).sum() < 16
    z = np.arctanh(selector.effect_sizes_) * np.sqrt(200_000)
    expected = -(np.log(2) + special.log_ndtr(-z)) / np.log(10)
    among_the_last_floats = (expected > 307) & (expected < 324)  # whose scores only keep the order
    assert_allclose(
        selector.scores_[~among_the_last_floats], expected[~among_the_last_floats], 0.01
    )
    assert (np.diff(selector.scores_) > 0).all()


@pytest.mark.parametrize("design", ["plain", "covariates", "groups"])
@pytest.mark.parametrize("kind", ["continuous", "classes", "three classes"])
def test_numbers_categories_and_missing_values_share_one_scale(rng, kind, design):
    n = 40_000
    cause = rng.normal(size=n // 2).repeat(2)

    def view(noise):
        return cause + noise * rng.normal(size=n // 2).repeat(2)

    X = pd.DataFrame(
        {
            "weak category": pd.qcut(view(4), 5, labels=list("caebd")),
            "weak number": view(2.5),
            "missing": np.where(view(0.9) > 0, np.nan, rng.normal(size=n)),
            "strong category": pd.qcut(view(0.5), 8, labels=list("fcagebhd")),
            "strong number": np.exp(3 * view(0.1)),
        }
    )
    cuts = {"classes": [0], "three classes": [-0.5, 0.5]}.get(kind)
    y = view(0.5) if cuts is None else np.array(list("bac"))[np.digitize(view(0.5), cuts)]
    arguments = {"covariates": rng.normal(size=n), "groups": np.arange(n) // 2}
    selector = FDRSelector().fit(X, y, **({design: arguments[design]} if design != "plain" else {}))
    assert not selector.pvalues_[1:].any()
    assert selector.summary().index.tolist() == X.columns[::-1].tolist()


def test_the_strongest_target_and_the_strongest_product_count(rng):
    X = rng.normal(size=(20_000, 4))
    Y = X[:, :2] @ [[1, 0.1], [2, 1]] + rng.normal(size=(20_000, 2)) * [0.1, 3]
    assert FDRSelector().fit(X, Y).summary().index[:2].tolist() == ["x1", "x0"]
    selector = FDRSelector("interactions").fit(X, X[:, 0] + 3 * X[:, 2] * X[:, 3])
    assert selector.summary().index[2] == "x0"


# The table that a user passes later


@pytest.fixture
def table(data):
    return pd.DataFrame(data[0]).add_prefix("g"), data[1]


@pytest.mark.parametrize("names", ["text", "numbers", "positions", "polars"])
def test_a_table_of_just_the_kept_columns(table, names):
    X, y = table
    X = X.iloc[:, ::-1]
    if names != "text":
        X = X.set_axis({"numbers": range(100, 130)}.get(names, range(30)), axis=1)
    if names == "polars":
        X = pl.DataFrame(X.to_numpy())
    tuned = FDRSelectorCV(Ridge(), alphas=[1e-4]).fit(X, y)
    columns = [X.columns[j] for j in tuned.get_support(indices=True)]
    assert len(columns) == 5
    for kept in columns, columns[::-1]:
        assert_array_equal(tuned.transform(X[kept]), tuned.transform(X))
        assert_array_equal(tuned.predict(X[kept]), tuned.predict(X))
    for others in columns[1:], [X.columns[0], *columns[1:]]:
        with pytest.raises(ValueError, match="just the 5 that were kept"):
            tuned.predict(X[others])


def test_the_kept_columns_pass_through_a_pipeline_but_not_as_an_array(table):
    X, y = table
    pipeline = make_pipeline(FWERSelector().set_output(transform="pandas"), Ridge()).fit(X, y)
    kept = pipeline[0].transform(X)
    assert_frame_equal(pipeline[0].transform(kept), kept)
    assert_array_equal(pipeline.predict(kept), pipeline.predict(X))
    with pytest.raises(ValueError, match="30 features"):
        FWERSelector().fit(X.to_numpy(), y).transform(kept.to_numpy())


def test_the_words_of_a_vectoriser_name_the_features():
    texts, y = ["a fine film", "a dull film", "a long film"] * 20, [0, 1, 2] * 20
    pipeline = make_pipeline(CountVectorizer(), FDRSelector(contrasts="one-vs-rest")).fit(texts, y)
    selector, words = pipeline[1], pipeline[0].get_feature_names_out()
    assert selector.explain(input_features=words).loc["film", "reason"] == "constant"
    assert selector.summary(input_features=list(words)).index[-1] == "film"
    assert selector.contrast_summary(input_features=words).loc[1].index[0] == "dull"
    assert selector.summary().index[-1] == "x1"
    for bad in words[1:], pipeline[0].vocabulary_, set(words), "word", [words]:
        with pytest.raises(ValueError, match="input_features"):
            selector.explain(input_features=bad)


def test_input_features_name_a_related_feature_and_must_agree_with_the_fit(table):
    X, y = table
    X["g9"] = X["g0"]
    selector = FDRSelector(max_correlation=0.9).fit(X.to_numpy(), y)
    assert selector.explain(X.columns).loc["g9", "related"] == "g0"
    assert_frame_equal(selector.fit(X, y).summary(input_features=X.columns), selector.summary())
    with pytest.raises(ValueError, match="not equal to feature_names_in_"):
        selector.summary(input_features=X.columns[::-1])


@pytest.mark.parametrize("design", ["plain", "groups", "covariates", "permutations"])
def test_a_column_of_too_many_categories_is_kept_untested(rng, design):
    X = pd.DataFrame({"a": rng.normal(size=9000), "zip": pd.Categorical(np.arange(9000) % 3000)})
    y = X["a"] + rng.normal(size=9000)
    arguments = {"groups": np.arange(9000) // 5, "covariates": rng.normal(size=9000)}
    test = Permutation(n_resamples=99) if design == "permutations" else "auto"
    fit = {design: arguments[design]} if design in arguments else {}
    for selector in FDRSelector(test), FDRSelectorCV(FirstColumn(), test, alphas=[0.05], cv=2):
        selector.set_params(always_keep=["zip"]).fit(X, y, **fit)
        assert selector.get_support().all()
        assert np.isnan(selector.pvalues_[1]) == (design != "plain")


class FirstColumn(Ridge):
    def fit(self, X, y):
        return super().fit(X.iloc[:, :1], y)

    def predict(self, X):
        return super().predict(X.iloc[:, :1])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("selector", [FDRSelector(), FDRSelectorCV(Ridge(), alphas="auto")])
def test_export_to_onnx(data, selector):
    skl2onnx, onnxruntime = pytest.importorskip("skl2onnx"), pytest.importorskip("onnxruntime")
    from skl2onnx.operator_converters.feature_selection import convert_sklearn_feature_selection
    from skl2onnx.shape_calculators.feature_selection import calculate_sklearn_select

    kind = type(selector)
    skl2onnx.update_registered_converter(
        kind, kind.__name__, calculate_sklearn_select, convert_sklearn_feature_selection
    )
    X, y = data[0][:, ::-1].astype(np.float32), data[1]
    pipeline = make_pipeline(selector, Ridge()).fit(X, y)
    session = onnxruntime.InferenceSession(skl2onnx.to_onnx(pipeline, X[:1]).SerializeToString())
    assert_allclose(session.run(None, {"X": X})[0].ravel(), pipeline.predict(X), atol=1e-5)


# Rows to stop early on


@pytest.fixture
def halves(rng):
    """Training and validation rows, equally many, whose last two columns are real."""
    X = pd.DataFrame(rng.normal(size=(800, 8))).add_prefix("g")
    y = (X["g6"] + X["g7"] + 0.5 * rng.normal(size=800)).to_numpy()
    return X[:400], y[:400], X[400:], y[400:]


@pytest.mark.filterwarnings("ignore:.*eval_set.*deprecated", "ignore:X does not have valid feature")
@pytest.mark.parametrize("container", [pd.DataFrame, np.asarray])
@pytest.mark.parametrize("argument", ["eval_set", "eval_X", "X_val", "step"])
def test_validation_rows_are_selected_too(halves, container, argument):
    X, y, X_val, y_val = halves

    def params(table):
        return {
            "eval_set": {"eval_set": [(table, y_val)]},
            "eval_X": {"eval_X": (table,), "eval_y": (y_val,)},
            "X_val": {"X_val": table, "y_val": y_val},
            "step": {"lgbmregressor__eval_X": table, "lgbmregressor__eval_y": y_val},
        }[argument]

    lightgbm = pytest.importorskip(
        "lightgbm"
    )  # which the oldest scikit-learn, without X_val, lacks
    model = lightgbm.LGBMRegressor(early_stopping_round=5, verbose=-1, n_jobs=1)
    if argument == "X_val":
        model = HistGradientBoostingRegressor(early_stopping=True)
    elif argument == "step":
        model = make_pipeline(model)
    tuned = FDRSelectorCV(model, alphas=[1e-6], cv=2)
    tuned.fit(container(X), y, **params(container(X_val)))
    assert tuned.best_score_ > 0.7
    X_kept, X_val_kept = container(X.iloc[:, 6:]), container(X_val.iloc[:, 6:])
    expected = model.fit(X_kept, y, **params(X_val_kept)).predict(X_val_kept)
    assert_allclose(tuned.predict(container(X_val)), expected)


def test_validation_rows_must_have_the_columns_of_x(halves):
    X, y, X_val, y_val = halves
    tuned = FDRSelectorCV(HistGradientBoostingRegressor(), alphas="auto")
    for params, message in [
        ({"X_val": X_val.iloc[:, 6:]}, "X_val has 2 features, and X has 8"),
        ({"eval_set": (X_val.iloc[:, ::-1], y_val)}, "eval_set are in another order"),
        ({"eval_set": [X_val]}, "list of pairs"),
    ]:
        with pytest.raises(ValueError, match=message):
            tuned.fit(X, y, **params)


@pytest.mark.filterwarnings("ignore:X does not have valid feature")
@pytest.mark.parametrize("listed", [["noise", "ward"], [0, 1]], ids=str)
def test_the_list_of_categorical_columns_is_selected_too(rng, listed):
    lightgbm = pytest.importorskip("lightgbm")
    X = pd.DataFrame(rng.integers(8, size=(600, 3)), columns=["noise", "ward", "age"])
    y = X["ward"] ** 2 % 7 + X["ward"] + X["age"] + rng.normal(size=600)
    model = lightgbm.LGBMRegressor(n_estimators=20, verbose=-1, n_jobs=1)
    tuned = FDRSelectorCV(model, alphas=[1e-6], cv=2).fit(X, y, categorical_feature=listed)
    model.fit(X[["ward", "age"]], y, categorical_feature=["ward"])
    assert_allclose(tuned.predict(X), model.predict(X[["ward", "age"]]))
