"""Compiled loops: arrays in, arrays out. They know no study and no policy, and release the GIL.

Callers pass native, aligned arrays, and sparse ones that `check_indices` has seen.
"""

from skfdr._kernels._edgeworth import corrected_statistics
from skfdr._kernels._fits import fits
from skfdr._kernels._independent import count_sum_tail, outcome_sum_tail
from skfdr._kernels._layout import check_indices, csr_columns, dense_columns
from skfdr._kernels._margins import lattice_steps
from skfdr._kernels._permutation import permutation_tail, sign_flip_tail
from skfdr._kernels._ranks import distinct_values, look_up
from skfdr._kernels._residuals import RESIDUAL_SUMS, regress_columns, residual_sums
from skfdr._kernels._sorting import doubled_ranks
from skfdr._kernels._sums import dense_power_sums, sparse_power_sums
