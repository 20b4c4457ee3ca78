"""From what users pass to a checked study: every guess, and every message about input."""

from skfdr._inputs._arguments import Arguments, check_rows, load_arguments, read_groups
from skfdr._inputs._columns import MOSTLY_DISTINCT
from skfdr._inputs._containers import (
    Features,
    as_names,
    as_output,
    check_container,
    read_features,
    take_columns,
    take_mixed_rows,
    take_rows,
    without_rows,
)
from skfdr._inputs._contrasts import Contrasts, make_named_studies, pair_name
from skfdr._inputs._counts import without_other_than_counts
from skfdr._inputs._frames import (
    as_scikit_learn_reads,
    column_labels,
    frame_to_array,
    frame_to_sparse,
    in_memory,
    is_frame,
    is_sparse_frame,
)
from skfdr._inputs._hidden_causes import spread_inflation
from skfdr._inputs._stream import Stream, StreamIdentifiers
from skfdr._inputs._studies import check_input, make_studies
from skfdr._inputs._tables import Notes
from skfdr._inputs._target import (
    Column,
    has_order,
    is_survival,
    read_target,
    target_columns,
    target_names,
)
