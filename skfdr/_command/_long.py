"""Tables with a row for each sample and feature."""

from dataclasses import replace

import pandas as pd

from skfdr._command._design import chosen_samples
from skfdr._command._numbers import as_numbers
from skfdr._command._options import Options
from skfdr._command._tables import Table, refuse_repeated_headings, some, texts_of
from skfdr.exceptions import InputWarning, warn

_LEAST_FEATURES = 5  # fewer names for each sample are more likely visits or conditions


def widened(table: Table, options: Options) -> Table:
    """Return a row for each sample, with its name, what the options say of it, and its values."""
    sample, feature, value = map(table.heading, options.long)
    if all(table.has(name) for name, _ in options.where):
        table = replace(table, cells=table.cells[chosen_samples(table, options)])
    design = [table.heading(name) for name in options.described if table.has(name)]
    about = pd.DataFrame({name: texts_of(table.cells[name]) for name in [sample, feature, *design]})
    about = about.astype(object).set_axis(table.cells.index)
    unnamed = (about[feature] == "").to_numpy()
    if unnamed.any():
        lines = some(about.index[unnamed].tolist())
        warn(f"Left out, since they have no {feature!r}: the lines {lines}.", InputWarning)
        table, about = replace(table, cells=table.cells[~unnamed]), about[~unnamed]
    if (again := about.duplicated([sample, feature])).any():
        raise table.fault(
            f"Line {again.idxmax()} repeats the pair {some(about[again].iloc[0, :2])}. Keep one "
            "value for each, give --long a column that tells them apart, or narrow it with --where."
        )
    samples = about.drop(columns=feature).drop_duplicates()
    if (again := samples.duplicated(sample)).any():
        raise table.fault(f"Line {again.idxmax()} describes its sample unlike an earlier line.")
    numbers = as_numbers(replace(table, cells=table.cells[[value]]), options.spelling)[value]
    wide = numbers.set_axis(pd.MultiIndex.from_frame(about[[sample, feature]])).unstack()
    wide = wide.loc[samples[sample], about[feature].unique()].set_axis(samples.index)
    refuse_repeated_headings([*samples, *wide])
    return Table(table.source, pd.concat([samples, wide], axis=1))


def refuse_long(X: pd.DataFrame, target: pd.Series, source: str) -> None:
    """Refuse a table in which two columns cross as samples and features do."""
    n_numeric = len(X.select_dtypes("number").columns)
    for feature, names in X.select_dtypes("category").items():
        if not max(n_numeric, _LEAST_FEATURES) <= (n_features := names.nunique()) <= len(X) / 2:
            continue
        for sample in X.columns[X.nunique() * n_features <= 2 * len(X)].drop(feature, "ignore"):
            is_crossed = not X.duplicated([sample, feature]).any()
            if is_crossed and target.groupby(X[sample], observed=True).nunique().max() == 1:
                raise ValueError(
                    f"{source}: It has a row for each {sample!r} and {feature!r}. If those are "
                    f"samples and features, add --long {sample!r} {feature!r} and the column of "
                    f"values. If each row is a sample, add --groups {sample!r}."
                )
