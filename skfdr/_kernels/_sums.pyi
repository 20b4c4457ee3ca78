from skfdr._typing import Floats, Ints

def dense_power_sums(
    x: Floats, shift: Floats, rows: Ints, levels: Ints, times: Floats, sizes: Floats
) -> Floats: ...
def sparse_power_sums(
    data: Floats,
    indices: Ints,
    pointers: Ints,
    by_row: bool,
    levels: Ints,
    times: Floats,
    sizes: Floats,
    n_columns: int,
) -> Floats: ...
