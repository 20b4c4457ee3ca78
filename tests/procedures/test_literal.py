"""Each procedure against a slow version that follows its paper: a level in, a count out."""

import numpy as np
import pytest

from skfdr import adjust_pvalues


def up(p, constant):
    return max((i for i in range(1, len(p) + 1) if p[i - 1] <= constant(i)), default=0)


def down(p, constant):
    return next((i - 1 for i in range(1, len(p) + 1) if p[i - 1] > constant(i)), len(p))


LITERAL = {
    "bonferroni": lambda p, m, a: up(p, lambda i: a / m),
    "holm": lambda p, m, a: down(p, lambda i: a / (m - i + 1)),
    "hochberg": lambda p, m, a: up(p, lambda i: a / (m - i + 1)),
    "bh": lambda p, m, a: up(p, lambda i: i * a / m),
    "by": lambda p, m, a: up(p, lambda i: i * a / m / sum(1 / k for k in range(1, m + 1))),
}


@pytest.mark.parametrize("method", LITERAL)
def test_the_adjusted_value_is_the_smallest_level_that_rejects(method, rng):
    for _ in range(150):
        m = int(rng.integers(1, 9 if method == "hommel" else 25))
        p = np.sort(rng.choice(rng.uniform(size=2 * m) ** rng.uniform(1, 6), m))
        adjusted = adjust_pvalues(p, method)
        edges = rng.choice(adjusted, 3)
        for level in [*edges * (1 - 1e-7), *edges * (1 + 1e-7), *rng.uniform(0, 0.5, 2)]:
            if level < 0.99:
                assert (adjusted <= level).sum() == LITERAL[method](p, m, level)
