"""Saving files whole or not at all, and never over an input."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


def check_destinations(outputs: dict[str, Path], inputs: list[Path]) -> None:
    """Refuse, before any work, what could not or must not be written. The keys are the options."""
    for option, path in outputs.items():
        if path.exists() and any(own.exists() and path.samefile(own) for own in inputs):
            raise ValueError(f"{path}: That would overwrite an input. Choose another {option}.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise ValueError(f"{path}: That is a folder, or read-only. Choose another {option}.")
        if not path.resolve().parent.is_dir():
            raise ValueError(f"{path}: There is no such folder. Make it, or change {option}.")


def save(writers: dict[Path, Callable[[Path], object]]) -> None:
    """Write each file in a folder of its own, and move them into place once all are whole."""
    with ExitStack() as stack:
        drafts = {}
        for path, write in writers.items():
            with _writing(path):
                folder = TemporaryDirectory(prefix=".skfdr-", dir=path.resolve().parent)
                drafts[path] = Path(stack.enter_context(folder), path.name)
                write(drafts[path])
        for path, draft in drafts.items():
            with _writing(path):
                if path.exists():
                    shutil.copymode(path, draft)
                draft.replace(path.resolve())


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"{path}: It could not be written ({error.strerror or error}). Close it if another "
            "program has it open, or choose another place."
        ) from None
