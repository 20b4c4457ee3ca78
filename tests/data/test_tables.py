import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from skfdr import FDRSelector
from skfdr.exceptions import InputWarning


@pytest.fixture
def table(data):
    return pd.DataFrame(data[0][:, :3].round(2), columns=["$a$", "é", "基因"]), data[1]


def test_names_are_shown_as_they_are(table):
    assert set(FDRSelector().fit(*table).summary().index) == {"$a$", "é", "基因"}


@pytest.mark.parametrize("write", [str, lambda x: f" {x} ".replace(".", ","), "{:e}".format])
def test_numbers_held_as_text(table, write):
    X, y = table
    text = X.apply(lambda column: column.map(write))
    text.iloc[3, 0], text.iloc[4, 1] = "n/a", ""
    X.iloc[3, 0] = X.iloc[4, 1] = np.nan
    assert_allclose(FDRSelector().fit(text, y).pvalues_, FDRSelector().fit(X, y).pvalues_)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        (["1.5", "<0.1"], "<0.1"),
        ([1.5, "high"], "high"),
        (["1,500", "2,250"], "1,500"),
        (["1,5", "2.5"], "1,5"),
        (["1,500.25", "2,000.50"], "1,500.25"),
        (["5%", "7%"], "5%"),
    ],
)
def test_unclear_text_is_named(table, values, named):
    X, y = table
    with pytest.raises(ValueError, match=f"'{named}'.*column 'dose'"):
        FDRSelector().fit(X.assign(dose=values * 60), y)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("who", lambda order: [f"S{i}" for i in order]),
        ("who", lambda order: pd.Categorical([f"S{i}" for i in order])),
        ("sample_id", lambda order: order),
        ("IID", lambda order: order // 2),
        ("when", lambda order: pd.Categorical([f"0{1 + i // 70}-Feb-2020" for i in order])),
        ("Unnamed: 0", lambda order: order),
        ("PatientID", lambda order: order + 0.0),
        ("when", lambda order: pd.to_datetime(order, unit="D")),
        ("when", lambda order: [datetime.date(2020, 1, 1 + i // 70) for i in order]),
        ("when", lambda order: [f"0{1 + i // 70}/02/2020" for i in order]),
    ],
)
def test_identifiers_and_dates_are_never_selected(table, name, make):
    X, y = table
    X[name] = make(np.argsort(np.argsort(y)))  # in step with the classes
    with pytest.warns(InputWarning, match=name):
        selector = FDRSelector(min_features=4).fit(X, y)
    assert selector.get_support().tolist() == [True, True, True, False]
    assert selector.transform(X).dtype == np.float64


def test_a_polars_table_with_nulls_and_a_date(table):
    X, y = table
    frame = pl.DataFrame({"x": [None, *X.iloc[1:, 0]], "day": [datetime.date(2020, 1, 1)] * 120})
    with pytest.warns(InputWarning, match="day"):
        selector = FDRSelector().fit(frame, pl.Series(y))
    assert_allclose(selector.pvalues_[0], FDRSelector().fit(X[1:], y[1:]).pvalues_[0])


def test_arrow_dtypes(table):
    pytest.importorskip("pyarrow")
    X, y = table
    X = X.assign(flag=X["é"] > 0, count=np.arange(120) % 7)
    X.iloc[0, 0] = np.nan
    arrow = X.convert_dtypes(dtype_backend="pyarrow")
    selector = FDRSelector(min_features=5).set_output(transform="pandas").fit(arrow, y)
    assert_allclose(selector.pvalues_, FDRSelector().fit(X.astype(float), y).pvalues_)
    pd.testing.assert_frame_equal(selector.transform(arrow), arrow)


def test_categories_are_not_taken_for_measurements(table):
    X, y = table
    with pytest.raises(ValueError, match="'site' of X holds categories"):
        FDRSelector("anova").fit(X.assign(site=list("abc") * 40), y)


def test_features_in_rows(data):
    with pytest.raises(ValueError, match="transpose"):
        FDRSelector().fit(data[0].T, data[1])


def test_indexes_in_different_orders(table):
    X, y = table
    with pytest.warns(InputWarning, match="matched by position"):
        FDRSelector().fit(X, pd.Series(y, index=X.index[::-1]))


@pytest.mark.parametrize("dtypes", [{}, {3: "f4", 700: "Float64", 2000: str}])
def test_a_large_table_is_read_in_parts(rng, dtypes):
    X, y = rng.integers(0, 50, (400, 3000)) / 4, np.arange(400) % 2
    expected = FDRSelector(min_features=1).fit(X, y).pvalues_
    selector = FDRSelector(min_features=1).fit(pd.DataFrame(X).astype(dtypes), y)
    assert_allclose(selector.pvalues_, expected, rtol=1e-8)


def test_columns_that_are_named_by_numbers_keep_their_names(table):
    X, y = table
    assert set(FDRSelector().fit(X.set_axis([7157, 672, 0], axis=1), y).summary().index) == {
        7157,
        672,
        0,
    }


def test_na_is_a_category_among_codes_of_two_letters(data):
    assert (
        FDRSelector()
        .fit(pd.DataFrame({"region": np.where(data[1], "NA", "EU")}), data[1])
        .rejected_
    )


def test_an_arrow_table_keeps_its_names(table):
    X, y = table
    arrow = pytest.importorskip("pyarrow").table(X)
    assert FDRSelector().fit(arrow, y).feature_names_in_.tolist() == list(X)


def test_polars_to_pandas_keeps_numbers_as_numbers(data):
    X = pl.DataFrame({"a": data[0][:, 0], "k": np.where(data[1], "u", "v").tolist()})
    assert (
        FDRSelector().set_output(transform="pandas").fit_transform(X, data[1])["a"].dtype == float
    )
