"""Dense, sparse, on-disk and Dask matrices, which tests read as blocks of columns or as moments."""

from skfdr._matrices._arrays import (
    MOST_DENSE_LEVELS,
    Terms,
    Values,
    as_slice,
    block_size,
    entry_columns,
    indicators,
    is_sparse,
    plain,
    rescale,
    rescale_from_lowest,
    row_totals,
    slices_by_size,
    sparse_indicators,
    sum_of_squares,
    to_dense,
    with_data,
    zero_filled,
)
from skfdr._matrices._block import Block, Transform
from skfdr._matrices._dask import DaskMatrix, take_dask_columns, with_known_chunks
from skfdr._matrices._disk import BackedSparseMatrix, DiskMatrix
from skfdr._matrices._matrix import DenseMatrix, Matrix, SparseMatrix, as_matrix, checked
from skfdr._matrices._moments import Moments, Weights, shifted_sum
from skfdr._matrices._ranks import (
    ValueCounts,
    locate_values,
    normal_scores,
    ranks,
    scores_with_missing_lowest,
    spread_scores,
    value_counts,
)
from skfdr._matrices._views import Averaging, Columns, Rows
