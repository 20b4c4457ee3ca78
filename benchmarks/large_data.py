"""Rank tests beside illico, with two threads."""

from functools import partial

import anndata
import numpy as np
import pandas as pd

from benchmarks._cliffs import SPARSE, classes, counts, fit
from benchmarks._timing import Job, table


def data(sparse: bool) -> tuple[object, np.ndarray]:
    if sparse:
        return counts(*SPARSE), classes(SPARSE[0], 8)
    return np.random.default_rng(0).standard_normal((1000, 20_000), np.float32), classes(1000)


def beside_illico(sparse: bool) -> tuple[Job, Job]:
    from illico import asymptotic_wilcoxon
    from loguru import logger

    logger.remove()  # illico's
    X, y = data(sparse)
    obs = pd.DataFrame({"y": pd.Categorical(y.astype(str))}, index=np.arange(len(y)).astype(str))
    cells = anndata.AnnData(X, obs=obs)
    peer = partial(asymptotic_wilcoxon, cells, is_log1p=False, group_keys="y", n_threads=2)
    return fit("kruskal", X, y), peer


kinds = {"sparse": True, "dense": False}
cases = {f'`"kruskal"`, {kind}': partial(beside_illico, s) for kind, s in kinds.items()}
table("illico", cases, slower=True)
