import json
from pathlib import Path

import numpy as np
import pytest

from skfdr._matrices import _arrays


@pytest.fixture(scope="session")
def reference():
    """What R gives; see reference/make_reference.R."""
    return json.loads((Path(__file__).parent / "reference" / "reference.json").read_text())


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def set_block_size(monkeypatch):
    """Shrink every read, so that a small matrix is cut into as many pieces as a large one."""
    return lambda size: monkeypatch.setattr(_arrays, "BLOCK_SIZE", size)


@pytest.fixture
def data(rng):
    """Classes of 70 and 50, and 30 features of which the first five differ between them."""
    y = rng.permutation(np.repeat([0, 1], [70, 50]))
    X = rng.normal(size=(120, 30))
    X[:, :5] += 1.5 * y[:, np.newaxis]
    return X, y
