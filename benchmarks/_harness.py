"""What the commands share: the command line, the printing of tables, and timing."""

import argparse
import inspect
import os
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from joblib import Parallel, delayed
from joblib.externals.loky import ProcessPoolExecutor

Job = Callable[[], object]
MakeJobs = Callable[[], tuple[Job, Job]]  # builds the data, and returns our job and the peer's

PROCESSES = 3
SLOW_PEER_SECONDS = 2  # beside a peer this slow, luck matters little, and one process is enough
MOST_ROUNDS = 7
FEWEST_ROUNDS = 2
ENOUGH_SECONDS = 3  # a job gets no more rounds once it has run for this long


def run_tables(parser: argparse.ArgumentParser, functions: list[Callable[..., None]]) -> None:
    """Print the tables that the command line names, or all of them.

    A table is a function, whose docstring's first line is its title. An option of the parser is
    passed to each table that has a parameter of the same name.
    """
    tables = {function.__name__.replace("_", "-"): function for function in functions}
    titles = {name: inspect.getdoc(function).splitlines()[0] for name, function in tables.items()}
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="all of them by default")
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "tables:\n" + "\n".join(f"  {name:19}{titles[name]}" for name in tables)

    arguments = vars(parser.parse_args())
    names = arguments.pop("tables") or list(tables)
    for name in names:
        if name not in tables:
            parser.error(f"there is no table {name!r}; choose from {', '.join(tables)}")
    options = {key: value for key, value in arguments.items() if value is not None}
    parameters = {name: inspect.signature(tables[name]).parameters for name in names}
    for key in options:
        if not any(key in parameters[name] for name in names):
            parser.error(f"--{key} does not apply to {', '.join(names)}")

    for name in names:
        print(f"## {name}\n\n{titles[name]}\n", flush=True)
        tables[name](**{key: options[key] for key in options if key in parameters[name]})


def positive_integer(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def print_table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is computed."""
    _print_row(titles)
    print("|---" * len(titles) + "|")
    for row in rows:
        _print_row(row)
    print()


def _print_row(cells: Sequence[object]) -> None:
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def in_parallel(function: Callable[..., Any], cases: Iterable[Any], *args: Any) -> Iterable[Any]:
    """Yield `function(case, *args)` for each case in order, computed on all cores."""
    calls = (delayed(function)(case, *args) for case in cases)
    return Parallel(n_jobs=-1, return_as="generator")(calls)


class Times(NamedTuple):
    ours: float
    theirs: float


def wall_seconds(job: Job) -> float:
    """Time one run, after a pause in which the idle BLAS threads of the last one stop spinning."""
    time.sleep(0.1)
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        job()
    return time.perf_counter() - start


def processor_seconds(job: Job, runs: int) -> float:
    """Return the least processor time of several runs, summed over the threads."""
    times = []
    for _ in range(runs):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            job()
        times.append(time.process_time() - start)
    return min(times)


def best_times(*jobs: Job) -> list[float]:
    """Run the jobs in turns, and return the best time of each. A quick job gets more rounds."""
    times: list[list[float]] = [[] for _ in jobs]
    for rounds_done in range(MOST_ROUNDS):
        for job, job_times in zip(jobs, times, strict=True):
            if rounds_done < FEWEST_ROUNDS or sum(job_times) < ENOUGH_SECONDS:
                job_times.append(wall_seconds(job))
    return [min(job_times) for job_times in times]


def time_beside_peer(cases: dict[str, MakeJobs]) -> dict[str, Times]:
    """Time our job and the peer's in each case.

    A shared machine only ever slows a run, so each side gets the best of several. A process can be
    unlucky throughout, so that is repeated in fresh processes, and our worst ratio stands.
    """
    runs = []
    for _ in range(PROCESSES):
        with ProcessPoolExecutor(1, env=dict(os.environ)) as process:
            runs.append(process.submit(_time_cases, cases).result())
        if min(times.theirs for times in runs[0].values()) > SLOW_PEER_SECONDS:
            break
    worst = {}
    for name in cases:
        worst[name] = max((run[name] for run in runs), key=lambda times: times.ours / times.theirs)
    return worst


def _time_cases(cases: dict[str, MakeJobs]) -> dict[str, Times]:
    return {name: Times(*best_times(*make_jobs())) for name, make_jobs in cases.items()}


def print_times(peer: str, cases: dict[str, MakeJobs], *, as_speedup: bool = False) -> None:
    """Print our times, the peer's, and ours over the peer's; or the inverse, with `as_speedup`."""
    rows = []
    for name, (ours, theirs) in time_beside_peer(cases).items():
        ratio = theirs / ours if as_speedup else ours / theirs
        decimals = 2 if ratio < 2 else 1
        rows.append([name, f"{ours:.3f} s", f"{theirs:.3f} s", f"{ratio:.{decimals}f}"])
    print_table(["Case", "skfdr", peer, "Times as fast" if as_speedup else "Times as long"], rows)


def peak_bytes(job: Job) -> int:
    """Return the most memory that was allocated at one time during the job."""
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore"):
        job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
