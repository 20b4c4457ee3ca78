"""Timing beside a peer, in turns, so that a noisy machine slows both alike."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from statistics import median

from skfdr.exceptions import NoDiscoveriesWarning

Job = Callable[[], object]

warnings.simplefilter("ignore", NoDiscoveriesWarning)


def seconds(job: Job) -> float:
    """Time one run, after a pause in which the idle BLAS threads of the last one stop spinning."""
    time.sleep(0.15)
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def compare(case: str, ours: Job, peer: Job, rounds: int = 11) -> None:
    """Print a table row: the median times after a warm-up, and how many times as fast we are."""
    ours()
    peer()
    mine, theirs = zip(*((seconds(ours), seconds(peer)) for _ in range(rounds)), strict=True)
    ratio = median(theirs) / median(mine)
    print(f"| {case} | {median(mine):.3f} s | {median(theirs):.3f} s | {ratio:.2f} |", flush=True)


def header(peer: str) -> None:
    """Start a table."""
    print(f"\n| Case | skfdr | {peer} | Times as fast |\n|---|---|---|---|")


def peak_bytes(job: Job) -> int:
    """Return the most memory that was allocated at one time during the job."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
