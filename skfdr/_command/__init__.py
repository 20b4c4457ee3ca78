"""The command ``skfdr screen``: from files to a table of results and a report."""

from skfdr._command._main import main

__all__ = ["main"]
