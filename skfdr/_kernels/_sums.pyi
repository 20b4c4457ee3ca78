from skfdr._typing import Floats, Ints

def dense_power_sums(
    x: Floats, shift: Floats, rows: Ints, edges: Ints, times: Floats, sizes: Floats, order: int
) -> Floats: ...
def sparse_power_sums(
    data: Floats,
    indices: Ints,
    pointers: Ints,
    by_row: bool,
    n_columns: int,
    levels: Ints,
    rows: Ints,
    edges: Ints,
    times: Floats,
    sizes: Floats,
    order: int,
) -> Floats: ...
