"""The sizes past which a fit is refused at once, rather than run out of time or memory."""

from typing import NamedTuple


class Limit(NamedTuple):
    """The most there may be of something, and what to do where there is more."""

    most: int
    what: str
    cure: str

    def check(self, count: float, owner: str) -> None:
        """Refuse a `count` that is past the limit. `owner` names what has that many."""
        if count > self.most:
            raise ValueError(
                f"{owner} has {count:,.0f} {self.what}, and the limit is {self.most:,}. {self.cure}"
            )


# With covariates, a square matrix of this side is factorised: 200 MB and a few seconds.
CLASSES = Limit(5000, "classes", "Merge rare ones, or pass a measurement as numbers.")
COVARIATE_LEVELS = Limit(
    5000,
    "levels in its large categories",
    "Merge rare levels. One category has no limit: groups or, without groups, the largest.",
)
# These are held as dense columns, whose decomposition takes time in the square of their number.
COVARIATE_TERMS = Limit(
    1000,
    "numeric columns and levels of small categories",
    "Use fewer covariates, or their first principal components.",
)
_MERGE = "Merge the rare ones, or leave the column out."
CATEGORIES = Limit(20_000, "categories", _MERGE)
# Each category then costs as much as a dense feature.
ADJUSTED_CATEGORIES = Limit(
    1000, "categories to test with covariates, groups or permutations", _MERGE
)
# A sparse table takes an exact tail for each cell.
TABLE_CELLS = Limit(1_000_000, "pairs of a category and a class", _MERGE)
# Enough to find one feature among five million at 0.05.
RESAMPLES = Limit(
    100_000_000,
    "permutations to go through",
    "Lower n_resamples: a little over the number of features divided by alpha is enough. "
    "score_func='auto' gives permutation p-values without permuting.",
)
# Each feature inverts a square matrix of this side, several times over.
COUNT_TERMS = Limit(
    300,
    "classes, covariate terms and paired groups in all",
    "Use contrasts, fewer covariates, or LogCPM with score_func='auto'.",
)
# Each is a test of all the features.
CONTRASTS = Limit(5000, "comparisons", "List the pairs that matter, or use 'one-vs-rest'.")
# Every pair of features is multiplied out, in memory: at both limits, 800 MB and a few minutes.
_FEWER = "First drop features without looking at y, as VarianceThreshold does, or use 'auto'."
INTERACTING_FEATURES = Limit(50_000, "features to test in pairs", _FEWER)
INTERACTING_VALUES = Limit(
    100_000_000, "values to test in pairs (rows x features x targets or classes)", _FEWER
)
