"""Compiled loops: arrays in, arrays out. They know no study and no policy, and release the GIL.

Callers pass native, aligned arrays, and sparse ones that `check_indices` has seen.
"""

from skfdr._kernels._cauchy import cauchy_rule, leading_rows
from skfdr._kernels._edgeworth import corrected_statistics, student_tails
from skfdr._kernels._fits import fits, shapes
from skfdr._kernels._independent import count_sum_tail, outcome_sum_tail
from skfdr._kernels._layout import check_indices, csr_columns, dense_columns, value_counts
from skfdr._kernels._margins import lattice_steps
from skfdr._kernels._permutation import permutation_tail, sign_flip_tail
from skfdr._kernels._ranks import distinct_values, look_up
from skfdr._kernels._residuals import regress_columns, residual_sums
from skfdr._kernels._sorting import doubled_ranks
from skfdr._kernels._sums import dense_power_sums, sparse_power_sums, table_power_sums

__all__ = [
    "cauchy_rule",
    "check_indices",
    "corrected_statistics",
    "count_sum_tail",
    "csr_columns",
    "dense_columns",
    "dense_power_sums",
    "distinct_values",
    "doubled_ranks",
    "fits",
    "lattice_steps",
    "leading_rows",
    "look_up",
    "outcome_sum_tail",
    "permutation_tail",
    "regress_columns",
    "residual_sums",
    "shapes",
    "sign_flip_tail",
    "sparse_power_sums",
    "student_tails",
    "table_power_sums",
    "value_counts",
]
