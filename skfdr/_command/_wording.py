"""A screen in plain words, for the terminal, the workbook and the report alike."""

import re

import pandas as pd

from skfdr._command._dataset import Dataset
from skfdr._command._samples import Samples
from skfdr._command._screen import Screen
from skfdr._command._tables import some
from skfdr.exceptions import listed
from skfdr.procedures import PROCEDURES

_WHY_UNTESTED = {
    "constant": "with one value throughout",
    "missing": "with too many gaps",
    "identifier": "of ids",
    "date": "of dates",
    "covariates": "that the covariates explain fully",
    "groups": "that the groups explain fully",
    "min_count": "with too few counts",
}
_MOST_DIRECTIONS = 4  # more make no summary
_NAME = r"'([\w-]+)'"
# The library speaks to a programmer. Each of its terms that has an option is put as that option.
_IN_THE_COMMANDS_TERMS = {
    rf"score_func={_NAME}": r"--test \1",
    rf"(method|contrasts)={_NAME}": r"--\1 \2",
    r"Raise n_resamples if [^.]*": "If you chose a --method that permutes, use bh or holm",
    r"\balpha=": "--alpha ",
    r"\bmin_(effect|count)\b": r"--min-\1",
    r"A weighted contrast takes the noise from all the classes: pass contrasts=.*, with": (
        "To learn the noise from all the classes, add --pooled, with"
    ),
    r"Drop them, or move them to the index\. .* always_test=\[(.*)\]\.": (
        r"Leave them out with --ignore, or test one anyway with --always-test \1."
    ),
    r"or encode or drop them": "or leave such columns out with --ignore",
    r"pass a pandas category for classes, or set target= in the score object": "use --target-as",
    r"(batches, sites or people), pass them as text or as a pandas category": r"\1, use --batches",
    r"(class codes), pass them as text or as a pandas category": r"\1, use --target-as classes",
    r", or put skfdr\.preprocessing\.LogCPM before (the selector|a selector with .*\))": "",
    r"pass that as groups\. For a time series, .* // (\d+)": (
        r"name that column in --groups. For a time series, number blocks of \1 rows in it"
    ),
    r"(?<![\w'])([A-Z][a-z]+)\(\)": lambda found: f"--test {found[1].lower()}",
    r"^X\b": "The table",
    r"^y\b": "The target",
    r"(?<= )X(?=[ ,.:])": "the table",
    r"(?<= )y(?=[ ,.:])": "the target",
}


def for_the_command(message: str) -> str:
    """Put a message of the library in the terms of the command."""
    for pattern, replacement in _IN_THE_COMMANDS_TERMS.items():
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    return message


def counted(number: int, noun: str) -> str:
    """Write a number with its noun."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def what_was_read(dataset: Dataset) -> list[str]:
    """Say where the features and the samples came from."""
    n_samples, n_features = dataset.X.shape
    lines = [
        f"Read {counted(n_features, 'feature')} of {counted(n_samples, 'sample')} from "
        f"{dataset.source}.",
        f"The features are {dataset.layout}.",
    ]
    if dataset.samples_source not in (None, dataset.source):
        lines.append(f"Matched the samples with {dataset.samples_source}.")
        if dataset.matched_by:
            lines[-1] += f" Their names there are in {dataset.matched_by!r}."
    if len(dataset.annotation.columns):
        lines.append(f"Carried into the results: {some(dataset.annotation.columns)}.")
    return lines


def question(screen: Screen) -> str:
    """Ask what the screen answers."""
    target, design = screen.target, screen.dataset.design
    if design.event is not None:
        return f"Which features go with survival ({target.name})?"
    if design.differs_by is not None:
        return f"Where does the effect of {target.name} differ by {design.differs_by.name}?"
    if screen.has_classes:
        return f"Which features differ by {target.name}?"
    return f"Which features rise or fall with {target.name}?"


def what_was_compared(screen: Screen) -> list[str]:
    """Name the classes or the range of the target, what was allowed for, and the unit."""
    _, covariates, groups, _, differs_by = screen.dataset.design
    options = screen.options
    conditions = [f"a value of {n}" if v == "*" else f"{n}={v}" for n, v in options.where]
    lines = [f"Only samples with {condition} are used." for condition in conditions]
    lines.append(_about_the_target(screen))
    if options.contrasts == ["one-vs-rest"] and differs_by is None:
        rest = "the mean of the other classes" if options.pooled else "the rest"
        lines.append(f"Each class is compared with {rest}.")
    elif screen.selector.contrasts is not None:
        lines.append(f"Compared: {listed([name for name, *_ in screen.selector._targets])}.")
    if differs_by is not None:
        lines.append(f"That is the interaction of {screen.target.name} with {differs_by.name}.")
    if differs_by is not None or options.pooled:
        lines.append("The noise is pooled: it is learned from all the classes, in one model.")
    if covariates is not None:
        terms = [f"{name} ({_kind_of(own)})" for name, own in covariates.items()]
        lines.append(f"Allowed for: {listed(terms)}.")
    if groups is not None:
        lines.append(
            f"Samples with the same {groups.name} belong together "
            f"({counted(groups.nunique(), 'group')})."
        )
    scale = ", of log2 values" if options.log2 else ""
    lines.append(f"Effect size: {effect_name(screen)}{scale}.")
    if options.min_effect:
        lines.append(f"The test is of an effect larger than {options.min_effect:g}, either way.")
    return lines


def effect_name(screen: Screen) -> str:
    """Say what the effect size of any one comparison is."""
    name: str = screen.selector.effect_name_
    return name.removeprefix("in each feature's strongest contrast: ")


def _about_the_target(screen: Screen) -> str:
    target, design = screen.target, screen.dataset.design
    if design.event is not None:
        return (
            f"{target.name} is a survival time. By {design.event.name}, {design.event.sum():,} of "
            f"{len(target):,} samples had the event, and the others are censored."
        )
    if not screen.has_classes:
        return f"{target.name} is read as an amount, from {target.min():g} to {target.max():g}."
    if design.differs_by is not None:
        target = screen.y
    sizes = target.value_counts().sort_index().items()
    classes = listed([f"{label} ({counted(size, 'sample')})" for label, size in sizes])
    return f"Classes of {target.name}: {classes}."


def _kind_of(covariate: pd.Series) -> str:
    return counted(covariate.nunique(), "label") if covariate.dtype == "category" else "an amount"


def answer(screen: Screen, samples: Samples) -> list[str]:
    """Say how many were found, in the first line, and then what that promises."""
    selector, alpha = screen.selector, screen.options.alpha
    n_found, n_kept = int(selector.rejected_.sum()), int(selector.get_support().sum())
    bounds_share = PROCEDURES[screen.options.method].error_rate == "FDR"
    rate = f"{'false discovery' if bounds_share else 'family-wise error'} rate of {100 * alpha:g}%"
    lines = [f"Found {n_found:,} of {counted(selector.n_tests_, 'tested feature')}, at a {rate}."]
    results = screen.results
    ways = results.loc[results["rejected"], "direction"].value_counts()
    if 0 < len(ways) <= _MOST_DIRECTIONS and ways.sum() == n_found:
        lines.append(f"Directions: {listed([f'{way} ({n:,})' for way, n in ways.items()])}.")
    if not selector.n_tests_:
        lines.append("Nothing was tested, so this says nothing about the features.")
    elif not n_found and samples.misplaced.any():
        lines.append("Some samples lie among another class, so check the labels first.")
    elif not n_found:
        lines.append("That does not show that none is related: the study may be too small to tell.")
    elif bounds_share:
        lines.append(
            f"On average, at most {100 * alpha:g}% of such a list is there by luck. One list can "
            "be worse."
        )
    else:
        lines.append(f"The chance that any of them is there by luck is at most {100 * alpha:g}%.")
    if n_found and screen.options.max_correlation is not None:
        lines.append(
            f"Without near-copies, which correlate above {screen.options.max_correlation:g}, "
            f"{n_kept:,} of them are kept. The error rate holds for those too."
        )
    if each := [f"{name}: {own['rejected'].sum():,}" for name, own in screen.contrasts.items()]:
        lines.append(f"Found in each comparison: {listed(each)}.")
    reasons = results.loc[results["pvalue"].isna(), "reason"].value_counts()
    if why := [f"{n:,} {_WHY_UNTESTED.get(own, f'({own})')}" for own, n in reasons.items()]:
        lines.append(f"Could not be tested: {listed(why)}.")
    return lines
