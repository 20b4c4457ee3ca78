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
    with pytest.warns(InputWarning, match="passes them on as text.*'é'.*Convert"):
        selector = FDRSelector().fit(text, y)
    assert_allclose(selector.pvalues_, FDRSelector().fit(X, y).pvalues_)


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
        ("record", lambda order: order),
        ("index", lambda order: 3 * order),
        ("patient_id", lambda order: 1000 + order // 3),
        ("visit_date", lambda order: 20200101 + order // 70 * 100 + order % 3),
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
    X.iloc[0, 0] = np.nan
    assert_allclose(selector.pvalues_[0], FDRSelector().fit(X, y).pvalues_[0])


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


LIBRARIES = {
    "pandas": lambda columns: pd.DataFrame(columns),
    "polars": pl.DataFrame,
    "arrow": lambda columns: pytest.importorskip("pyarrow").table(columns),
    "dask": lambda columns: pytest.importorskip("dask.dataframe").from_pandas(
        pd.DataFrame(columns), 3
    ),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_values_count_before_names_in_every_library(library, rng):
    y = np.repeat([0, 1], 60)
    measured = {
        "spend_to_date": rng.poisson(3000 + 900 * y),
        "index": rng.poisson(3 + 4 * y),
        "has_id": rng.random(120) < 0.1 + 0.8 * y,
        "n_with_id": rng.poisson(0.5 + 3 * y),
        "dose": np.tile(np.arange(6), 20) + 4 * y,
        "site": np.array(list("abc"))[rng.integers(2, size=120) + y].tolist(),
    }
    numbered = {
        "patient_id": 100 + np.arange(120) // 2,
        "record": np.sort(rng.choice(200, 120, replace=False)),
        "joined": np.append(np.arange(200, 250), np.arange(70)),
        "name": [f"S{i}" for i in range(120)],
    }
    assert FDRSelector().fit(LIBRARIES[library](measured), y).rejected_.all()
    X = LIBRARIES[library](measured | numbered)
    with pytest.warns(InputWarning, match=r"patient_id.*record.*joined.*name.*always_test=\['pat"):
        selector = FDRSelector().fit(X, y)
    assert selector.get_feature_names_out().tolist() == list(measured)
    assert selector.n_tests_ == len(measured)
    with pytest.warns(InputWarning, match="untested: 'name'"):
        selector.set_params(always_test=["patient_id", "record", "joined"]).fit(X, y)
    assert selector.n_tests_ == len(measured) + 3


def test_always_test_must_name_a_column(table):
    with pytest.raises(ValueError, match="always_test names 'age'"):
        FDRSelector(always_test=["age"]).fit(*table)


def test_what_cannot_be_read_is_refused_before_any_test(table):
    X, y = table
    selector = FDRSelector(lambda X, y: pytest.fail("tested"))
    with pytest.raises(ValueError, match="several columns named 'a'"):
        selector.fit(X.set_axis(list("aba"), axis=1), y)
    with pytest.raises(ValueError, match=r"X\.collect"):
        selector.fit(pl.DataFrame(X.to_numpy()).lazy(), y)
    with pytest.raises(ValueError, match=r"y\.collect"):
        selector.fit(X, pl.DataFrame({"y": y}).lazy())


def test_indexes_that_share_most_labels(table, rng):
    X, y = table
    labels = np.append(rng.permutation(119), 500)
    with pytest.warns(InputWarning, match="matched by position"):
        FDRSelector().fit(X, pd.Series(y, index=labels))
    for in_order in np.arange(120) + 1, np.arange(120) * 2, [f"S{i}" for i in labels]:
        FDRSelector().fit(X, pd.Series(y, index=in_order))


def test_a_row_multiindex(table):
    X, y = table
    X.index = pd.MultiIndex.from_product([range(60), ["a", "b"]])
    for index in None, X.index, [f"S{i}" for i in range(120)]:
        assert FDRSelector().fit(X, pd.Series(y, index=index)).rejected_.all()
    with pytest.warns(InputWarning, match="matched by position"):
        FDRSelector().fit(X, pd.Series(y, index=X.index[::-1]))
