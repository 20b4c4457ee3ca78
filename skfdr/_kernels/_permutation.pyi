from skfdr._typing import Floats, Ints

_ValueCounts = tuple[Floats, Floats, Ints]

def permutation_tail(
    x: _ValueCounts,
    y: _ValueCounts,
    r: Floats,
    signs: Floats,
    n: Floats,
    /,
    two_sided: bool = False,
) -> Floats: ...
def sign_flip_tail(x: _ValueCounts, r: Floats, n: Floats, /) -> Floats: ...
