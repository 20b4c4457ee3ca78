from skfdr._typing import Floats

def shapes(sums: Floats) -> Floats: ...
def student_tails(f: Floats, df1: Floats, df2: Floats) -> Floats: ...
def normal_deviates(
    r: Floats,
    n: Floats,
    x_skewness: Floats,
    x_kurtosis: Floats,
    y_skewness: Floats,
    y_kurtosis: Floats,
    spacing: Floats,
    sign: int,
) -> Floats: ...
