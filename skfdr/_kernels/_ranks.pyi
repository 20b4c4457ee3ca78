from skfdr._typing import Floats, Ints

def look_up(
    doubled: Ints, pointers: Ints, table: Floats, starts: Ints, of_gaps: Floats, origins: Floats
) -> Floats: ...
def distinct_values(
    data: Floats, doubled: Ints, pointers: Ints, n_rows: int, weights: Floats, locate: bool
) -> tuple[Floats, Floats, Ints, Ints]: ...
