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
    1000,
    "categories to test with covariates, groups or permutations",
    f"{_MERGE} To pass it on untested, name it in always_keep.",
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
# A model predicts all the rows several times for each feature: at both limits, for half an hour.
MODELLED_FEATURES = Limit(1000, "features to shuffle for a model", _FEWER)
MODELLED_VALUES = Limit(
    20_000_000,
    "values to shuffle for a model (rows x features x targets or contrasts)",
    "Fit the selector to a random sample of the rows, or use 'auto'.",
)
# Each costs a millisecond whatever the size of X, and three if it is calibrated.
_SPLIT_Y = (
    "If y is one-hot, pass the labels as one column. Else fit a part of the targets at a time, "
    "at a share of alpha, or test their first principal components."
)
TARGETS = Limit(25_000, "targets", _SPLIT_Y)
CALIBRATED_TARGETS = Limit(8000, "targets for a calibrated test", _SPLIT_Y)
# Each is held throughout the fit, in up to 24 bytes.
TARGET_VALUES = Limit(
    80_000_000,
    "values of the target (rows x targets or contrasts)",
    "Fit a part of the targets at a time, or merge rare classes. Without contrasts, one test "
    "covers all the classes.",
)
# Each target has a model of its own.
MODEL_VALUES = Limit(
    150_000_000,
    "values of the covariates (rows x terms x targets or contrasts)",
    "Fit a part of the targets at a time, or use fewer covariates.",
)
# The next three bind only past the number of values that X stores, as is usual where it is sparse.
_NARROWER = "Hash into fewer columns, or drop the rarest features without looking at y."
# Each keeps 50 bytes, and takes twice that to adjust. Enough for 2**25 hashed columns.
FEATURES = Limit(35_000_000, "features", _NARROWER)
RESULTS = Limit(
    25_000_000,
    "p-values to keep (features x targets or contrasts)",
    f"Use fewer targets or contrasts. {_NARROWER}",
)
# They are taken in blocks, at five million a second or more. Enough for 2**20 columns x 100.
CLASS_SUMS = Limit(
    125_000_000, "sums to take (features x classes)", f"Merge rare classes. {_NARROWER}"
)
# They are held between batches, in 24 bytes each, and several times over while a batch is added.
KEPT_SUMS = Limit(
    25_000_000,
    "sums to keep between batches (features x (classes + 1), over all targets)",
    f"Use fit, which also reads X from disk. {_NARROWER}",
)
# A square matrix of this side is decomposed: 1.6 GB and two minutes.
EIGENVALUES = Limit(
    10_000,
    "eigenvalues to find (the fewer of rows and features)",
    "Use method='holm', or 'westfall-young' to allow for the correlations.",
)
# Each has a row in cv_results_, and is applied to every feature in every fold.
_FEWER_LEVELS = "Lower alphas, or set it to 'auto'."
LEVELS = Limit(100_000, "levels", _FEWER_LEVELS)
LEVEL_CHOICES = Limit(
    500_000_000, "choices to make in each fold (levels x features)", _FEWER_LEVELS
)
# 3.2 GB.
DENSE_VALUES = Limit(
    400_000_000,
    "values once it is dense, as the output of LogCPM is",
    "Test the raw counts with score_func='counts' and keep the selected columns, or call fit and "
    "then transform a part of the rows at a time.",
)
# Past the 60,000 x 2,000 numbers of a large study. Unpacking so much takes a few seconds.
UNPACKED_BYTES = Limit(
    2_000_000_000,
    "bytes or more once it is unpacked",
    "If it is a table of that size, unpack it yourself, or save it as CSV or Parquet.",
)
# Each takes about 100 bytes, even if it is empty.
SHEET_CELLS = Limit(
    35_000_000, "cells up to its last row and column", "Save the table as CSV or Parquet."
)
