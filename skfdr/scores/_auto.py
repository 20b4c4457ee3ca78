"""The default test."""

from skfdr.scores._linear import LinearScore
from skfdr.scores._table import register


@register
class Auto(LinearScore):
    """The F test that suits the target."""

    name = "auto"
    targets = ("classes", "continuous")
