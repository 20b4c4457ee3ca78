from skfdr._typing import Floats

def corrected_statistics(
    r: Floats,
    df1: Floats,
    df2: Floats,
    x_shape: Floats,
    y_shape: Floats,
    spacing: Floats,
    sign: int,
    two_sided: bool,
    tail_deviate: float,
    harmless_error: float,
    most_error: float,
) -> Floats: ...
