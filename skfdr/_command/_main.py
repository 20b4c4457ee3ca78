"""The steps of the command, and what it prints."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TextIO

from skfdr import _interrupts
from skfdr._command._advice import advice_on_data, advice_on_result
from skfdr._command._dataset import read_dataset
from skfdr._command._extras import require
from skfdr._command._methods import methods
from skfdr._command._options import Options, parse
from skfdr._command._ranking import as_texts, heading_of, strongest
from skfdr._command._report import report
from skfdr._command._results import check_destinations, results_of, save, writer_for
from skfdr._command._samples import Samples, advice_on_samples
from skfdr._command._screen import Screen, screen
from skfdr._command._wording import (
    answer,
    for_the_command,
    what_was_compared,
    what_was_read,
)
from skfdr._text import printable
from skfdr.exceptions import FallbackWarning, InputWarning, ResolutionWarning

# The warnings to show. That nothing was found is the answer, and other packages warn programmers.
_NOTES = FallbackWarning, InputWarning, ResolutionWarning
_MOST_PRINTED = 10


def main(arguments: Sequence[str] | None = None) -> None:
    """Run ``skfdr`` with these arguments, or with the program's own. A fault ends in SystemExit."""
    _interrupts.release()
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            for category in _NOTES:
                warnings.simplefilter("always", category)
            _run(options, caught)
    except (ValueError, ImportError) as error:
        sys.exit(f"skfdr: {printable(error)}")
    except OSError as error:
        sys.exit(f"skfdr: {printable(error.filename or 'The output')}: {error.strerror or error}.")
    except MemoryError:
        sys.exit("skfdr: There is not enough memory. Save the data as a sparse .h5ad, or split it.")
    except KeyboardInterrupt:
        _interrupts.end()


def _run(options: Options, caught: list[warnings.WarningMessage]) -> None:
    outputs = {"--output": options.output}
    if options.report is not None:
        outputs["--report"] = options.report
    check_destinations(outputs, [options.path, *filter(None, [options.samples])])
    write_results = writer_for(options.output)
    if options.report is not None:
        if options.report.suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"{options.report}: Give --report a name that ends in .html.")
        require("matplotlib")
        require("jinja2")

    dataset = read_dataset(options)
    _say(what_was_read(dataset), sys.stdout)
    notes = [*(str(own.message) for own in caught), *advice_on_data(dataset, options)]
    caught.clear()
    try:
        result = screen(dataset, options)
    except ValueError as error:
        _say((f"Note: {note}" for note in notes), sys.stderr)  # they may hold the cause
        raise ValueError(for_the_command(str(error))) from None
    notes += [for_the_command(str(own.message)) for own in caught]
    samples = Samples.of(result)
    notes += [*advice_on_samples(result, samples), *advice_on_result(result)]
    notes = list(dict.fromkeys(notes))
    noted = [f"Note: {note}" for note in notes]

    found = answer(result, samples)
    about = [*found, *noted, *what_was_read(dataset), methods(result), options.call]
    writers: dict[Path, Callable[[Path], object]] = {
        options.output: partial(write_results, results_of(result), about)
    }
    if options.report is not None:
        writers[options.report] = partial(
            Path.write_text, data=report(result, samples, notes), encoding="utf-8"
        )
    save(writers)
    _say([*what_was_compared(result), "", *found, *_table(result), ""], sys.stdout)
    _say(noted, sys.stderr)
    _say((f"Saved {path}" for path in writers), sys.stdout)


def _table(result: Screen) -> list[str]:
    """Return the lines that show the strongest features, in aligned columns."""
    best = as_texts(result, strongest(result, max(_MOST_PRINTED, 2 * len(result.contrasts))))
    rows = [list(map(printable, row)) for row in [best.columns, *best.to_numpy()]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return ["", f"{heading_of(result)}:", *lines] if len(best) else []


def _say(lines: Iterable[str], stream: TextIO) -> None:
    """Print whatever the terminal's encoding, and carry on if nobody reads any more."""
    encoding = stream.encoding or "ascii"
    try:
        for line in lines:
            text = printable(line).encode(encoding, "backslashreplace").decode(encoding)
            print(text, file=stream, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or Python tries again at exit
        if not isinstance(error, BrokenPipeError):
            raise
