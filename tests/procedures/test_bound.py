from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from skfdr import adjust_pvalues, false_discovery_bound


def test_against_closed_testing_by_brute_force(rng):
    for _ in range(150):
        m, alpha = int(rng.integers(1, 8)), rng.choice([0.05, 0.3])
        p = rng.choice(rng.random(2 * m) ** rng.uniform(1, 5), m)
        subsets = [s for size in range(1, m + 1) for s in combinations(range(m), size)]
        kept = [
            s
            for s in subsets
            if (np.sort(p[list(s)]) > alpha * np.arange(1, len(s) + 1) / len(s)).all()
        ]
        for selected in rng.random((4, m)) < 0.6:
            expected = max((selected[list(s)].sum() for s in kept), default=0)
            assert false_discovery_bound(p, selected, 1 - alpha) == expected


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_it_holds_for_all_levels_at_once(rng, correlation):
    runs, real, exceeded, bounds = 500, np.arange(200) < 40, 0, []
    for _ in range(runs):
        z = np.sqrt(correlation) * rng.normal() + np.sqrt(1 - correlation) * rng.normal(size=200)
        p = ndtr(-z - 3 * real)
        selections = adjust_pvalues(p) <= np.array([[0.01], [0.05], [0.2], [0.5]])
        exceeded += any(s[~real].sum() > false_discovery_bound(p, s) for s in selections)
        bounds.append(false_discovery_bound(p, real))
    assert exceeded / runs <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)
    assert np.mean(bounds) < 25


def test_forms_of_selection():
    p = pd.Series([1e-9, np.nan, 0.9], index=list("abc"))
    assert [false_discovery_bound(p, s) for s in ([], [0], [0, 1], [2, 1, 0])] == [0, 0, 1, 2]
    assert false_discovery_bound(p, (p < 0.05)[::-1]) == 0
    assert false_discovery_bound([0.1], [0], confidence=0.9) == 0
    for bad in [True], [3], [1, 0, 0], ["a"]:
        with pytest.raises(ValueError, match="selected"):
            false_discovery_bound(p, bad)
