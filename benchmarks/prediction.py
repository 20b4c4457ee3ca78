"""Whether selecting helps a model, and whether the options for models keep the FDR."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectKBest, f_classif, r_regression
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks._boosted import BY_LEVEL, BY_SIZE, K_BEST, print_gains, tall_tables
from benchmarks._harness import in_parallel, positive_integer, print_table, run_tables
from benchmarks._tables import wide_tables
from simulations import tall
from simulations.error_rates import outcome
from simulations.shapes import FEATURES
from simulations.studies import classes
from skfdr import FDRSelector, FDRSelectorCV

Select = Callable[[np.ndarray, np.ndarray], np.ndarray]  # returns the indices of the kept columns

LINEAR = make_pipeline(StandardScaler(), LogisticRegression(max_iter=300))
FOREST = RandomForestClassifier(random_state=0)
TUNING = {"scoring": "roc_auc", "cv": 3}
MRMR_FEATURES = 20


def selectors(folder: Path | None = None) -> None:
    """Held-out AUC on real tables, beside SelectKBest, L1, mRMR and Boruta.

    Every selection is made and tuned within the training rows of five folds. Times are CPU seconds.
    """
    if folder is not None and not folder.is_dir():
        raise SystemExit(f"{folder} is not a folder")
    methods: dict[str, Select] = {
        "No selection": lambda X, _: np.arange(X.shape[1]),
        "`FDRSelector()`": partial(_skfdr, FDRSelector()),
        "`max_correlation=0.9`": partial(_skfdr, FDRSelector(max_correlation=0.9)),
        '`"interactions"`': partial(_skfdr, FDRSelector("interactions")),
        BY_SIZE: partial(_skfdr, FDRSelectorCV(LINEAR, alphas="auto", **TUNING)),
        BY_LEVEL: partial(_skfdr, FDRSelectorCV(LINEAR, **TUNING)),
        K_BEST: _k_best,
        "L1, tuned": _l1,
        f"mRMR, {MRMR_FEATURES} features": _make_mrmr(),
        "Boruta": _make_boruta(),
    }
    tables = list(wide_tables(folder))
    results = {}
    for (name, X, _), found in zip(
        tables, in_parallel(_evaluate_all, tables, methods), strict=True
    ):
        print(f"{name}: {len(X):,} x {X.shape[1]:,}", flush=True)
        results[name] = found
    print()

    for title, template in [
        ("AUC of a logistic regression", "{0.linear_auc:.3f}"),
        ("AUC of a random forest", "{0.forest_auc:.3f}"),
        ("Features kept", "{0.n_kept:,.0f}"),
        ("Seconds to select", "{0.seconds:.2f}"),
        ("Shuffled columns among those kept", "{0.shuffled_share:.0%}"),
    ]:
        rows = []
        for method in methods:
            rows.append([method, *(template.format(results[name][method]) for name in results)])
        print(f"{title}\n")
        print_table(["", *results], rows)
    print_gains({m: [of_table[m].linear_auc for of_table in results.values()] for m in methods})


def _evaluate_all(
    table: tuple[str, np.ndarray, np.ndarray], methods: dict[str, Select]
) -> dict[str, "Evaluation"]:
    _, X, labels = table
    _, y = np.unique(labels, return_inverse=True)
    with warnings.catch_warnings(action="ignore"):
        return {method: _evaluate(select, X, y) for method, select in methods.items()}


def _skfdr(selector: FDRSelector | FDRSelectorCV, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return selector.fit(X, y).get_support(indices=True)


def _k_best(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    sizes = {"selectkbest__k": np.unique(np.geomspace(1, X.shape[1], 10).round().astype(int))}
    search = GridSearchCV(make_pipeline(SelectKBest(), LINEAR), sizes, **TUNING).fit(X, y)
    return search.best_estimator_[0].get_support(indices=True)


def _l1(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    lasso = LogisticRegression(l1_ratio=1, solver="liblinear", random_state=0)
    name = "alpha" if "alpha" in lasso.get_params() else "C"  # the inverse, before version 1.10
    strengths = {f"logisticregression__{name}": np.geomspace(0.01, 100, 9)}
    search = GridSearchCV(make_pipeline(StandardScaler(), lasso), strengths, **TUNING).fit(X, y)
    return np.flatnonzero(search.best_estimator_[-1].coef_)


def _make_mrmr() -> Select:
    """Return mRMR with its default measures, F and r, taken for all columns at once.

    Its own loops over the columns are slow. It is imported here so that the import is not timed.
    """
    from mrmr import mrmr_classif

    def relevance(X: pd.DataFrame, y: pd.Series) -> pd.Series:
        return pd.Series(f_classif(X.to_numpy(), y)[0]).fillna(0)

    def redundancy(target_column: int, features: list[int], X: pd.DataFrame) -> pd.Series:
        values = X.to_numpy()
        return pd.Series(r_regression(values[:, features], values[:, target_column]), features)

    def select(X: np.ndarray, y: np.ndarray) -> np.ndarray:
        kept = mrmr_classif(
            pd.DataFrame(X), pd.Series(y), MRMR_FEATURES, relevance, redundancy, show_progress=False
        )
        return np.array(kept)

    return select


def _make_boruta() -> Select:
    from boruta import BorutaPy

    def select(X: np.ndarray, y: np.ndarray) -> np.ndarray:
        search = BorutaPy(RandomForestClassifier(max_depth=5), 100, max_iter=40, random_state=0)
        return np.flatnonzero(search.fit(X, y).support_)

    return select


class Evaluation(NamedTuple):
    linear_auc: float
    forest_auc: float
    n_kept: float
    seconds: float
    shuffled_share: float  # of the kept columns, when a shuffled copy of every column is added


def _evaluate(select: Select, X: np.ndarray, y: np.ndarray) -> Evaluation:
    folds = []
    for train, test in StratifiedKFold(shuffle=True, random_state=0).split(X, y):
        start = time.process_time()
        kept = select(X[train], y[train])
        seconds = time.process_time() - start
        aucs = []
        for model in [LINEAR, FOREST]:
            if len(kept):
                model.fit(X[train][:, kept], y[train])
                aucs.append(roc_auc_score(y[test], model.predict_proba(X[test][:, kept])[:, 1]))
            else:
                aucs.append(0.5)
        folds.append([*aucs, len(kept), seconds])

    shuffled = np.random.default_rng(0).permuted(X, axis=0)
    kept = select(np.hstack([X, shuffled]), y)
    shuffled_share = (kept >= X.shape[1]).sum() / max(len(kept), 1)
    return Evaluation(*np.mean(folds, axis=0), shuffled_share)


N_SIGNALS = 10
N_COPIES = 30
N_NOISE = 600

# The sizes of the classes, the shift between them, and the transform of the normal values.
COPY_DESIGNS = {
    "normal, 50 / 50": ((50, 50), 0.9, lambda z: z),
    "skewed, 90 / 10": ((90, 10), 1.5, lambda z: np.exp(1.5 * z)),
    "sparse, 150 / 150": ((150, 150), 0.8, lambda z: np.maximum(z - 1.5, 0)),
    "small, 8 / 8": ((8, 8), 3.0, lambda z: z),
}


def _noisy_copies(rng: Generator, sources: np.ndarray) -> np.ndarray:
    copies = sources.repeat(N_COPIES, axis=1)
    return copies + 0.2 * rng.normal(size=copies.shape)


def _chain(rng: Generator, n: int) -> np.ndarray:
    """Return noise in which neighbouring columns correlate by 0.95, as in a spectrum."""
    z = rng.normal(size=(n, N_NOISE))
    for j in range(1, N_NOISE):
        z[:, j] = 0.95 * z[:, j - 1] + np.sqrt(1 - 0.95**2) * z[:, j]
    return z


NOISE = {
    "Lone noise": lambda rng, n: rng.normal(size=(n, N_NOISE)),
    "Noise in blocks": lambda rng, n: _noisy_copies(rng, rng.normal(size=(n, N_NOISE // N_COPIES))),
    "Noise in a chain": _chain,
}


def near_copies(runs: int = 200) -> None:
    """The FDR of what `max_correlation` keeps, and the share of signals kept."""
    cases = [(design, design, "bh") for design in COPY_DESIGNS]
    for method in ["by", "bky", "storey"]:
        cases.append((f'normal, `"{method}"`', "normal, 50 / 50", method))

    def row(label: str, design: str, method: str) -> list[str]:
        return [label, *(_near_copies_cell(design, noise, method, runs) for noise in NOISE)]

    print_table(["Features and classes", *NOISE], (row(*case) for case in cases))


def _near_copies_cell(design: str, noise: str, method: str, runs: int) -> str:
    sizes, shift, transform = COPY_DESIGNS[design]
    rng = np.random.default_rng(0)
    y = classes(*sizes)
    n_real = N_SIGNALS * N_COPIES
    selector = FDRSelector(method=method, max_correlation=0.9)
    outcomes = []
    for _ in range(runs):
        signals = rng.normal(size=(len(y), N_SIGNALS)) + shift * y[:, np.newaxis]
        X = transform(np.hstack([_noisy_copies(rng, signals), NOISE[noise](rng, len(y))]))
        false_share, _ = outcome(selector, X, y, n_real)
        copies_kept = selector.get_support()[:n_real].reshape(N_SIGNALS, N_COPIES)
        outcomes.append([false_share, copies_kept.any(axis=1).mean()])
    fdr, signals_kept = np.mean(outcomes, axis=0)
    return f"{fdr:.3f} ({signals_kept:.0%})"


def interactions(runs: int = 50) -> None:
    """The FDR and the power of "interactions", with three pairs among noise."""

    def row(shape: str) -> list[str]:
        rng = np.random.default_rng(0)
        outcomes = []
        for _ in range(runs):
            real = rng.normal(size=(1000, 6))
            products = real[:, ::2] * real[:, 1::2]
            y = products.sum(axis=1) + rng.normal(size=1000) > 0
            X = np.hstack([real, FEATURES[shape](rng, (1000, 294))])
            outcomes.append(outcome(FDRSelector("interactions"), X, y, 6))
        fdr, power = np.mean(outcomes, axis=0)
        return [shape, f"{fdr:.3f}", f"{power:.2f}"]

    shapes = ["normal", "5% nonzero", "correlated lognormal", "lognormal, 20% missing"]
    print_table(["Noise", "FDR", "Power"], (row(shape) for shape in shapes))


def importance(runs: int = 200) -> None:
    """The FDR of "importance" on noise alone, and its FDR and power beside two real features."""
    rows = in_parallel(_importance_row, tall.DESIGNS, runs)
    print_table(["Noise", "Linear, on noise", "Linear", "Boosted, on noise", "Boosted"], rows)


def _importance_row(name: str, runs: int) -> list[str]:
    cells = [name]
    for linear in True, False:
        on_noise, _ = tall.error_rate(tall.DESIGNS[name], linear=linear, n_real=0, runs=runs)
        fdr, power = tall.error_rate(tall.DESIGNS[name], linear=linear, n_real=2, runs=runs)
        cells += [f"{on_noise:.3f}", f"{fdr:.3f} ({power:.0%})"]
    return cells


TABLES = [selectors, tall_tables, near_copies, interactions, importance]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.prediction", description=__doc__)
    parser.add_argument(
        "--runs", type=positive_integer, help="in each cell; by default as many as the manual has"
    )
    parser.add_argument(
        "--folder",
        type=Path,
        help="for selectors: more tables, as .npz files with an X and a two-class y",
    )
    run_tables(parser, TABLES)


if __name__ == "__main__":
    main()
