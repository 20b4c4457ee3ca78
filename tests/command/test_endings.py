"""A fault of the system ends the command with one line."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and devices")


@pytest.mark.parametrize("option", ["--samples", "--output"])
def test_too_long_a_name(screen, lab, option):
    lab.samples.join(lab.counts.T, on="sample").to_csv("counts.csv")
    with pytest.raises(SystemExit, match=r"^skfdr: a{300}\.csv: [^\n]*$"):
        screen("counts.csv", "genotype", option, "a" * 300 + ".csv")


def test_a_folder_that_cannot_be_entered(screen, monkeypatch):
    def exists(path):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", exists)
        with pytest.raises(SystemExit, match=r"^skfdr: a\.csv: Permission denied\.$"):
            screen("counts.csv", "genotype", "--output", "a.csv")


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_as_standard_output(lab, tmp_path):
    lab.samples.join(lab.counts.T, on="sample").to_csv(table := tmp_path / "a.csv")
    call = [sys.executable, "-m", "skfdr", "screen", table, "genotype", "--output", f"{table}.tsv"]
    with open("/dev/full", "w") as full:
        done = subprocess.run(call, stdout=full, stderr=subprocess.PIPE, text=True, cwd=ROOT)
    assert (done.returncode, done.stderr) == (1, "skfdr: The output: No space left on device.\n")


@on_posix
@pytest.mark.parametrize(
    ("arguments", "last_line"),
    [(["-m", "skfdr", "--help"], "skfdr: Interrupted."), (["-c", "import skfdr"], "KeyboardInt")],
    ids=["command", "library"],
)
def test_ctrl_c_during_the_imports(tmp_path, arguments, last_line):
    (tmp_path / "numpy.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert done.stderr.splitlines()[-1].startswith(last_line)
    assert ("Traceback" in done.stderr) == ("-c" in arguments)
