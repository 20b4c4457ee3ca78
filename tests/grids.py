"""Parameters of tests, split between the default run and the slow one."""

import itertools

import pytest


def slow(*values):
    """Return one case that only the slow run has."""
    return pytest.param(*values, marks=pytest.mark.slow)


def sampled(values, quick):
    """Return every value, of which the default run has those in `quick`.

    A tuple is taken for the values of several parameters.
    """
    assert set(quick) <= set(values)
    return [value if value in quick else _slow_case(value) for value in values]


def _slow_case(value):
    return slow(*value) if isinstance(value, tuple) else slow(value)


def covering(rows, columns, quick_rows=None):
    """Return every pair. The default run has a diagonal, so each row and column at least once.

    `quick_rows` keeps the diagonal to some of the rows.
    """
    places = [list(rows).index(row) for row in quick_rows] if quick_rows else range(len(rows))
    steps = range(max(len(places), len(columns)))
    quick = {(places[step % len(places)], step % len(columns)) for step in steps}
    return [
        (row, column) if (i, j) in quick else slow(row, column)
        for (i, row), (j, column) in itertools.product(enumerate(rows), enumerate(columns))
    ]
