import numpy as np

from skfdr._typing import Array, Floats

RESIDUAL_SUMS: np.dtype[np.void]

def regress_columns(
    x: Floats,
    kernel_model: tuple[Array, ...],
    n_adjusted: int,
    directed: bool,
    n_kept: int,
    tol: float,
) -> tuple[Array, ...]: ...
def residual_sums(x: Floats, y: Floats, spread: Floats) -> Array: ...
