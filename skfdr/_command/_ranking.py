"""The strongest features, as the terminal and the report list them."""

import numpy as np
import pandas as pd

from skfdr._command._annotation import symbols_heading
from skfdr._command._screen import Screen
from skfdr._command._tables import texts_of


def strongest(screen: Screen, most: int) -> pd.DataFrame:
    """Return the best that are kept or, if none is, the closest.

    Several comparisons take turns, so a feature may have a row in each. Against the rest, the
    features that are higher in a class come before all that are lower.
    """
    results = screen.results.dropna(subset="pvalue")
    turns = []
    for table in screen.contrasts.values():
        found = table[table["rejected"] & table["selected"]]
        is_lower = (found["effect_size"] < 0) & (screen.options.contrasts == ["one-vs-rest"])
        turns.append(
            found.assign(kept=True, late=is_lower, turn=found.groupby(is_lower).cumcount())
        )
    if any(len(own) for own in turns):
        rows = pd.concat([own for own in turns if len(own)])
        return rows.sort_values(["late", "turn"], kind="stable").head(most)
    return (results[results["kept"]] if results["kept"].any() else results).head(most)


def as_texts(screen: Screen, rows: pd.DataFrame) -> pd.DataFrame:
    """Write the rows of `strongest` for a reader."""
    annotation = screen.dataset.annotation
    columns = {"feature": rows.index.tolist()}
    if (symbols := symbols_heading(annotation)) is not None:
        columns[symbols] = texts_of(annotation.loc[rows.index, symbols])
    columns |= {
        "direction": texts_of(rows["direction"]),
        "effect size": [figure(value) for value in rows["effect_size"]],
        "adjusted p": [f"{value:.2g}" for value in rows["adjusted_pvalue"]],
    }
    return pd.DataFrame(columns, dtype=object)


def figure(value: float) -> str:
    """Write a number to three digits, or nothing for NaN."""
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if 1000 <= round(abs(value)) < 1e6 else f"{value:.3g}"


def heading_of(screen: Screen) -> str:
    """Say what `strongest` lists."""
    if not screen.results["kept"].any():
        return "The closest, of which none is kept"
    if screen.options.contrasts == ["one-vs-rest"]:
        return "The strongest markers of each class"
    return "The strongest in each comparison" if screen.contrasts else "The strongest"
