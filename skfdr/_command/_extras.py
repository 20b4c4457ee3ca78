"""The packages that only some runs of the command need."""

from importlib import import_module
from typing import Any

# What needs each package, and the extra that installs it.
_EXTRAS = {
    "matplotlib": ("A report", "command"),
    "jinja2": ("A report", "command"),
    "openpyxl": ("A workbook", "command"),
    "python_calamine": ("A workbook", "command"),
    "pyarrow": ("A Parquet file", "parquet"),
    "anndata": ("An .h5ad file", "h5ad"),
}


def require(package: str) -> Any:
    """Import a package, or say how to install it."""
    try:
        return import_module(package)
    except ImportError:
        purpose, extra = _EXTRAS[package]
        raise ImportError(
            f"{purpose} needs {package}, from skfdr's {extra} extra: pip install {package}"
        ) from None
