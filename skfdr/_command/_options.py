"""The command line."""

import argparse
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from math import inf
from pathlib import Path

from skfdr._command._numbers import Spelling, as_number
from skfdr.procedures import PROCEDURES
from skfdr.scores import SCORES

_ABOUT = """\
Find the features that are related to a target, and limit how many get in by luck.
It reads CSV, TSV, Excel, Parquet and .h5ad files."""
_EXAMPLES = """\
examples:
  a table with a row for each patient, and a column called diagnosis:
    skfdr screen patients.csv diagnosis --report patients.html

  a workbook with a sheet of read counts, and a sheet of samples:
    skfdr screen lab.xlsx genotype --test counts --reference WT \\
        --output genes.xlsx --report genes.html

  the same in two files, allowing for the lane of each sample:
    skfdr screen counts.tsv.gz genotype --samples samples.csv --test counts \\
        --batches lane"""


@dataclass(frozen=True)
class Options:
    """What was asked for. `parse` says what each field means."""

    path: Path
    target: str
    samples: Path | None
    sheet: str | None
    samples_sheet: str | None
    layer: str | None
    names: str | None
    columns: str | None
    long: list[str]
    ignore: list[str]
    always_test: list[str]
    encoding: str | None
    decimal: str | None
    missing: list[str]
    where: list[tuple[str, str]]
    log2: bool
    test: str
    reference: str | None
    contrasts: list[str]
    target_as: str | None
    covariates: list[str]
    batches: list[str]
    groups: str | None
    event: str | None
    differs_by: str | None
    pooled: bool
    min_effect: float | None
    min_count: float | None
    alpha: float
    method: str
    max_correlation: float | None
    output: Path
    report: Path | None
    call: str
    version: str

    @property
    def design(self) -> list[str]:
        """The columns that enter the model, with the target first."""
        others = filter(None, [self.groups, self.event, self.differs_by])
        return [self.target, *self.covariates, *self.batches, *others]

    @property
    def described(self) -> list[str]:
        """The columns that describe the samples, and so are no features."""
        return list(dict.fromkeys([*self.design, *(name for name, _ in self.where)]))

    @property
    def can_weigh(self) -> bool:
        """Whether the test takes weighted contrasts."""
        return "weighted contrasts" in SCORES[self.test].takes

    @cached_property
    def spelling(self) -> Spelling:
        return Spelling(self.decimal, tuple(self.missing))

    @cached_property
    def spelling_of_samples(self) -> Spelling:
        """The same for what describes the samples, where 0 is a class, a dose or no event."""
        return Spelling(self.decimal, tuple(own for own in self.missing if as_number(own) != 0))

    @property
    def wants_classes(self) -> bool:
        """Whether the target's values are labels, even if they look like numbers."""
        if self.contrasts or self.pooled:
            return True
        return self.target_as == "classes" or (self.reference, self.differs_by) != (None, None)


def parse(arguments: Sequence[str]) -> Options:
    """Read the arguments that follow ``skfdr``, or exit with the help or a message."""
    version = import_module("skfdr").__version__
    parser = argparse.ArgumentParser(
        "skfdr", None, _ABOUT, _EXAMPLES, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--version", action="version", version=f"skfdr {version}")
    screen = parser.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "screen",
        help="test each feature; 'skfdr screen --help' lists the options",
        usage="skfdr screen FILE TARGET [options]",
        prog="skfdr screen",
        description=_ABOUT,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    _add_arguments(screen)
    call = shlex.join(["skfdr", *arguments])
    options = Options(**vars(parser.parse_args(arguments)), call=call, version=version)
    for message in _conflicts(options):
        screen.error(message)
    return options


def _conflicts(options: Options) -> Iterator[str]:
    """Yield a message for each option that does not go with the others."""
    test = SCORES[options.test]()
    if options.reference is not None and options.contrasts not in ([], ["pairwise"]):
        yield "these --contrasts say what is compared with what, so leave --reference out"
    of_classes = "--reference, --contrasts, --differs-by or --pooled"
    if options.wants_classes and options.target_as == "continuous":
        yield f"a continuous target has no classes for {of_classes}"
    if options.event is not None and (options.wants_classes or options.target_as):
        yield f"with --event the target is a time, which takes no --target-as, {of_classes}"
    if options.event is not None and "survival" not in test.targets:
        yield f"--event needs --test auto or logrank, not {options.test}"
    if options.event is None and test.targets == ("survival",):
        yield f"--test {options.test} needs --event, to name the column of events"
    if (options.differs_by is not None or options.pooled) and not options.can_weigh:
        option = "--pooled" if options.pooled else "--differs-by"
        yield f"{option} needs a model of all the classes: add --test moderated, anova or counts"
    adjusted = map(str.casefold, [*options.covariates, *options.batches, options.groups or ""])
    if options.differs_by and options.differs_by.casefold() in adjusted:
        yield f"--differs-by allows for {options.differs_by!r} already, so name it only there"
    if options.min_effect is not None and "min_effect" not in test.get_params():
        yield "--min-effect needs --test moderated, anova, welch or counts"
    if options.min_count is not None and options.test != "counts":
        yield "--min-count needs --test counts"
    if options.log2 and options.test == "counts":
        yield "--test counts takes raw counts, and gives log2 fold changes, so leave --log2 out"
    if len(set(map(str.casefold, options.long))) < len(options.long):
        yield "--long takes three different columns"


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="FILE", help="the measurements")
    parser.add_argument("target", metavar="TARGET", help="the column to test them against")

    def several(group: argparse._ActionsContainer, flag: str, metavar: str, text: str) -> None:
        group.add_argument(flag, nargs="+", action="extend", default=[], metavar=metavar, help=text)

    question = parser.add_argument_group("what to compare")
    add = question.add_argument
    tests = sorted(SCORES)
    add(
        "--test",
        default="auto",
        choices=tests,
        metavar="TEST",
        help="auto (the default); counts, for raw read counts; or "
        + ", ".join(name for name in tests if name not in ("auto", "counts")),
    )
    add("--reference", metavar="CLASS", help="the class that effects are measured from")
    several(question, "--contrasts", "PAIR", "one-vs-rest, pairwise, or pairs such as KO:WT")
    add("--target-as", choices=["classes", "continuous"], help="how to read a target of numbers")
    several(question, "--covariates", "COLUMN", "what to allow for; numbers are amounts")
    several(question, "--batches", "COLUMN", "the same, with every value a label")
    add("--groups", metavar="COLUMN", help="the donor of each sample, if donors gave several")
    add("--event", metavar="COLUMN", help="1 where a survival time ends in the event, 0 if not")
    add("--differs-by", metavar="COLUMN", help="test whether the effect differs by this column")
    add("--pooled", action="store_true", help="learn the noise of a contrast from all the classes")
    add(
        "--where",
        nargs="+",
        action="extend",
        default=[],
        type=_condition,
        metavar="COLUMN=VALUE",
        help="keep only these samples; a comma separates several values, and * is any value",
    )
    add("--log2", action="store_true", help="take logarithms first; zeros become missing")

    add = parser.add_argument_group("how strict to be").add_argument
    add("--alpha", type=_share, default=0.05, help="the error rate to accept (default: 0.05)")
    add("--min-effect", type=_amount, metavar="X", help="find only effects surely larger than this")
    add("--min-count", type=_amount, metavar="N", help="leave out rare counts; 10 suits RNA-seq")
    add(
        "--method",
        default="bh",
        type=str.lower,
        choices=sorted(PROCEDURES),
        metavar="METHOD",
        help="bh (the default) or by, to limit the share of false discoveries; holm, to limit "
        "the chance of any; or another in the manual",
    )
    add(
        "--max-correlation",
        type=_share,
        metavar="R",
        help="of features that correlate above this, such as 0.9, keep only the strongest",
    )

    add = parser.add_argument_group("what to write").add_argument
    add(
        "--output",
        type=Path,
        default=Path("summary.csv"),
        metavar="FILE",
        help="every feature's result, as .csv, .tsv or .xlsx (default: summary.csv)",
    )
    add("--report", type=Path, metavar="FILE", help="an .html page to read, or to send on")

    reading = parser.add_argument_group("how to read the files")
    add = reading.add_argument
    add("--samples", type=Path, metavar="FILE", help="a second file, with a row for each sample")
    add("--sheet", help="the sheet of measurements, if that is unclear")
    add("--samples-sheet", metavar="SHEET", help="the sheet of samples, if that is unclear")
    add("--layer", help="of an .h5ad file: a layer, or raw, to use in place of X")
    add("--names", metavar="COLUMN", help="the column that names features which are in rows")
    add("--columns", metavar="TEXT", help="of each sample's columns, the one with this in its name")
    add(
        "--long",
        nargs=3,
        default=[],
        metavar=("SAMPLE", "FEATURE", "VALUE"),
        help="the columns of a table with a row for each sample and feature",
    )
    several(reading, "--ignore", "NAME", "columns or rows that are no features; * is any text")
    several(reading, "--always-test", "COLUMN", "features that only look like ids or dates")
    several(reading, "--missing", "TEXT", "what else stands for no value, such as n.d.")
    add("--encoding", type=_encoding, help="of a file that is not UTF-8, such as cp1252")
    add("--decimal", choices=[".", ","], metavar="MARK", help='"." or ",", if that is unclear')


def _condition(text: str) -> tuple[str, str]:
    name, _, values = text.partition("=")
    if not name.strip() or not values.strip() or name.endswith(("!", "<", ">")):
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE or COLUMN=VALUE,VALUE, not {text!r}")
    return name, values


def _amount(text: str) -> float:
    if not 0 <= as_number(text) < inf:
        raise argparse.ArgumentTypeError(f"give a number of 0 or more, not {text!r}")
    return as_number(text)


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"No encoding is called {name!r}. Try cp1252.") from None
    return name


def _share(text: str) -> float:
    try:
        if 0 < float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a number above 0 and at most 1, not {text!r}")
