"""Reading survival times: a structured array, or two columns, of the event and the time."""

import numpy as np
import pandas as pd

from skfdr._inputs._labels import refuse_missing
from skfdr._typing import Array


def is_survival(y: object) -> bool:
    """Say whether `y` is a structured array, which is how survival times come."""
    return bool(getattr(getattr(y, "dtype", None), "names", None))


def as_records(columns: list[pd.Series]) -> Array | None:
    """Return two columns as survival records, in either order, or None if they cannot be."""
    if len(columns) != 2 or any(column.dtype.kind not in "biuf" for column in columns):
        return None
    for event, time in sorted([columns, columns[::-1]], key=lambda pair: pair[0].dtype.kind != "b"):
        if event.isin([0, 1]).all() and time.dtype.kind != "b" and time.min() >= 0:
            fields = event.to_numpy(bool), time.to_numpy(np.float64)
            return np.asarray(np.rec.fromarrays(fields, dtype=[("event", bool), ("time", float)]))
    return None


def check_records(y: Array) -> None:
    """Refuse a structured array that does not hold an event and a finite time."""
    fields = [y[name] for name in y.dtype.names or ()]
    kinds = "".join(field.dtype.kind for field in fields)
    if y.ndim != 1 or kinds not in ("bf", "bi", "bu"):
        raise ValueError(
            "A survival target is a structured array of two fields: whether the event was seen "
            f"(bool), then the time (a number). Got dtype {y.dtype}."
        )
    if not np.isfinite(fields[1]).all():
        refuse_missing(pd.Series(fields[1]), "The survival time in y")
