"""Compiled loops: arrays in, arrays out. They know no study and no policy, and release the GIL.

Callers pass native, aligned arrays, and sparse ones that `check_indices` has seen.
"""

from skfdr._kernels._cauchy import cauchy_rule
from skfdr._kernels._edgeworth import normal_deviates, shapes, student_tails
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
    "count_sum_tail",
    "csr_columns",
    "dense_columns",
    "dense_power_sums",
    "distinct_values",
    "doubled_ranks",
    "lattice_steps",
    "look_up",
    "normal_deviates",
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
