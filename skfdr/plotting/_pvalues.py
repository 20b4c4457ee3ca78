"""Three views of the distribution of the p-values."""

from typing import Any, Self

import numpy as np
from scipy.special import betaincinv, digamma

from skfdr._typing import Floats, Mask
from skfdr.plotting._base import BLUE, GREEN, GREY, ORANGE, PINK, Display, scatter, tested

_FLOOR_BARS = 10  # over the p-values above a half
_ENOUGH_FOR_BARS = 200  # features: ten a bar, so that their median is no mere 0 or 1


class PValueHistogramDisplay(Display):
    """The histogram of the p-values, with the floor that noise makes.

    Parameters
    ----------
    pvalues : ndarray of shape (n_tests,)
        Without NaN.
    pi0 : float
        The share of the features that lie under the floor.
    bins : int, default=20
        The number of bars.
    """

    def __init__(self, pvalues: Floats, *, pi0: float, bins: int = 20) -> None:
        self.pvalues, self.pi0, self.bins = pvalues, pi0, bins

    @classmethod
    def from_estimator(cls, estimator: Any, *, bins: int = 20, ax: Any = None) -> Self:
        """Draw a fitted selector. The floor is the usual height of the bars on the right half."""
        present = tested(estimator)
        p = np.sort(estimator.pvalues_[present])
        return cls(p, pi0=_floor(p), bins=bins).plot(ax)

    def _draw(self, ax: Any) -> None:
        counts, edges = np.histogram(self.pvalues, self.bins, range=(0, 1))
        ax.bar(edges[:-1], counts, 1 / self.bins, align="edge", color=BLUE, edgecolor="white")
        if (ones := int((self.pvalues == 1).sum())) > 0.01 * len(self.pvalues):
            style = {"align": "edge", "color": GREY, "edgecolor": "white"}
            label = f"p = 1: a cautious value, which does no harm ({ones:,})"
            ax.bar(edges[-2], ones, 1 / self.bins, counts[-1] - ones, label=label, **style)
        level = self.pi0 * len(self.pvalues) / self.bins
        ax.axhline(level, color=ORANGE, linestyle="--", label="The floor that noise makes")
        ax.set(xlabel="p-value", ylabel="Number of features", xlim=(0, 1))
        ax.set_ylim(0, 1.15 * max(counts.max(), 1))
        ax.legend(loc="upper right")


def _floor(p: Floats) -> float:
    """Return the share under the floor. Cautious p-values pile up near 1, and must not lift it."""
    if len(p) < _ENOUGH_FOR_BARS:
        return min(2 * (1 + int(((p > 0.5) & (p < 1)).sum())) / max(len(p), 1), 1.0)  # Storey's
    counts = np.histogram(p[p < 1], _FLOOR_BARS, range=(0.5, 1))[0]
    return float(np.median(counts) * 2 * _FLOOR_BARS / len(p))


class _RankedDisplay(Display):
    def __init__(self, pvalues: Floats, *, rejected: Mask) -> None:
        order = np.argsort(pvalues)
        self.pvalues, self.rejected = pvalues[order], rejected[order]

    def _grid(self) -> Floats:
        """Return ranks that are enough to draw a smooth curve through."""
        m = max(len(self.pvalues), 1)
        from_an_end = np.geomspace(1, m, 200).round()
        return np.unique([from_an_end, m + 1 - from_an_end])


class ThresholdDisplay(_RankedDisplay):
    """The sorted p-values against the thresholds of four procedures, without weights.

    Parameters
    ----------
    pvalues : ndarray of shape (n_tests,)
        Without NaN.
    rejected : ndarray of bool of shape (n_tests,)
        The discoveries.
    alpha : float
        The level of the thresholds.
    """

    def __init__(self, pvalues: Floats, *, rejected: Mask, alpha: float) -> None:
        super().__init__(pvalues, rejected=rejected)
        self.alpha = alpha

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw a fitted selector, at its level."""
        present = tested(estimator)
        alpha = estimator.alpha_ if hasattr(estimator, "alpha_") else estimator.alpha
        rejected = estimator.rejected_[present]
        return cls(estimator.pvalues_[present], rejected=rejected, alpha=alpha).plot(ax)

    def _draw(self, ax: Any) -> None:
        i, m = self._grid(), max(len(self.pvalues), 1)
        scatter(ax, np.arange(1.0, len(self.pvalues) + 1), self.pvalues, self.rejected, log_x=True)
        lines = [
            ("Bonferroni", np.full(len(i), 1 / m), "black", ":"),
            ("Holm, Hochberg", 1 / (m + 1 - i), GREEN, "--"),
            ("Benjamini-Yekutieli", i / m / (digamma(m + 1) + np.euler_gamma), PINK, "-."),
            ("Benjamini-Hochberg", i / m, ORANGE, "-"),
        ]
        for label, share, color, style in lines:
            threshold = np.maximum(self.alpha * share, np.finfo(float).tiny)
            ax.plot(i, -np.log10(threshold), color=color, linestyle=style, label=label)
        ax.set(xscale="log", xlabel="Rank of the feature")
        ax.set_title(f"Thresholds at level {self.alpha:.2g}: a point above a line passes it")
        ax.legend(loc="best", fontsize="small")


class QQDisplay(_RankedDisplay):
    """The p-values against those that pure noise would give, on a log scale.

    Parameters
    ----------
    pvalues : ndarray of shape (n_tests,)
        Without NaN.
    rejected : ndarray of bool of shape (n_tests,)
        The discoveries.
    """

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw a fitted selector."""
        present = tested(estimator)
        return cls(estimator.pvalues_[present], rejected=estimator.rejected_[present]).plot(ax)

    def _draw(self, ax: Any) -> None:
        i, m = self._grid(), max(len(self.pvalues), 1)
        expected = -np.log10(np.arange(1, m + 1) / (m + 1))
        scatter(ax, expected[: len(self.pvalues)], self.pvalues, self.rejected)
        x = -np.log10(i / (m + 1))
        band = (-np.log10(betaincinv(i, m + 1 - i, q)) for q in (0.025, 0.975))
        ax.plot(x, x, color=ORANGE, label="Pure noise")
        ax.fill_between(
            x, *band, color=GREY, alpha=0.25, lw=0, label="Its 95% range, if independent"
        )
        ax.set_xlabel(r"Expected from pure noise: $-\log_{10}$ p-value")
        ax.legend(loc="best")
