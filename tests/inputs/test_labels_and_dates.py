"""Columns that hold labels, orders, cycles or dates are read as what they are."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from skfdr import FDRSelector
from skfdr.exceptions import InputWarning
from skfdr.scores import Anova, LogRank


def arrow():
    return pytest.importorskip("pyarrow")


def in_pandas(array):
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


BATCH_LABELS = {
    "months": lambda b: [f"2021.{k + 1:02}" for k in b],
    "1.1 and 1.10": lambda b: [f"1.{k + 1}" for k in b],
    "17 digits": lambda b: [str(10**17 + k) for k in b],
    "some with letters": lambda b: [f"{k // 2}{'b' * (k % 2)}" for k in b],
    "text among numbers": lambda b: [str(k) if k == 3 else k for k in b.tolist()],
    "bytes": lambda b: b.astype("S"),
    "polars": lambda b: pl.Series([f"{k}.5" for k in b]),
    "arrow text": lambda b: in_pandas(arrow().array([f"{k}.5" for k in b])),
    "arrow dictionary": lambda b: arrow().array(3 * b).dictionary_encode(),
    "the same in pandas": lambda b: in_pandas(arrow().array(3 * b).dictionary_encode()),
    "the same in a table": lambda b: arrow().table({"b": arrow().array(b).dictionary_encode()}),
}


@pytest.mark.parametrize("labels", BATCH_LABELS)
def test_each_batch_label_gets_a_term(data, labels):
    batch = np.arange(120) % 12
    expected = Anova()(*data, covariates=pd.Categorical(batch))
    assert_allclose(Anova()(*data, covariates=BATCH_LABELS[labels](batch)), expected)


def test_text_that_hardly_repeats_is_an_amount(data, rng):
    weight = rng.normal(70, 9, 120).round(3)
    with pytest.warns(InputWarning, match="gets one slope"):
        found = Anova()(*data, covariates=weight.astype(str))
    assert_allclose(found, Anova()(*data, covariates=weight))


def dictionary(codes, levels, ordered=True):
    return arrow().DictionaryArray.from_arrays(codes.astype("i4"), levels, ordered=ordered)


ORDERED = {
    "polars": lambda c, levels: pl.DataFrame(
        {"a": pl.Series(np.take(levels, c), dtype=pl.Enum(levels))}
    ),
    "arrow": lambda c, levels: arrow().table({"a": dictionary(c, levels)}),
    "arrow in pandas": lambda c, levels: in_pandas(dictionary(c, levels)).to_frame("a"),
}


@pytest.mark.parametrize("levels", [["low", "high"], ["none", "low", "medium", "high"]])
@pytest.mark.parametrize("library", ORDERED)
def test_ordered_categories_keep_their_order(rng, library, levels):
    codes = rng.integers(len(levels), size=80)
    X = rng.normal(size=(80, 2)) + codes[:, np.newaxis]
    table = ORDERED[library](codes, levels)
    expected = pd.DataFrame({"a": pd.Categorical.from_codes(codes, levels, ordered=True)})
    for ours, theirs in [
        ((X, table), (X, expected)),
        ((X, table["a"]), (X, expected)),
        ((table, X[:, 0]), (expected, X[:, 0])),
    ]:
        pd.testing.assert_frame_equal(
            FDRSelector().fit(*ours).summary(), FDRSelector().fit(*theirs).summary(), atol=0
        )


@pytest.mark.parametrize(("ordered", "sign"), [(True, 1), (False, -1)])
def test_a_dictionary_that_claims_no_order_is_sorted_by_name(data, ordered, sign):
    X, y = data
    selector = FDRSelector().fit(X, dictionary(y, ["low", "high"], ordered))
    assert_allclose(selector.effect_sizes_, sign * FDRSelector().fit(X, y).effect_sizes_)


def test_nan_in_an_arrow_double_is_missing(data):
    X, y = data
    values = in_pandas(arrow().array(np.r_[np.arange(119) // 2 + 1.0, np.nan]))
    with pytest.raises(ValueError, match=r"groups has a missing.*row 119"):
        Anova()(X, y, groups=values)
    with pytest.raises(ValueError, match=r"'time' of y has a missing.*row 119"):
        LogRank()(X, pd.DataFrame({"event": y > 0, "time": values}))


CYCLES = {
    "dayofyear": pd.date_range("2019-01-01", "2020-12-31").day_of_year,
    "day": pd.date_range("2021-03-01", periods=600).day_of_year,
    "hour": np.arange(100) % 24,
    "cycle": np.concatenate([np.arange(1, life) for life in (150, 210, 180, 260)]),
}


@pytest.mark.parametrize("name", CYCLES)
def test_numbers_that_come_round_again_are_tested(rng, name):
    values = np.asarray(CYCLES[name])
    y = values / values.std() + rng.normal(size=len(values))
    X = pd.DataFrame({name: values, "patient_id": values, "index": values})
    with pytest.warns(InputWarning, match="untested: 'patient_id' .*, 'index'"):
        selector = FDRSelector().fit(X, y)
    assert selector.rejected_.tolist() == [True, False, False]
    assert_allclose(selector.pvalues_[0], FDRSelector().fit(values[:, np.newaxis], y).pvalues_)


DATES = {
    "datetime64": lambda when: when,
    "zoned": lambda when: when.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris"),
    "objects": lambda when: when.dt.date,
    "periods": lambda when: when.dt.to_period("D"),
    "category": lambda when: when.astype("category"),
    "iso": lambda when: when.dt.strftime("%Y-%m-%d").fillna("n/a"),
    "day first": lambda when: when.dt.strftime("%d/%m/%Y"),
    "month first": lambda when: when.dt.strftime("%m/%d/%Y"),
    "month by name": lambda when: when.dt.strftime("%d-%b-%Y"),
}


@pytest.mark.parametrize("form", [*DATES, "polars"])
def test_a_date_in_always_test_is_a_point_in_time(data, rng, form):
    y = data[1]
    days = np.r_[np.nan, 18_000 + rng.integers(400, size=119) + 200 * y[1:]]
    when = pd.Series(pd.to_datetime(days, unit="D"))
    if form == "polars":
        X = pl.DataFrame({"when": [None, *when.dt.date[1:]]})
    else:
        X = pd.DataFrame({"when": DATES[form](when)})
    selector = FDRSelector(always_test=["when"]).fit(X, y)
    expected = FDRSelector().fit(days[:, np.newaxis], y)
    assert_allclose(selector.pvalues_, expected.pvalues_)
    assert_allclose(selector.effect_sizes_, expected.effect_sizes_)


def test_a_time_of_day_is_a_share_of_the_day(data):
    X = pd.DataFrame({"at": [datetime.time(6 + 12 * k) for k in data[1]]})
    assert_allclose(FDRSelector(always_test="at").fit(X, data[1]).effect_sizes_, 0.5)


def test_dates_that_can_be_read_in_two_ways_are_refused(data):
    X = pd.DataFrame({"when": ["01/02/2020", "02/01/2020"] * 60})
    with pytest.raises(ValueError, match="'when' of X do not show whether the day or the month"):
        FDRSelector(always_test=["when"]).fit(X, data[1])
