from skfdr._typing import Floats, Ints

_Tally = tuple[Floats, Floats, Ints]

def permutation_tail(
    x: _Tally, y: _Tally, r: Floats, sides: Floats, n: Floats, /, two_sided: bool = False
) -> Floats: ...
def sign_flip_tail(x: _Tally, r: Floats, n: Floats, /) -> Floats: ...
