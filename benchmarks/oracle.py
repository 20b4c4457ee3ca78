"""The calibrated p-values over the oracle's, on generated shapes, from 0.02 down to 1e-12.

A ratio under 1 flatters a feature, and one above 1 is cautious. The worst cases are picked after
allowing for the oracle's own error, and named by shape, test and p-value. With three classes a
p-value is cautious if it is above the tail of F, and flatters if it is also below that of each
class against the rest. Size 1 takes about ten minutes.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skfdr.scores import Score
from tests.designs import DESIGNS, Design
from tests.ratios import Case, along_the_tail, least_on_noise, least_with_far_values
from tests.shapes import SHAPES

COLUMNS = 300  # of each shape, from which the cases are picked
# Counting near-ties as ties is no fault, so a p-value over twice the exact tail is set against the
# tail from a thousandth of a standard deviation lower.
CAUTIOUS = 2
SLACK = 1e-3


class Ratio(NamedTuple):
    estimate: float
    at_most: float
    at_least: float
    where: str


def compare(rng: Generator, design: Design, test: Score, case: Case, shape: str) -> Ratio | None:
    exact = loose = case.least_tail(rng, design, test)
    if not exact.reached and case.p < exact.p:
        return None
    estimate = case.p / exact.p
    if estimate > 1 and not design.directed:
        loose = case.tail(rng, design, test)
        estimate = max(case.p / loose.p, 1)
    elif estimate > CAUTIOUS:
        loose = case.tail(rng, design, test, SLACK)
        estimate = max(case.p / loose.p, 1)
    at_most = case.p / exact.low if exact.reached else np.inf
    return Ratio(estimate, at_most, case.p / loose.high, f"{shape}, `{test.name}`, {case.p:.0e}")


def ratios(name: str, shape: str, size: int, seed: int) -> Iterator[Ratio | None]:
    rng = np.random.default_rng([seed, *name.encode(), *shape.encode()])
    for _ in range(size):
        design = DESIGNS[name](rng)
        X = SHAPES[shape](rng, (len(design.y), COLUMNS))
        for test in design.tests_with_oracle():
            cases = least_on_noise(design, test, X, 1)
            cases += least_with_far_values(rng, design, test, X, 1)
            cases += along_the_tail(rng, design, test, X, 2)
            yield from (compare(rng, design, test, case, shape) for case in cases)


def row(name: str, shapes: list[str], size: int, seed: int) -> str | None:
    found = []
    for shape in shapes:
        try:
            found += filter(None, ratios(name, shape, size, seed))
        except ValueError as error:  # a fault too, but no reason to lose the other shapes
            print(f"{name}, {shape}: {error}", file=sys.stderr)
    if not found:
        return None
    low, high = min(found, key=attrgetter("at_most")), max(found, key=attrgetter("at_least"))
    return (
        f"| {name} | {len(found)} | {np.median([ratio.estimate for ratio in found]):.2f} "
        f"| {low.estimate:.3g} | {low.where} | {high.estimate:.3g} | {high.where} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", type=int, nargs="?", default=1, help="tables of each shape")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS, metavar="NAME")
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES, metavar="NAME")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"| Design | Cases | Median | Lowest | Where | Highest | Where |\n{'|---' * 7}|")
    for name in options.designs:
        if line := row(name, options.shapes, options.size, options.seed):
            print(line, flush=True)


if __name__ == "__main__":
    main()
