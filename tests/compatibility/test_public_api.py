"""The public names and signatures. Lines may be added to public_api.txt, and defaults appended."""

import importlib
import inspect
import subprocess
import sys
from pathlib import Path

from skfdr.procedures import PROCEDURES
from skfdr.scores import SCORES

MODULES = [
    "skfdr",
    *(
        f"skfdr.{m}"
        for m in ("exceptions", "plotting", "preprocessing", "procedures", "resampling", "scores")
    ),
]
METHODS = ["__call__", "fit", "partial_fit", "summary", "predict", "predict_proba", "score"]
METHODS += ["decision_function", "from_estimator", "plot", "predict_log_proba", "contrast_summary"]
METHODS += ["explain"]


def signature(func):
    full = inspect.signature(func)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in full.parameters.values()]
    return str(inspect.Signature(bare))


def public_api():
    yield from (f"method={name}" for name in sorted(PROCEDURES))
    yield from (f"score_func={name}" for name in sorted(SCORES))
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            plain = not callable(value) or module.__name__.endswith("exceptions")
            yield path if plain else path + signature(value)
            for method in METHODS:
                if inspect.isclass(value) and method in dir(value):
                    yield f"{path}.{method}{signature(getattr(value, method))}"


def test_names_and_signatures():
    assert list(public_api()) == Path(__file__).with_name("public_api.txt").read_text().splitlines()


def test_the_source_of_every_public_name_can_be_found():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                assert f" {name}" in inspect.getsource(value)


def test_importing_loads_no_extra():
    code = "import sys, skfdr, skfdr.plotting; print({'matplotlib', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
