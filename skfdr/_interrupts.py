"""Ctrl-C ends the command with one line, even while its packages are still being imported.

Python imports all of skfdr before it runs any code of the command. So this module is imported
first, and acts only if the process is the command.
"""

import os
import signal
import sys
from pathlib import Path
from typing import NoReturn

_STATUS = 130  # by which shells know Ctrl-C
_MESSAGE = "skfdr: Interrupted."


def end() -> NoReturn:
    """Say that the command was interrupted, and exit."""
    print(_MESSAGE, file=sys.stderr)
    sys.exit(_STATUS)


def release() -> None:
    """Let Ctrl-C raise KeyboardInterrupt again, so that work in progress can be undone."""
    if signal.getsignal(signal.SIGINT) is _end_at_once:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _end_at_once(*_: object) -> NoReturn:
    """Exit without raising, since a package that is half imported may turn that into an error."""
    print(_MESSAGE, file=sys.stderr, flush=True)
    os._exit(_STATUS)


def _is_the_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # as it is while Python looks for the module
        return sys.orig_argv[-len(sys.argv)] == "skfdr"
    return bool(sys.argv) and Path(sys.argv[0]).name in ("skfdr", "skfdr.exe")


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _end_at_once)
