import pytest

from skfdr._command import main
from tests.command.labs import Lab


@pytest.fixture
def screen(tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: main(["screen", *arguments])


@pytest.fixture
def lab(rng):
    return Lab.draw(rng)
