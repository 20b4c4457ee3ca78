"""Each of a laboratory's questions gives the p-values of the same call in Python."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from skfdr import FDRSelector
from skfdr.scores import Counts, Moderated
from tests.command.labs import Lab, assert_same_result, results


@pytest.fixture
def lab(rng):
    lab = Lab.draw(rng, classes=("WT", "KO", "HET", "DKO"))
    more = {
        "drug": np.tile(["no", "yes"], 10),
        "months": rng.exponential(10, 20).round(2),
        "dead": np.tile([1, 1, 0, 1], 5),
    }
    return lab._replace(samples=lab.samples.assign(**more))


@pytest.fixture
def run(screen, lab, capsys):
    """Return the results, and all that was printed or put in the workbook's methods."""

    def run(options, lab=lab):
        lab.counts.to_csv("counts.csv")
        lab.samples.to_csv("samples.csv", index=False)
        screen("counts.csv", *options.split(), "--samples", "samples.csv", "--output", "a.xlsx")
        sheets = pd.read_excel("a.xlsx", None, index_col=0, engine="openpyxl")
        return sheets["results"], "\n".join([*sheets["about"].index, *capsys.readouterr()])

    return run


@pytest.mark.parametrize("layout", ["two files", "one table", "h5ad"])
@pytest.mark.filterwarnings("ignore:::anndata")
def test_where(screen, lab, layout, capsys):
    lab.samples.loc[19, "drug"] = None  # of a sample that is left out
    lab.counts.to_csv("two files")
    lab.samples.to_csv("samples.csv", index=False)
    lab.samples.drop(columns="months").join(lab.counts.T, on="sample").to_csv("one table")
    if layout == "h5ad":
        anndata = pytest.importorskip("anndata")
        anndata.settings.allow_write_nullable_strings = True
        obs, var = lab.samples.set_index("sample").fillna(""), lab.annotation
        anndata.AnnData(sparse.csr_matrix(lab.counts.T), obs, var).write("h5ad")
    samples = ["--samples", "samples.csv"] if layout == "two files" else []
    screen(layout, "drug", "--test", "anova", *samples, "--where", "genotype=wt,KO", "dead=1.0")
    rows = (lab.samples["genotype"].isin(["WT", "KO"]) & (lab.samples["dead"] == 1)).to_numpy()
    expected = FDRSelector("anova", min_features=1)
    expected.fit(lab.counts.T[rows], lab.samples["drug"].to_numpy()[rows])
    np.testing.assert_allclose(results().loc[lab.counts.index, "pvalue"], expected.pvalues_)
    assert results().columns[-1] == ("entrez" if layout == "h5ad" else "ci_high")
    assert "Only samples with genotype=wt,KO" in capsys.readouterr().out


@pytest.mark.parametrize("test", ["auto", "logrank"])
@pytest.mark.parametrize("words", [(0, 1), ("alive", "Dead"), ("0:LIVING", "1:DECEASED")])
def test_event(run, lab, test, words):
    y = np.rec.fromarrays([lab.samples["dead"] == 1, lab.samples["months"]], names="event,time")
    lab.samples["dead"] = lab.samples["dead"].map(dict(enumerate(words)))
    found, said = run(f"months --event dead --test {test} --alpha 1")
    assert_same_result(found, FDRSelector(test, alpha=1).fit(lab.counts.T, y))
    assert "15 of 20 samples had the event" in said
    assert "Cox" in said
    assert "add --event 'dead'" in run("months")[1]


@pytest.mark.parametrize("test", ["anova", "moderated", "counts"])
def test_differs_by(run, lab, test):
    found, said = run(f"drug --differs-by genotype --where genotype=WT,KO --test {test} --alpha 1")
    X, classes = lab.counts.T[:10], (lab.samples["genotype"] + lab.samples["drug"])[:10]
    weights = {"it": {"WTyes": 1, "WTno": -1, "KOyes": -1, "KOno": 1}}
    expected = FDRSelector(test, alpha=1, contrasts=weights).fit(X, classes.to_numpy())
    assert_same_result(found, expected)
    assert "(yes vs no) in WT minus in KO" in said


def test_pooled(run, lab):
    found, said = run("genotype --contrasts KO:WT --pooled --test moderated")
    assert_same_result(found, lab.fit("moderated", contrasts={"it": {"KO": 1, "WT": -1}}))
    assert "noise is pooled" in said
    assert "left out" not in said
    assert re.search(r"10 samples of 'HET', 'DKO'.*--pooled", run("genotype --contrasts KO:WT")[1])


def test_log2_and_min_effect(run, lab):
    lab.counts.iloc[7, 3] = 0
    found, said = run("genotype --contrasts KO:WT --log2 --min-effect 1 --test moderated")
    logs = lab._replace(counts=np.log2(lab.counts.mask(lab.counts == 0)))
    assert_same_result(found, logs.fit(Moderated(min_effect=1), contrasts=[("KO", "WT")]))
    np.testing.assert_allclose(found["mean"], logs.counts.mean(axis=1)[found.index])
    for part in "1 zeros", "log2-transformed", "larger than 1":
        assert part in said


def test_min_count(run, lab):
    lab.counts.iloc[30:] //= 100
    found, said = run("genotype --test counts --min-count 10")
    assert_same_result(found, lab.fit(Counts(min_count=10)))
    assert re.search("TMM.* at least 10 counts.* removed 10.*negative binomial", said)


def test_the_limits_are_those_of_students_test_or_empty(run, lab):
    found, _ = run("drug --test anova")
    X, later = lab.counts.loc[found.index].T, (lab.samples["drug"] == "yes").to_numpy()
    limits = stats.ttest_ind(X[later], X[~later]).confidence_interval()
    np.testing.assert_allclose(found[["ci_low", "ci_high"]].T, limits)
    found, _ = run("genotype --test anova --reference WT")
    np.testing.assert_allclose((found["ci_low"] + found["ci_high"]) / 2, found["effect_size"])
    assert run("drug")[0][["ci_low", "ci_high"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("drug --where genotype", "write COLUMN=VALUE"),
        ("drug --where genotype=mock", "No sample has 'mock'.*'DKO', 'HET'"),
        ("drug --where strain=WT", "No column is called 'strain'"),
        ("drug --where genotype=WT genotype=KO", "No sample meets all"),
        ("months --event genotype", "write 1 or yes"),
        ("drug --event dead", "must be a time"),
        ("months --event dead --test counts", "--event needs --test auto"),
        ("months --event dead --reference 1", "the target is a time"),
        ("months --test logrank", "needs --event"),
        ("drug --differs-by genotype", "--differs-by needs .*--test moderated"),
        ("drug --differs-by drug --test anova", "is the target"),
        ("drug --differs-by dead --test anova", "no sample is 'yes / 0'"),
        ("drug --differs-by genotype --batches genotype --test anova", "name it only there"),
        ("genotype --pooled --test anova", "--pooled needs --contrasts"),
        ("genotype --pooled --contrasts KO:WT", "--pooled needs .*--test moderated"),
        ("drug --min-effect 1", "--min-effect needs --test"),
        ("genotype --min-effect 1 --test anova", "--min-effect.*two classes"),
        ("drug --min-effect=-1 --test anova", "0 or more"),
        ("drug --min-count 10", "needs --test counts"),
        ("drug --log2 --test counts", "leave --log2 out"),
    ],
)
def test_a_misuse_gets_one_message(run, capsys, options, message):
    with pytest.raises(SystemExit) as end:
        run(options)
    assert re.search(message, f"{end.value.code} {capsys.readouterr().err}")
    assert not Path("a.xlsx").exists()


def test_a_negative_value_has_no_logarithm(run, lab):
    lab.counts.iloc[3, 0] = -1
    with pytest.raises(SystemExit, match="'G003' has a value below 0"):
        run("drug --log2")


def test_intensities_get_their_cures_and_no_advice_to_count(run, lab, rng):
    values = rng.lognormal(18, 1.5, (40, 1)) * rng.lognormal(0, 0.2, (40, 20))
    values = np.where(rng.random(values.shape) < 0.1, 0, values.round())
    names = ["REV__a", "CON__b", "CON__c", *lab.counts.index[3:]]
    lab = lab._replace(counts=pd.DataFrame(values, names, lab.counts.columns))
    _, said = run("drug", lab)
    for cure in "With --log2", "--missing 0", "--ignore 'REV__*' 'CON__*'":
        assert cure in said
    assert "--test counts" not in said
    found, said = run("drug --log2 --ignore REV__* CON__*", lab)
    assert sorted(found.index) == names[3:]
    assert not re.search("With --log2|--missing|MaxQuant", said)
