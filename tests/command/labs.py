"""A small experiment as a lab would file it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skfdr import FDRSelector

NOTES = pd.DataFrame([["Date", "1 May"], ["genotype", "WT or KO"], ["Read length", 75]])


class Lab(NamedTuple):
    """Counts with a gene in each row, of which the first five rise in KO."""

    counts: pd.DataFrame
    annotation: pd.DataFrame
    samples: pd.DataFrame

    @classmethod
    def draw(cls, rng, n_genes=40, classes=("WT", "KO")):
        genotype = np.repeat(classes, 5)
        names = [f"{own.lower()}_{i % 5 + 1}" for i, own in enumerate(genotype)]
        genes = pd.Index([f"G{j:03}" for j in range(n_genes)], name="gene_id")
        means = np.outer(rng.lognormal(5, 0.5, n_genes), rng.uniform(0.8, 1.2, len(names)))
        means[:5, genotype == "KO"] *= 8
        annotation = {
            "symbol": [f"Sym{j}" for j in range(n_genes)],
            "length": rng.choice(9000, n_genes, replace=False) + 200,
            "entrez": rng.choice(90_000, n_genes, replace=False),
        }
        return cls(
            pd.DataFrame(rng.negative_binomial(30, 30 / (30 + means)), genes, names),
            pd.DataFrame(annotation, genes),
            pd.DataFrame({"sample": names, "genotype": genotype}),
        )

    @property
    def table(self):
        return self.annotation.join(self.counts).reset_index()

    @property
    def sheets(self):
        return {"notes": NOTES, "counts": self.table, "samples": self.samples[::-1]}

    def fit(self, test="anova", **options):
        return FDRSelector(test, **options).fit(self.counts.T, self.samples["genotype"].to_numpy())


def write_workbook(path, sheets):
    """Write every text as text, as typing it after an apostrophe would."""
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, sheet in sheets.items():
            sheet.to_excel(writer, sheet_name=name, index=False, header=sheet is not NOTES)
            for row in writer.book[name]:
                for cell in row:
                    cell.data_type = "s" if cell.data_type == "f" else cell.data_type


def results(path="summary.csv", **options):
    return pd.read_csv(path, index_col="feature", encoding="utf-8-sig", **options)


def assert_same_result(found, selector):
    expected = selector.summary()
    assert list(found.index) == list(expected.index)
    for name in "effect_size", "pvalue", "adjusted_pvalue", "selected":
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6)
