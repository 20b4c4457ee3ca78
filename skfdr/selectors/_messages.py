"""Words for the two errors of a fit that Python raises with none that help."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Fit = TypeVar("Fit", bound=Callable[..., Any])

_NO_WEIGHTS = (
    " The tests count each row once, since weights would make their p-values wrong. Pass "
    "sample_weight to the model alone: in a Pipeline, as fit(X, y, <step>__sample_weight=...). "
    "For rows that belong together, pass groups."
)


def with_clear_errors(fit: Fit) -> Fit:
    """Name the cure for an unknown argument, and for a lack of memory. The signature stays."""
    parameters = inspect.signature(fit).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())

    @wraps(fit)
    def checked(self: object, *args: Any, **options: Any) -> Any:
        called = f"{type(self).__name__}.{fit.__name__}"
        if not takes_any and (unknown := [name for name in options if name not in parameters]):
            raise TypeError(
                f"{called}() got an unexpected keyword argument {unknown[0]!r}. It takes "
                f"{', '.join(list(parameters)[1:])}.{_NO_WEIGHTS * ('sample_weight' in unknown)}"
            )
        try:
            return fit(self, *args, **options)
        except MemoryError as error:
            raise MemoryError(
                f"{called} ran out of memory, and the selector is as it was. Use fewer features, "
                "classes, targets or threads, or pass X as an array on disk."
            ) from error

    return cast(Fit, checked)
