"""Run the Python and console blocks of the pages, and write what each prints.

The tests check that doing so would change nothing.
"""

import io
import re
import runpy
import shlex
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

from skfdr.__main__ import main

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^(```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL)
CONSOLE = re.compile(r"^(```console\n\$ skfdr (.*?[^\\])\n).*?^```\n", re.MULTILINE | re.DOTALL)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(p.read_text("utf-8"))
]


def with_outputs(page: Path) -> str:
    """Return the page as it should be."""
    names: dict[str, object] = {}

    def run(block: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(block[2], page, "exec"), names)
        lines = [line.rstrip() for line in printed.getvalue().splitlines()]
        return block[1] + "\n".join(["", "```text", *lines, "```", ""] if lines else [])

    def run_command(block: re.Match[str]) -> str:
        runpy.run_path(str(ROOT / "examples" / "lab_workbook.py"))
        with redirect_stdout(io.StringIO()) as printed:
            main(shlex.split(block[2].replace("\\\n", "")))
        return f"{block[1]}{printed.getvalue()}```\n"

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return CONSOLE.sub(run_command, BLOCK.sub(run, page.read_text("utf-8")))


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(with_outputs(page), "utf-8")
