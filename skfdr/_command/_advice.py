"""Notes on what the table looks like, each with the option that suits it."""

import re
from collections.abc import Iterator
from math import ceil

import numpy as np
import pandas as pd

from skfdr._command._dataset import Dataset
from skfdr._command._options import Options
from skfdr._command._screen import Screen
from skfdr._command._tables import some, texts_of
from skfdr._matrices import to_dense
from skfdr._typing import Floats

_VALUES_TO_GLANCE_AT = 500_000
_MANY_FEATURES = 30  # fewer are an ordinary table
_HIGHEST_CODE = 10  # of a rating or a genotype
_LOW = 0.01  # the quantile of the positive values that stands for the lowest
_LOWEST_INTENSITY = 1000  # counts reach down to far less
_TYPICAL_INTENSITY, _WIDE_RANGE = 100, 20  # logarithms have a lower median, and a narrower range
_HIGHEST_LOG = 40
_ONE_WAY = 0.9  # of the discoveries
_ABOVE_A_GAP = 5  # a lowest value, beside which a 0 is no small amount
_RARE, _COMMON = 3, 10  # mean counts
_MANY = 0.2  # of the features
_A_COMB = 200  # rare features; fewer hardly show in the histogram
_DECOYS = "REV__", "CON__"
_NO_VALUE = re.compile(
    r"(?i)-9+(\.0+)?|[?.]+"
    r"|\W*(unknown|missing|n\.[ad]|not (avail|appl|report|determ|eval|collect).*)\W*"
)
_TIME = re.compile(
    r"(?i).*(time|surv|follow|duration|days|weeks|months|years).*|(os|[pdre]fs)([\W_].*)?|t"
)
_EVENT = re.compile(r"(?i).*(event|stat|dea(d|th)|died|cens|relapse|recur|progress|vital).*|os|e")


def advice_on_data(dataset: Dataset, options: Options) -> Iterator[str]:
    """Yield a note for each sign that the call does not suit the data."""
    values = _some_values(dataset)
    is_omics = values.shape[1] >= _MANY_FEATURES and (values > 0).any() and not (values < 0).any()
    if is_omics and options.test != "counts":
        yield from _on_the_scale(values, logged=options.log2)
    names = dataset.annotation.index
    if decoys := [f"{start}*" for start in _DECOYS if names.str.startswith(start).any()]:
        yield (
            f"{names.str.startswith(_DECOYS).sum():,} features are MaxQuant's decoys or "
            f"contaminants. Leave them out with --ignore {some(decoys).replace(',', '')}."
        )
    for name, column in pd.concat(dataset.design, axis=1).items():
        if blanks := [own for own in texts_of(column.unique()) if _NO_VALUE.fullmatch(own)]:
            yield (
                f"{some(blanks)} is taken as a value of {name!r}. If it stands for no value, "
                f"add --missing={blanks[0]!r} --where {f'{name}=*'!r}."
            )
    if options.event is None and (event := _column_of_events(dataset)):
        yield (
            f"{dataset.design.target.name!r} looks like a survival time, and {event!r} like its "
            f"event. If so, add --event {event!r}: without it, a sample that was only followed "
            "for that long counts as having had the event, and the discoveries may be false."
        )


def _some_values(dataset: Dataset) -> Floats:
    X = dataset.X
    step = ceil(X.shape[1] / max(_VALUES_TO_GLANCE_AT // X.shape[0], 2 * _MANY_FEATURES))
    if isinstance(X, pd.DataFrame):
        return np.asarray(
            X.iloc[:, ::step].select_dtypes("number").to_numpy(float, na_value=np.nan)
        )
    return np.asarray(to_dense(X.X[:, ::step]), np.float64)


def _on_the_scale(values: Floats, *, logged: bool) -> Iterator[str]:
    lowest, typical, highest = np.quantile(values[values > 0], [_LOW, 0.5, 1 - _LOW])
    large = values[(values > _HIGHEST_CODE) & (values < np.nanmax(values))]  # and not 100%
    # Not all counts are whole, where genes share doubtful reads.
    if 2 * (large % 1 == 0).sum() > len(large) and lowest < _LOWEST_INTENSITY:
        yield (
            "The table looks like counts. If these are raw read counts, use --test counts: it "
            "allows for how deeply each sample was read, and so finds more and is not misled."
        )
        return
    if logged:
        if lowest > 1 and highest < _HIGHEST_LOG:
            yield "The values look like logarithms already. If they are, leave --log2 out."
        return
    are_unlogged = typical > _TYPICAL_INTENSITY and highest > _WIDE_RANGE * lowest
    if are_unlogged:
        yield (
            "The values look like intensities that are not logged. With --log2, each effect is a "
            "log2 fold change, and the largest values no longer outweigh the rest."
        )
    if lowest > _ABOVE_A_GAP and (values == 0).any():
        yield (
            f"{np.mean(values == 0):.1%} of the values are 0, far below all the others, and are "
            "tested as measured. If 0 stands for not detected, add --missing 0"
            + (", or --log2." if are_unlogged else ".")
        )


def _column_of_events(dataset: Dataset) -> str | None:
    """Return a column that looks like the events, if the target looks like a time."""
    target = dataset.design.target
    if target.dtype == "category" or not _TIME.fullmatch(target.name):
        return None
    for table in dataset.samples, dataset.X:
        for name in filter(_EVENT.fullmatch, getattr(table, "columns", [])):
            if 2 <= table[name].nunique() <= 3 and name != target.name:  # one may be "unknown"
                return str(name)
    return None


def advice_on_result(screen: Screen) -> Iterator[str]:
    """Yield a note for each sign in the result that another call would be better."""
    options, target = screen.options, screen.dataset.design.target
    if options.test == "counts" and options.min_count is None:
        means = screen.means[~np.isnan(screen.selector.pvalues_)]
        n_rare = np.count_nonzero(means < _RARE)
        is_bulk = np.count_nonzero(means >= _COMMON) > max(_MANY * len(means), _MANY_FEATURES)
        if is_bulk and n_rare > max(_MANY * len(means), _A_COMB):
            yield (
                f"{n_rare:,} tested features average under {_RARE} counts. Their p-values take few "
                "values, which makes the histogram a comb, and they make the correction stricter. "
                "--min-count 10 leaves such features out."
            )
    results = screen.results
    ways = results.loc[results["rejected"], "direction"].value_counts()
    is_most = ways.sum() > max(screen.selector.n_tests_ / 2, _MANY_FEATURES)
    if is_most and options.test != "counts" and ways.max() > _ONE_WAY * ways.sum():
        yield (
            f"Most features are found, and nearly all point one way ({ways.idxmax()}). If the "
            "samples differ in loading or depth, normalise them first: this test does not."
        )
    if len(screen.target) < len(target):
        left_out = target.drop(screen.target.index)
        needs = "" if options.can_weigh else ", with --test moderated or counts,"
        yield (
            f"The {len(left_out):,} samples of {some(left_out.unique())} are in no comparison, and "
            f"were left out. --pooled{needs} learns the noise from them too, and so may find more."
        )
