"""The samples, along their first two principal components."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from skfdr._typing import Floats, Mask
from skfdr.plotting._base import Display, class_legend, class_style, drawable, verbatim
from skfdr.plotting._components import (
    Components,
    among_another_class,
    far_from_their_class,
    principal_components,
)
from skfdr.selectors import first_target

_MOST_NAMED = 8
_MOST_BARS = 24  # whose names fit beside them
_FEW_POINTS, _MANY_POINTS = 100, 2000  # more are drawn smaller, and then as pixels


class SampleDisplay(Display):
    """The samples along their first two principal components, coloured by the target.

    Samples that lie close are alike. The components never see the target, so this shows batches,
    failed samples and swapped labels.

    Parameters
    ----------
    scores : ndarray of shape (n_samples, n_components)
        Each sample's place along at least two components.
    shares : ndarray of shape (n_components,)
        The share of the variance that each component has.
    target : Series
        Classes have the dtype "category".
    names : dict
        The names to show, by position.
    censored : ndarray of bool of shape (n_samples,), optional
        Where the target is a time, which samples had no event by then.
    """

    def __init__(
        self,
        scores: Floats,
        shares: Floats,
        target: pd.Series,
        *,
        names: dict[int, str],
        censored: Mask | None = None,
    ) -> None:
        self.scores, self.shares, self.target = scores, shares, target
        self.names, self.censored = names, censored

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, names: Sequence[Any] | None = None, ax: Any = None
    ) -> Self:
        """Draw the samples of a fit, and name those that lie among another class or far out.

        Counts are drawn as logarithms at equal depth, and skewed values as logarithms. Of many
        features, up to 5,000 are read. The `names` are those of the rows of `X` by default.
        """
        components = principal_components(estimator, X)
        target, censored = first_target(estimator, X, y)
        return cls.of(components, target, row_names(X, names, len(target)), censored).plot(ax)

    @classmethod
    def of(
        cls, components: Components, target: pd.Series, names: list[str], censored: Mask | None
    ) -> Self:
        """Choose which samples to name, without drawing.

        :meta private:
        """
        scores, shares, _ = components
        if not len(shares):
            raise ValueError("This picture needs three samples, and two tested numeric features.")
        oddness = far_from_their_class(scores, target)
        oddness[among_another_class(scores, target)] = np.inf
        odd = np.argsort(-oddness, kind="stable")[: min(np.count_nonzero(oddness), _MOST_NAMED)]
        return cls(scores, shares, target, names={int(i): names[i] for i in odd}, censored=censored)

    def _draw(self, ax: Any) -> None:
        x, y = self.scores[:, :2].T
        style = {"s": 45 if len(x) <= _FEW_POINTS else 9, "rasterized": len(x) > _MANY_POINTS}
        if self.target.dtype == "category":
            for k in np.unique(self.target.cat.codes):
                rows = (self.target.cat.codes == k).to_numpy()
                ax.scatter(x[rows], y[rows], alpha=0.8, linewidths=0, **class_style(k), **style)
            class_legend(ax, self.target)
        else:
            self._draw_amounts(ax, x, y, style)
        ax.set_xlabel(f"Component 1 ({self.shares[0]:.0%} of the variance)")
        ax.set_ylabel(f"Component 2 ({self.shares[1]:.0%})")
        ax.margins(0.12)
        # Each name stands towards the middle, and clear of the one before it on that side.
        bottom, top = ax.get_ylim()
        lowest = {"left": 1.0, "right": 1.0}
        for i in sorted(self.names, key=lambda i: -y[i]):
            side = "left" if x[i] < (x.min() + x.max()) / 2 else "right"
            lowest[side] = min((y[i] - bottom) / (top - bottom) + 0.05, lowest[side] - 0.05)
            name = drawable(self.names[i])
            ax.plot(x[i], y[i], "o", color="black", fillstyle="none", markersize=11)
            ax.annotate(
                name,
                (x[i], y[i]),
                (x[i] + np.ptp(x) * (0.08 if side == "left" else -0.08), lowest[side]),
                textcoords=("data", "axes fraction"),
                ha=side,
                va="center",
                fontsize="small",
                arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkB": 6},
                **verbatim(name),
            )

    def _draw_amounts(self, ax: Any, x: Floats, y: Floats, style: dict[str, Any]) -> None:
        values = self.target.to_numpy(float)
        style = style | {"vmin": values.min(), "vmax": values.max(), "linewidths": 1}
        censored = np.zeros(len(x), bool) if self.censored is None else self.censored
        seen = ax.scatter(x[~censored], y[~censored], c=values[~censored], label="Event", **style)
        if censored.any():
            ax.scatter(
                x[censored], y[censored], c=values[censored], marker="+", label="Censored", **style
            )
            ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
        title = drawable(self.target.name)
        ax.figure.colorbar(seen, ax=ax).set_label(title, **verbatim(title))


def row_names(X: Any, names: Sequence[Any] | None, n_samples: int) -> list[str]:
    """Return the given names of the samples, else those that `X` has, else their positions."""
    if names is None:
        names = X.index if isinstance(X, pd.DataFrame) else getattr(X, "obs_names", None)
    if names is None:
        return [f"row {i}" for i in range(n_samples)]
    if len(names) != n_samples:
        raise ValueError(f"names has {len(names)} entries, and X has {n_samples} rows.")
    return [str(name) for name in names]


class PerSampleDisplay(Display):
    """One amount for each sample, such as its depth, in the order of the target.

    `amounts` has the samples' names as its index, and is itself named for the axis.
    """

    def __init__(self, amounts: pd.Series, target: pd.Series) -> None:
        self.amounts, self.target = amounts, target

    def _draw(self, ax: Any) -> None:
        has_classes = self.target.dtype == "category"
        classes = np.asarray(self.target.cat.codes) if has_classes else np.zeros(len(self.target))
        order = np.lexsort((-self.amounts.to_numpy(), classes))
        amounts, places = self.amounts.iloc[order], np.arange(len(order))
        colours = [class_style(int(k))["color"] for k in classes[order]]
        if len(order) <= _MOST_BARS:
            ax.barh(places, amounts, color=colours)
            names = [drawable(name) for name in amounts.index]
            ax.set_yticks(places, names, fontsize="small", **verbatim("".join(names)))
        else:
            ax.scatter(amounts, places, 9, colours, linewidths=0, rasterized=True)
            ax.set(yticks=[], ylabel=f"{len(order):,} samples")
        ax.set_xlim(left=0)
        ax.invert_yaxis()
        ax.xaxis.set_major_formatter("{x:,.10g}")
        ax.locator_params("x", nbins=3)
        ax.set_xlabel(self.amounts.name)
        if has_classes:
            class_legend(ax, self.target, marker="s")
