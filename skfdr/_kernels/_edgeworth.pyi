from skfdr._typing import Floats

def normal_deviates(
    r: Floats,
    n: Floats,
    x_skewness: Floats,
    x_kurtosis: Floats,
    y_skewness: Floats,
    y_kurtosis: Floats,
    sign: int,
) -> Floats: ...
