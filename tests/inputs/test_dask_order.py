"""Dask reads Parquet in other partitions for one column than for many."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfdr import FDRSelector

dd = pytest.importorskip("dask.dataframe")

NAMES = [f"g{j}" for j in range(30)]
STEPS = {
    "drop_duplicates": lambda frame: frame.drop_duplicates(subset=["key"]),
    "merge": lambda frame: frame[[*NAMES, "key"]].merge(
        frame[["key", "y"]], on="key", shuffle_method="tasks"
    ),
    "merge into a small table": lambda frame: dd.from_pandas(
        pd.DataFrame({"key": np.arange(120)}), npartitions=1
    ).merge(frame, on="key"),
    "groupby": lambda frame: frame.groupby("key").max(),
}


@pytest.fixture
def stored(data, rng, tmp_path):
    table = pd.DataFrame(data[0], columns=NAMES).assign(y=data[1], key=rng.permutation(120))
    dd.from_pandas(table, npartitions=6).to_parquet(tmp_path)
    return dd.read_parquet(tmp_path)


@pytest.mark.parametrize("step", STEPS)
def test_regrouped_rows_must_be_persisted(data, stored, step):
    frame = STEPS[step](stored)
    for X in frame[NAMES], frame[NAMES].to_dask_array():
        with pytest.raises(ValueError, match="persist"):
            FDRSelector("anova").fit(X, frame["y"])
    frame = frame.persist()
    selector = FDRSelector("anova").fit(frame[NAMES], frame["y"])
    assert_allclose(selector.pvalues_, FDRSelector("anova").fit(*data).pvalues_)


def test_rows_that_stay_in_order_need_not_be(data, stored):
    frame = stored[stored["key"] > stored["key"].min() - 1].dropna()
    frame = frame.merge(pd.DataFrame({"key": np.arange(120), "site": 1}), on="key")
    selector = FDRSelector("anova").fit(frame[NAMES], frame["y"])
    assert_allclose(selector.pvalues_, FDRSelector("anova").fit(*data).pvalues_)
