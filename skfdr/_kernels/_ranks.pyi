from skfdr._typing import Floats, Ints

_Places = Ints | None

def look_up(
    doubled: Ints,
    pointers: Ints,
    of_zero: Ints,
    table: Floats,
    starts: _Places,
    of_missing: _Places,
) -> Floats: ...
def distinct_values(
    data: Floats, pointers: Ints, n_rows: int, weights: Floats | None, locate: bool
) -> tuple[Floats, Floats, Ints, Ints]: ...
