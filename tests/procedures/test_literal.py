"""Each procedure against a slow version that follows its paper: a level in, a count out."""

from itertools import combinations, pairwise
from math import ceil, comb

import numpy as np
import pytest

from skfdr import adjust_pvalues


def up(p, constant):
    return max((i for i in range(1, len(p) + 1) if p[i - 1] <= constant(i)), default=0)


def down(p, constant):
    return next((i - 1 for i in range(1, len(p) + 1) if p[i - 1] > constant(i)), len(p))


def m0(p, m):
    slopes = [(m + 1 - k) / (1 - p[k - 1]) for k in range(1, m + 1)]
    return min(ceil(next((b for a, b in pairwise(slopes) if b > a), slopes[-1])), m)


def bh(p, m, a):
    return up(p, lambda i: i * a / m)


def bky(p, m, a):
    r = bh(p, m, a / (1 + a))
    return r if r in (0, m) else bh(p, m - r, a / (1 + a))


def storey(p, m, a):
    return up(p, lambda i: min(i * a / ((1 + (p > 0.5).sum()) / 0.5), 0.5))


def hommel(p, m, a):
    subsets = (s for size in range(1, m + 1) for s in combinations(range(m), size))
    return m - len({i for s in subsets if not bh(p[list(s)], len(s), a) for i in s})


def rom_constants(m, a):
    c = [None, a]
    for k in range(2, m + 1):
        spent = sum(comb(k, i) * c[i + 1] ** (k - i) for i in range(1, k - 1))
        c.append((sum(a**i for i in range(1, k)) - spent) / k)
    return c


def rom(p, m, a):
    c = rom_constants(m, a)
    return up(p, lambda i: c[m - i + 1])


LITERAL = {
    "sidak": lambda p, m, a: up(p, lambda i: -np.expm1(np.log1p(-a) / m)),
    "holm-sidak": lambda p, m, a: down(p, lambda i: -np.expm1(np.log1p(-a) / (m - i + 1))),
    "holm-adaptive": lambda p, m, a: down(p, lambda i: a / min(m0(p, m), m - i + 1)),
    "hochberg-adaptive": lambda p, m, a: up(p, lambda i: a / min(m0(p, m), m - i + 1)),
    "hommel": hommel,
    "rom": rom,
    "bh-adaptive": lambda p, m, a: bh(p, m, a) and bh(p, m0(p, m), a),
    "bky": bky,
    "gbs": lambda p, m, a: down(p, lambda i: i * a / (m + 1 - i * (1 - a))),
    "storey": storey,
    "bonferroni": lambda p, m, a: up(p, lambda i: a / m),
    "holm": lambda p, m, a: down(p, lambda i: a / (m - i + 1)),
    "hochberg": lambda p, m, a: up(p, lambda i: a / (m - i + 1)),
    "bh": bh,
    "by": lambda p, m, a: up(p, lambda i: i * a / m / sum(1 / k for k in range(1, m + 1))),
}


@pytest.mark.parametrize("method", LITERAL)
def test_the_adjusted_value_is_the_smallest_level_that_rejects(method, rng):
    for _ in range(60):
        m = int(rng.integers(1, 9 if method == "hommel" else 25))
        p = np.sort(rng.choice(rng.uniform(size=2 * m) ** rng.uniform(1, 6), m))
        adjusted = adjust_pvalues(p, method)
        edges = rng.choice(adjusted, 3)
        for level in [*edges * (1 - 1e-7), *edges * (1 + 1e-7), *rng.uniform(0, 0.5, 2)]:
            if level < 0.99:
                assert (adjusted <= level).sum() == LITERAL[method](p, m, level)


@pytest.mark.parametrize("level", [0.001, 0.05, 0.3])
def test_rom_in_families_too_large_for_the_recursion(level):
    constants = rom_constants(150, level)
    for k in 59, 60, 61, 150:
        assert adjust_pvalues([constants[k]], "rom", n_tests=k) == pytest.approx(level, rel=3e-6)
