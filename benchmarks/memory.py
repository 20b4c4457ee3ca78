"""Peak allocation in the cases of `cliffs`, results included, as a share of the size of X."""

from scipy import sparse

from benchmarks._cliffs import CASES, peer
from benchmarks._timing import Job, peak_bytes

_RUNS = 3  # the peaks of two threads do not always meet


def share(job: Job) -> float:
    X = job.args[0]
    size = X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes
    return max(peak_bytes(job) for _ in range(_RUNS)) / size


print("| Case | skfdr | `SelectFdr` |\n|---|---|---|")
for name, case in CASES.items():
    if "category" not in name:  # such a frame is read into an array of codes
        print(
            f"| {name} | {share(case.make(*case.shape)):.1%} | {share(peer(case.shape)):.0%} |",
            flush=True,
        )
