"""Time and memory, beside scikit-learn and other peers."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.dummy import DummyClassifier
from sklearn.feature_selection import SelectFdr, f_classif, f_regression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from benchmarks._files import command
from benchmarks._harness import (
    Job,
    best_times,
    peak_bytes,
    print_table,
    print_times,
    processor_seconds,
    run_tables,
    wall_seconds,
)
from benchmarks._workloads import (
    SPARSE,
    WORKLOADS,
    fit_job,
    random_classes,
    sparse_counts,
    typed_cells,
)
from simulations import studies
from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, adjust_pvalues


def plain() -> None:
    """Time and memory on 1,000 x 50,000 features of noise, beside SelectFdr."""
    n, m = 1000, 50_000

    def jobs(score: str, convert: Callable = np.asarray, n_jobs: int = 2) -> tuple[Job, Job]:
        X = convert(np.random.default_rng(0).normal(size=(n, m)))
        y = np.random.default_rng(1).normal(size=n)
        if score == "pearson":
            peer = SelectFdr(f_regression)
        else:
            peer = SelectFdr(f_classif)
            y = y > 0
        return partial(FDRSelector(score, n_jobs=n_jobs).fit, X, y), partial(peer.fit, X, y)

    cases = {
        '`"auto"`, normal features': partial(jobs, "auto"),
        '`"auto"`, lognormal features': partial(jobs, "auto", np.exp),
        '`"anova"`': partial(jobs, "anova"),
        '`"anova"`, one thread': partial(jobs, "anova", n_jobs=1),
        '`"anova"`, DataFrame': partial(jobs, "anova", lambda X: pd.DataFrame(X).add_prefix("g")),
        '`"anova"`, float32': partial(jobs, "anova", np.float32),
        '`"pearson"`, beside `f_regression`': partial(jobs, "pearson"),
    }
    print_times("`SelectFdr`", cases)

    ours, theirs = jobs("auto", np.exp)
    print(f"Extra memory of skfdr: {peak_bytes(ours) / _bytes_of_input(ours):.1%} of X")
    print(f"Extra memory of SelectFdr: {peak_bytes(theirs) / _bytes_of_input(theirs):.1%} of X\n")


def _bytes_of_input(job: partial) -> int:
    X = job.args[0]
    if sparse.issparse(X):
        return X.data.nbytes + X.indices.nbytes
    return X.nbytes


def real_tables(files: list[Path] | None = None) -> None:
    """Time on the tables in --files, beside SelectFdr."""
    if not files:
        print("Skipped: give the tables with --files.\n")
        return

    def jobs(path: Path) -> tuple[Job, Job]:
        with np.load(path) as stored:
            X = 1.0 * stored["X"]
            y = stored["y"]
        if (X == 0).mean() > 0.9:
            X = sparse.csr_matrix(X)
        return fit_job("auto", X, y), partial(SelectFdr().fit, X, y)

    print_times("`SelectFdr`", {path.stem: partial(jobs, path) for path in files})


def designs() -> None:
    """Time with covariates, missing values, groups and many targets."""
    print_times("`SelectFdr`", {name: workload.jobs for name, workload in WORKLOADS.items()})


def small_samples() -> None:
    """Time on 10 against 10 samples, with missing values and without."""

    def jobs(transform: Callable[[np.ndarray], np.ndarray]) -> tuple[Job, Job]:
        rng = np.random.default_rng(0)
        y = np.arange(20) % 2
        X = transform(rng.normal(size=(20, 5000)) + 2 * np.outer(y, np.arange(5000) < 500))
        incomplete = np.where(rng.random(X.shape) < 0.2, np.nan, X)
        return fit_job("auto", incomplete, y), fit_job("auto", X, y)

    cases = {
        "10 / 10, 20% missing, normal": partial(jobs, np.asarray),
        "10 / 10, 20% missing, lognormal": partial(jobs, np.exp),
    }
    print_times("With none missing", cases)


def memory() -> None:
    """Peak allocation in the cases of `designs`, over the size of X."""

    def share(job: Job) -> float:
        peak = max(peak_bytes(job) for _ in range(3))  # two threads do not always peak together
        return peak / _bytes_of_input(job)

    def row(name: str) -> list[str]:
        workload = WORKLOADS[name]
        return [name, f"{share(workload.our_job()):.1%}", f"{share(workload.peer_job()):.0%}"]

    # A frame of categories is read into an array of codes, so its own size sets no scale.
    names = [name for name in WORKLOADS if "category" not in name]
    print_table(["Case", "skfdr", "`SelectFdr`"], (row(name) for name in names))


def scaling() -> None:
    """Growth from a tenth of the rows or columns to the cases of `designs`."""

    def row(name: str) -> list[str]:
        make, (n, m) = WORKLOADS[name]
        jobs = [make(n, m), make(n // 10, m), make(n, m // 10)]
        times = best_times(*jobs)
        peaks = [peak_bytes(job) for job in jobs]
        cells = [name]
        for whole, fewer_rows, fewer_columns in [times, peaks]:
            cells += [f"{whole / fewer_rows:.1f}", f"{whole / fewer_columns:.1f}"]
        return cells

    titles = ["Case", "Time, rows", "Time, columns", "Memory, rows", "Memory, columns"]
    print_table(titles, (row(name) for name in WORKLOADS))


def sizes() -> None:
    """Growth with ten times the rows, columns, classes or targets."""
    usual = {"rows": 1000, "columns": 2000, "classes": 5, "targets": 3}
    cases = [  # the label, the selector, and the share of X that is not zero
        ('`"auto"`', FDRSelector(), 1),
        ('`"auto"`, sparse', FDRSelector(), 0.02),
        ('`"anova"`', FDRSelector("anova"), 1),
        ('`"anova"`, sparse', FDRSelector("anova"), 0.02),
        ('`"kruskal"`, sparse', FDRSelector("kruskal"), 0.02),
        ("`FDRSelectorCV`", FDRSelectorCV(DummyClassifier(), cv=2, scoring=lambda *_: 0), 1),
        ("`max_correlation`", FDRSelector(max_correlation=0.9), 1),
    ]

    def row(name: str, selector: FDRSelector, density: float) -> list[str]:
        usual_time, usual_peak = _time_and_peak(selector, density, **usual)
        cells = [name]
        for dimension in usual:
            larger = usual | {dimension: 10 * usual[dimension]}
            seconds, peak = _time_and_peak(selector, density, **larger)
            cells.append(f"{seconds / usual_time:.1f} / {peak / usual_peak:.1f}")
        return cells

    titles = ["Time / memory", "Rows", "Columns", "Classes", "Targets"]
    print_table(titles, (row(*case) for case in cases))


def _time_and_peak(
    selector: FDRSelector, density: float, rows: int, columns: int, classes: int, targets: int
) -> tuple[float, int]:
    """Measure a fit in which a tenth of the features follow the first target."""
    rng = np.random.default_rng(0)
    y = rng.integers(classes, size=(rows, targets))
    X = rng.normal(size=(rows, columns))
    X[y[:, 0] % 2 == 0, ::10] += 1
    if density < 1:
        X = sparse.csr_array(X * (rng.random(X.shape) < density))
    job = partial(selector.fit, X, y.astype("U2"))
    return processor_seconds(job, runs=2), peak_bytes(job)


def tall() -> None:
    """Growth with ten times the rows, in 20 lognormal columns."""

    def seconds(n: int, *, adjusted: bool) -> float:
        rng = np.random.default_rng(0)
        X = rng.lognormal(size=(n, 20))
        y = 0.1 * np.log(X[:, 0]) + rng.normal(size=n) > 0
        covariates = rng.normal(size=n) if adjusted else None
        return processor_seconds(partial(FDRSelector().fit, X, y, covariates=covariates), 2)

    rows = []
    for case, n, adjusted in ("Two classes", 10**6, False), ("With a covariate", 10**5, True):
        few, many = seconds(n, adjusted=adjusted), seconds(10 * n, adjusted=adjusted)
        rows.append([case, f"{n:,}", f"{few:.2f} s", f"{many:.2f} s", f"{many / few:.0f}"])
    print_table(["Case", "Rows", "Time", "With ten times the rows", "Times as long"], rows)


def ranks() -> None:
    """Time of the rank test, beside illico."""
    cases = {
        '`"kruskal"`, sparse': partial(_rank_jobs, is_sparse=True),
        '`"kruskal"`, dense': partial(_rank_jobs, is_sparse=False),
    }
    print_times("illico", cases)


def _rank_jobs(*, is_sparse: bool) -> tuple[Job, Job]:
    if is_sparse:
        X = sparse_counts(*SPARSE)
        y = random_classes(SPARSE[0], 8)
    else:
        X = np.random.default_rng(0).standard_normal((1000, 20_000), np.float32)
        y = random_classes(len(X))
    return fit_job("kruskal", X, y), _illico(X, y)


def _illico(X: object, y: np.ndarray) -> Job:
    from anndata import AnnData
    from illico import asymptotic_wilcoxon
    from loguru import logger

    logger.remove()  # illico logs every call
    obs = pd.DataFrame({"y": pd.Categorical(y.astype(str))}, index=np.arange(len(y)).astype(str))
    data = AnnData(X, obs=obs)
    return partial(asymptotic_wilcoxon, data, is_log1p=False, group_keys="y", n_threads=2)


def on_disk() -> None:
    """Memory and processor time on a file of 1 GB."""
    import dask.array as da

    def row(name: str, job: Job) -> list[str]:
        start = time.process_time()
        peak = peak_bytes(job)
        return [name, f"{peak / 1e6:.0f} MB", f"{time.process_time() - start:.0f} s"]

    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        X = np.lib.format.open_memmap(Path(folder, "X.npy"), "w+", np.int8, (40_000, 25_000))
        for start in range(0, len(X), 500):
            X[start : start + 500] = rng.integers(3, size=(500, X.shape[1]), dtype=np.int8)
        y = random_classes(len(X))
        jobs = {
            '`"anova"`': fit_job("anova", X, y),
            '`"anova"`, by Dask': fit_job("anova", da.from_array(X, (5000, 8000), name=False), y),
            '`"kruskal"`': fit_job("kruskal", X, y),
            '`"auto"`': fit_job("auto", X, y),
        }
        titles = ["Test", "Peak allocation", "Processor time"]
        print_table(titles, (row(name, job) for name, job in jobs.items()))


def counts(csv: list[Path] | None = None) -> None:
    """Time of the test of counts, beside PyDESeq2: simulated, or from --csv."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    if csv:
        counts_file, samples_file = csv
        X = pd.read_csv(counts_file, index_col=0)
        X = X.loc[:, X.any()]
        y = pd.read_csv(samples_file, index_col=0).iloc[:, 0]
    else:
        data = studies.bulk(np.random.default_rng(0), np.arange(6000) < 4000, sizes=(48, 48))
        X = pd.DataFrame(data.X).add_prefix("gene").add_prefix("sample", axis=0)
        y = pd.Series(data.y.astype(str), X.index)

    def pydeseq2() -> None:
        model = DeseqDataSet(counts=X, metadata=y.to_frame("condition"), n_cpus=2, quiet=True)
        model.deseq2()
        DeseqStats(model, ["condition", *y.unique()], n_cpus=2, quiet=True).summary()

    name = f'`"counts"`, {len(X)} x {X.shape[1]:,}'
    print_times("PyDESeq2", {name: lambda: (fit_job("counts", X, y), pydeseq2)}, as_speedup=True)


def cells() -> None:
    """Time of the test of counts in 10,000 cells, beside illico's rank test."""
    cases = {
        '`"counts"`, five classes': partial(_cell_jobs, None),
        '`"counts"`, one-vs-rest': partial(_cell_jobs, "one-vs-rest"),
    }
    print_times("illico", cases)


def _cell_jobs(contrasts: str | None) -> tuple[Job, Job]:
    X, y = typed_cells(10_000, 5000, stored=0.2)
    return partial(FDRSelector("counts", contrasts=contrasts, n_jobs=2).fit, X, y), _illico(X, y)


def many_cells() -> None:
    """Time and peak allocation of the test of counts, as the cells and their counts grow."""
    rows = []
    for n, stored in (10_000, 0.05), (100_000, 0.05), (100_000, 0.005):
        job = fit_job("counts", *typed_cells(n, 20_000, stored))
        share, (seconds,) = peak_bytes(job) / _bytes_of_input(job), best_times(job)
        rows.append(
            [f"{n:,}", f"{job.args[0].nnz / n / 20_000:.1%}", f"{seconds:.1f} s", f"{share:.0%}"]
        )
    print_table(["Cells, of 20,000 genes", "Stored", "Time", "Extra memory, of X"], rows)


def resampling() -> None:
    """Time of Westfall-Young, beside nilearn's permuted_ols."""
    from nilearn.mass_univariate import permuted_ols

    def jobs() -> tuple[Job, Job]:
        rng = np.random.default_rng(0)
        y = studies.classes(42, 37)
        X = rng.normal(size=(79, 12_625))
        X[:, :200] += y[:, np.newaxis] * rng.normal(0, 0.8, 200)
        ours = partial(FWERSelector("anova", method="westfall-young", n_jobs=2).fit, X, y)
        tested = y[:, np.newaxis].astype(float)
        return ours, partial(permuted_ols, tested, X, n_perm=9999, n_jobs=2, random_state=0)

    name = '`"westfall-young"`, 79 x 12,625, 9,999 permutations'
    print_times("nilearn", {name: jobs}, as_speedup=True)


def tuning() -> None:
    """Time of FDRSelectorCV, beside GridSearchCV over SelectFdr."""
    rng = np.random.default_rng(0)
    y = np.arange(500) % 2
    X = rng.normal(size=(500, 50_000))
    X[:, :100] += y[:, np.newaxis] * rng.normal(0, 0.3, 100)
    alphas = np.geomspace(1e-4, 0.5, 20)
    ours = FDRSelectorCV(LogisticRegression(), "anova", alphas=alphas, cv=5)
    pipeline = make_pipeline(SelectFdr(), LogisticRegression())
    peer = GridSearchCV(pipeline, {"selectfdr__alpha": alphas})
    jobs = partial(ours.fit, X, y), partial(peer.fit, X, y)
    name = "500 x 50,000, 20 levels, 5 folds"
    print_times("`GridSearchCV`", {name: lambda: jobs}, as_speedup=True)

    # The timed fits ran in another process, so fit again to check that the two searches agree.
    for job in jobs:
        wall_seconds(job)
    differences = ours.cv_results_["mean_test_score"] - peer.cv_results_["mean_test_score"]
    print(f"Largest difference in mean_test_score: {np.abs(differences).max()}")
    print(f"Levels chosen: {ours.alpha_}, {peer.best_params_}\n")


def procedures() -> None:
    """Time to adjust p-values, beside statsmodels."""
    from statsmodels.stats.multitest import multipletests

    rng = np.random.default_rng(0)
    p = rng.permutation(np.append(rng.beta(0.1, 5, 100_000), rng.random(900_000)))

    def jobs(ours: str, theirs: str, m: int) -> tuple[Job, Job]:
        return partial(adjust_pvalues, p[:m], ours), partial(multipletests, p[:m], method=theirs)

    cases = {
        '`"hommel"`, 50,000 p-values': partial(jobs, "hommel", "hommel", 50_000),
        '`"bh"`, 1,000,000 p-values': partial(jobs, "bh", "fdr_bh", 1_000_000),
    }
    print_times("statsmodels", cases, as_speedup=True)


def options() -> None:
    """Processor time that `max_correlation` and "interactions" add to a fit."""
    cases = [  # the selector, and the numbers of rows, features and real features
        (FDRSelector(max_correlation=0.9), 200, 20_000, 200),
        (FDRSelector(max_correlation=0.9), 200, 20_000, 2000),
        (FDRSelector(max_correlation=0.9), 1000, 10_000, 10_000),
        (FDRSelector("interactions"), 1000, 5000, 50),
    ]

    def row(selector: FDRSelector, n: int, m: int, n_real: int) -> list[str]:
        y = np.arange(n) % 3 == 0
        X = np.random.default_rng(0).normal(size=(n, m))
        X[y, :n_real] += 1
        default = processor_seconds(partial(FDRSelector().fit, X, y), runs=3)
        with_option = processor_seconds(partial(selector.fit, X, y), runs=3)
        name = f"{n:,} x {m:,}, {selector!r}"
        return [name, f"{n_real:,}", f"{default:.2f} s", f"{with_option:.2f} s"]

    titles = ["Size", "Real features", "Default", "With the option"]
    print_table(titles, (row(*case) for case in cases))


TABLES = [
    plain,
    real_tables,
    designs,
    small_samples,
    memory,
    scaling,
    sizes,
    tall,
    ranks,
    on_disk,
    counts,
    cells,
    many_cells,
    resampling,
    tuning,
    procedures,
    options,
    command,
]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.speed", description=__doc__)
    parser.add_argument(
        "--files",
        nargs="+",
        type=Path,
        metavar="NPZ",
        help="for real-tables: files with an X and a y. An X of nine tenths zeros is passed as CSR",
    )
    parser.add_argument(
        "--csv",
        nargs=2,
        type=Path,
        metavar=("COUNTS", "SAMPLES"),
        help="for counts: two files with samples in rows. The first column of SAMPLES after the "
        "sample's name is its class",
    )
    run_tables(parser, TABLES)


if __name__ == "__main__":
    main()
