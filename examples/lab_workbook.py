"""Write lab.xlsx, a simulated experiment to try `skfdr screen` on. The first 30 genes change."""

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)
samples = pd.DataFrame({"genotype": np.repeat(["WT", "KO"], 4), "lane": [1, 2] * 4})
samples.insert(0, "sample", [f"{own}_{i % 4 + 1}" for i, own in enumerate(samples["genotype"])])
means = np.outer(rng.lognormal(5, 1, 1000), rng.uniform(0.7, 1.3, len(samples)))
means[:20, samples["genotype"] == "KO"] *= 4
means[20:30, samples["genotype"] == "KO"] /= 4
genes = pd.DataFrame(
    {
        "gene_id": [f"G{j:04}" for j in range(len(means))],
        "symbol": [f"Sym{j}" for j in range(len(means))],
        "length": rng.integers(300, 9000, len(means)),
    }
)
counts = pd.DataFrame(rng.negative_binomial(20, 20 / (20 + means)), columns=samples["sample"])
notes = pd.DataFrame({"Notes": ["Simulated read counts", "KO is the knockout"]})

with pd.ExcelWriter("lab.xlsx") as book:
    for name, sheet in {"notes": notes, "counts": genes.join(counts), "samples": samples}.items():
        sheet.to_excel(book, sheet_name=name, index=False)
