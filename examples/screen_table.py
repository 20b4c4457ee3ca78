"""Screen the features in a CSV, TSV or Excel file against a target, and write the summary."""

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zipfile import BadZipFile

import pandas as pd
from _matching import matched
from _tables import as_numbers, read_table, refuse, refuse_totals, some

from skfdr import FDRSelector
from skfdr.scores import SCORES

MANY_FEATURES = 100  # fewer are an ordinary table
HIGHEST_CODE = 10  # of a rating or a genotype


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("path", type=Path, help="the features")
    add("target", help="the name of the target's column")
    add("--samples", type=Path, help="a second file, with a row for each sample and the target")
    tests = sorted(SCORES.keys() - {"logrank"})
    add("--test", default="auto", choices=tests, help="%(default)s; for raw read counts, counts")
    add("--covariates", nargs="+", default=[], metavar="COLUMN", help="what to adjust for")
    add("--batches", nargs="+", default=[], metavar="COLUMN", help="the same, as labels")
    add("--groups", metavar="COLUMN", help="the donor of each sample")
    add("--alpha", type=float, default=0.05, help="the false discovery rate: %(default)s")
    add("--output", type=Path, default=Path("summary.csv"), help="%(default)s")
    add("--encoding", help="if a file marks none and is not UTF-8")
    add("--decimal", choices=[".", ","], help="if a file leaves it unclear")
    return parser.parse_args()


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """End with the message of a fault, under the name of the file that has it."""
    try:
        yield
    except (ValueError, LookupError, OSError, EOFError, ImportError, BadZipFile) as error:
        sys.exit(f"{path}: {error}")


def find_column(table: pd.DataFrame, name: str) -> str:
    """Look a column up, in any letter case."""
    alike = [own for own in table.columns if own.casefold() == name.casefold()]
    if name not in alike and len(alike) != 1:
        raise ValueError(f"No column is called {name!r}. There are {some(table.columns)}.")
    return name if name in alike else alike[0]


def main() -> None:
    options = parse_options()
    with blaming(options.path):
        samples = table = read_table(options.path, options.encoding, options.decimal)
        refuse_totals(table)
    with blaming(options.samples or options.path):
        if options.samples:
            samples = read_table(options.samples, options.encoding, options.decimal)
        wanted = [options.target, *options.covariates, *options.batches]
        n_modelled = len(wanted)
        wanted += filter(None, [options.groups])
        wanted = [find_column(samples, name) for name in wanted]
    with blaming(options.path):
        if options.samples:
            X, lines = matched(table, samples)
        else:
            X, lines = as_numbers(table.drop(columns=[*wanted, ""], errors="ignore")), table.index
    with blaming(options.samples or options.path):
        design = as_numbers(samples.loc[lines, list(dict.fromkeys(wanted))], labels=True)
        gaps = design.isna()
        refuse(gaps.any(axis=1), lambda line: f"has no value in column {gaps.loc[line].idxmax()!r}")
        # As numbers, the labels 1.1 and 1.10 would be one.
        for name in wanted[1 + len(options.covariates) :]:
            design[name] = samples.loc[lines, name].astype("category").array
    advise(options.test, X, design[wanted[1:n_modelled]])
    with blaming(options.path):
        for path in options.path, options.samples:
            if path and options.output.exists() and options.output.samefile(path):
                raise ValueError("The summary would overwrite a table. Choose another --output.")
        selector = FDRSelector(options.test, alpha=options.alpha).fit(
            X,
            design[wanted[0]],
            covariates=design[wanted[1:n_modelled]] if n_modelled > 1 else None,
            groups=design[wanted[-1]] if options.groups else None,
        )
        report(selector.summary(), selector.effect_name_, options.output)


def advise(test: str, X: pd.DataFrame, covariates: pd.DataFrame) -> None:
    """Name the options that a file cannot choose by itself."""
    numbers = X.select_dtypes("number").fillna(0).to_numpy()
    whole = numbers.shape[1] >= MANY_FEATURES and (numbers == abs(numbers.round())).all()
    if test != "counts" and whole and numbers.max() > HIGHEST_CODE:
        advice = "If these are raw read counts, --test counts allows for depth and finds more."
        print(f"Note: {advice}", file=sys.stderr)
    for name, column in covariates.select_dtypes("number").items():
        if 2 < column.nunique() <= len(column) / 2:
            advice = f"{name!r} is adjusted for as an amount. If it holds labels, use --batches."
            print(f"Note: {advice}", file=sys.stderr)


def report(summary: pd.DataFrame, effect_name: str, output: Path) -> None:
    best = summary.head(20).drop(columns=["score", "selected"])
    text, terminal = best.to_string(float_format="{:.3g}".format), sys.stdout.encoding or "ascii"
    text += f"\nEffect size: {effect_name}"
    print(text.encode(terminal, "backslashreplace").decode(terminal))
    # A spreadsheet would run these names as formulas. An apostrophe keeps them text.
    summary.index = summary.index.str.replace(r"^(?=[=+\-@])", "'", regex=True)
    summary.to_csv(output, encoding="utf-8-sig")
    print(f"{summary['rejected'].sum()} of {len(summary)} are discoveries. Saved {output}")


if __name__ == "__main__":
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"Note: {message}", file=sys.stderr)
        main()
