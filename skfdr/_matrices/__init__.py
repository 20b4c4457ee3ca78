"""Dense, sparse, on-disk and Dask matrices, their moments and their sorted values."""

from skfdr._matrices._backed import BackedSparseMatrix
from skfdr._matrices._blocks import Block, as_matrix, map_parts, plain, tile_moments
from skfdr._matrices._columns import Columns
from skfdr._matrices._common import less_common
from skfdr._matrices._dask import DaskMatrix, take_dask_columns, with_known_chunks
from skfdr._matrices._dense import DenseMatrix
from skfdr._matrices._disk import DiskMatrix
from skfdr._matrices._form import Form, Transform
from skfdr._matrices._group_means import Averaging, GroupMeans
from skfdr._matrices._mapped import Mapped
from skfdr._matrices._matrix import Matrix
from skfdr._matrices._moments import Moments, from_lowest, moved, rescale, zero_filled
from skfdr._matrices._ranked import Ranked
from skfdr._matrices._rows import Rows
from skfdr._matrices._sparse import SparseMatrix, checked
from skfdr._matrices._sums import power_sums, with_data
from skfdr._matrices._tables import Part, Table, form_of, tabulate
from skfdr._matrices._tally import Tally, locate, tally
from skfdr._matrices._tiles import (
    TILE_CELLS,
    Tile,
    as_slice,
    columns_with_gaps,
    entry_columns,
    is_sparse,
    slices_by_size,
)
from skfdr._matrices._weights import (
    MOST_DENSE_LEVELS,
    Terms,
    Weights,
    averager,
    indicators,
    sparse_indicators,
    to_dense,
    totals,
)

__all__ = [
    "MOST_DENSE_LEVELS",
    "TILE_CELLS",
    "Averaging",
    "BackedSparseMatrix",
    "Block",
    "Columns",
    "DaskMatrix",
    "DenseMatrix",
    "DiskMatrix",
    "Form",
    "GroupMeans",
    "Mapped",
    "Matrix",
    "Moments",
    "Part",
    "Ranked",
    "Rows",
    "SparseMatrix",
    "Table",
    "Tally",
    "Terms",
    "Tile",
    "Transform",
    "Weights",
    "as_matrix",
    "as_slice",
    "averager",
    "checked",
    "columns_with_gaps",
    "entry_columns",
    "form_of",
    "from_lowest",
    "indicators",
    "is_sparse",
    "less_common",
    "locate",
    "map_parts",
    "moved",
    "plain",
    "power_sums",
    "rescale",
    "slices_by_size",
    "sparse_indicators",
    "tabulate",
    "take_dask_columns",
    "tally",
    "tile_moments",
    "to_dense",
    "totals",
    "with_data",
    "with_known_chunks",
    "zero_filled",
]
