from skfdr._typing import Floats, Ints

def outcome_sum_tail(
    factors: Floats,
    counts: Floats,
    rows: Ints,
    chances: Floats,
    numbers: Floats,
    t: Floats,
    step: Floats,
) -> Floats: ...
def count_sum_tail(
    factors: Floats, means: Floats, dispersions: Floats, t: Floats, step: Floats
) -> Floats: ...
