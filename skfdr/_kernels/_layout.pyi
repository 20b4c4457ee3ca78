from skfdr._typing import Array, Floats, Ints

def dense_columns(x: Floats, columns: Ints) -> Floats: ...
def check_indices(indices: Ints, pointers: Ints, length: int) -> tuple[Ints, bool, bool]: ...
def csr_columns(
    data: Array,
    indices: Ints,
    pointers: Ints,
    ascending: bool,
    starts: Ints,
    first: int,
    places: Ints,
    size: int,
) -> tuple[Array, Ints, Ints]: ...
