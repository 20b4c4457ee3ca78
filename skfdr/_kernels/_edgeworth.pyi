from skfdr._typing import Floats

def student_tails(f: Floats, df1: Floats, df2: Floats) -> Floats: ...
def corrected_statistics(
    r: Floats,
    df1: Floats,
    df2: Floats,
    x_skewness: Floats,
    x_kurtosis: Floats,
    y_skewness: Floats,
    y_kurtosis: Floats,
    spacing: Floats,
    sign: int,
    two_sided: bool,
    tail_deviate: float,
    harmless_error: float,
    most_error: float,
) -> Floats: ...
