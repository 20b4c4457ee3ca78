"""Timing beside a peer.

A shared machine only ever slows a run, so each side gets the best of several, taken in turns. A
process can be unlucky throughout, so that is done in three fresh ones, and our worst ratio stands.
Where the peer takes seconds, luck matters little, and one process does.
"""

import os
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import NamedTuple

from joblib.externals.loky import ProcessPoolExecutor

Job = Callable[[], object]

_PROCESSES, _SLOW_PEER = 3, 2  # seconds
_MOST_ROUNDS, _LEAST_ROUNDS, _ENOUGH_SECONDS = 7, 2, 3


class Times(NamedTuple):
    ours: float
    theirs: float


def seconds(job: Job) -> float:
    """Time one run, after a pause in which the idle BLAS threads of the last one stop spinning."""
    time.sleep(0.1)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        job()
    return time.perf_counter() - start


def best_of(*jobs: Job) -> list[float]:
    """Return each job's best time. A quick one gets more rounds."""
    times: list[list[float]] = [[] for _ in jobs]
    for done in range(_MOST_ROUNDS):
        for job, own in zip(jobs, times, strict=True):
            if done < _LEAST_ROUNDS or sum(own) < _ENOUGH_SECONDS:
                own.append(seconds(job))
    return [min(own) for own in times]


def compare(cases: dict[str, Callable[[], tuple[Job, Job]]]) -> dict[str, Times]:
    """Time the pair of jobs, ours and the peer's, that each case makes."""

    def run() -> list[Times]:
        return [Times(*best_of(*make())) for make in cases.values()]

    runs = []
    for _ in range(_PROCESSES):
        with ProcessPoolExecutor(1, env=dict(os.environ)) as process:
            runs.append(process.submit(run).result())
        if min(times.theirs for times in runs[0]) > _SLOW_PEER:
            break
    worst = (max(own, key=lambda t: t.ours / t.theirs) for own in zip(*runs, strict=True))
    return dict(zip(cases, worst, strict=True))


def table(peer: str, cases: dict[str, Callable[[], tuple[Job, Job]]], slower: bool = False) -> None:
    """Print the times and their ratio."""
    print(
        f"\n| Case | skfdr | {peer} | Times as {'long' if slower else 'fast'} |\n|---|---|---|---|"
    )
    for name, (ours, theirs) in compare(cases).items():
        ratio = ours / theirs if slower else theirs / ours
        print(
            f"| {name} | {ours:.3f} s | {theirs:.3f} s | {ratio:.{1 + (ratio < 2)}f} |", flush=True
        )


def peak_bytes(job: Job) -> int:
    """Return the most memory that was allocated at one time during the job."""
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore"):
        job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
