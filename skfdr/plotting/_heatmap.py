"""The strongest features, sample by sample."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from skfdr._checks import check_count
from skfdr._typing import Floats, Ints
from skfdr.plotting._base import Display, class_legend, class_style, drawable, verbatim
from skfdr.plotting._components import scaled_sample, standardised
from skfdr.plotting._samples import row_names
from skfdr.selectors import feature_labels, first_target, named_or_strongest, numeric_values

_MOST_FEATURES = 200  # whose names can still be read
_MOST_NAMED_SAMPLES = 30
_MOST_COLUMNS = 400  # about the pixels across; beyond, neighbouring samples are averaged
_COLOUR_LIMIT = 2  # standard deviations
_ROW_INCHES, _FRAME_INCHES, _WIDTH_INCHES = 0.15, 2, 6.4
_MISSING_COLOUR = "#8C8C8C"


class HeatmapDisplay(Display):
    """A row for each of a few features, and a column for each sample in the order of the target.

    Features that were chosen for how they differ will differ here, even by luck. So the picture
    shows how and in which samples they do, and is no evidence that they do.

    Parameters
    ----------
    values : DataFrame of shape (n_samples, n_features)
        In standard deviations from each feature's mean, under the names to show.
    target : Series
        Classes have the dtype "category".
    scale : str, default="values"
        What was standardised.
    """

    def __init__(self, values: pd.DataFrame, target: pd.Series, *, scale: str = "values") -> None:
        self.values, self.target, self.scale = values, target, scale

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        features: Collection[Hashable] | str | int | None = None,
        n_features: int = 30,
        names: Sequence[Any] | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the `features`, by name or position, or else the `n_features` strongest.

        The scale is that of `SampleDisplay`, and categories are left out. The `names` of the
        samples are those of the rows of `X` by default.
        """
        _, scale = scaled_sample(estimator, X)
        columns = named_or_strongest(estimator, features, check_count(n_features, "n_features", 1))
        if len(columns) > _MOST_FEATURES:
            raise ValueError(
                f"A heatmap takes up to {_MOST_FEATURES} features; got {len(columns)}."
            )
        values, columns = numeric_values(estimator, X, columns)
        if not len(columns):
            raise ValueError("A heatmap needs a feature of numbers.")
        target, _ = first_target(estimator, X, y)
        labels = [str(label) for label in feature_labels(estimator, columns)]
        values = standardised(scale.centred(values))
        table = pd.DataFrame(values, row_names(X, names, len(values)), labels)
        return cls(table, target, scale=scale.name).plot(ax)

    def _figure_size(self) -> tuple[float, float]:
        return _WIDTH_INCHES, _FRAME_INCHES + _ROW_INCHES * self.values.shape[1]

    def _draw(self, ax: Any) -> None:
        from matplotlib import colormaps

        has_classes = self.target.dtype == "category"
        target = np.asarray(self.target.cat.codes if has_classes else self.target)
        samples = np.argsort(target, kind="stable")
        values = self.values.iloc[samples]
        values = values.iloc[:, _by_where_highest(values, target[samples], has_classes=has_classes)]
        runs = np.arange(len(values)) * min(len(values), _MOST_COLUMNS) // len(values)
        n_samples, n_features = values.shape
        image = ax.imshow(
            values.groupby(runs).mean().to_numpy().T,
            colormaps["RdBu_r"].with_extremes(bad=_MISSING_COLOUR),
            vmin=-_COLOUR_LIMIT,
            vmax=_COLOUR_LIMIT,
            aspect="auto",
            interpolation="nearest",
            extent=(-0.5, n_samples - 0.5, n_features - 0.5, -0.5),
        )
        _name(ax.yaxis, values.columns)
        _name(ax.xaxis, values.index if n_samples <= _MOST_NAMED_SAMPLES else [], rotation=90)
        bar = ax.figure.colorbar(image, ax=ax, location="bottom", shrink=0.7, aspect=30, pad=0.02)
        bar.set_label(f"Standardised {self.scale}", fontsize="small")
        if has_classes:
            self._mark_classes(ax, target[samples])
        else:
            title = drawable(f"{self.target.name}, from {target.min():g} to {target.max():g} →")
            ax.set_title(title, fontsize="medium", **verbatim(title))

    def _mark_classes(self, ax: Any, classes: Ints) -> None:
        """Draw a band over each class's columns, and a line between them."""
        codes, starts, sizes = np.unique(classes, return_index=True, return_counts=True)
        for k, start, size in zip(codes, starts - 0.5, sizes, strict=True):
            ax.barh(-1.2, size, 1, start, color=class_style(k)["color"])
            ax.axvline(start, color="black", linewidth=0.6)
        ax.set(xlim=(-0.5, len(classes) - 0.5), ylim=(self.values.shape[1] - 0.5, -1.7))
        class_legend(ax, self.target, marker="s")


def _by_where_highest(values: pd.DataFrame, target: Floats, *, has_classes: bool) -> Ints:
    """Order the features by the class, or the half of the target, in which each is highest."""
    parts = target if has_classes else target > np.median(target)
    means = values.groupby(parts).mean().fillna(-np.inf)
    return np.argsort(means.to_numpy().argmax(axis=0), kind="stable")


def _name(axis: Any, names: Sequence[Any], **style: Any) -> None:
    labels = [drawable(name) for name in names]
    options = verbatim("".join(labels)) | style
    axis.set_ticks(range(len(labels)), labels, fontsize="small", **options)
    axis.set_tick_params(length=0)
