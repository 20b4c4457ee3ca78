"""Parameters of tests, split between the default run and the slow one."""

import itertools

import pytest


def slow(*values):
    """Return one case that only the slow run has."""
    return pytest.param(*values, marks=pytest.mark.slow)


def sampled(values, quick):
    """Return every value, of which the default run has those in `quick`."""
    assert set(quick) <= set(values)
    return [value if value in quick else slow(value) for value in values]


def covering(rows, columns):
    """Return every pair. The default run has a diagonal, so each row and column at least once."""
    steps = range(max(len(rows), len(columns)))
    quick = {(step % len(rows), step % len(columns)) for step in steps}
    return [
        (row, column) if (i, j) in quick else slow(row, column)
        for (i, row), (j, column) in itertools.product(enumerate(rows), enumerate(columns))
    ]
