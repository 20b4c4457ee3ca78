"""The table of procedures, and how a `method` argument is looked up in it."""

from typing import TypeVar

from skfdr.procedures._base import ErrorRate, Procedure

PROCEDURES: dict[str, type[Procedure]] = {}

P = TypeVar("P", bound=type[Procedure])


def register(procedure: P) -> P:
    """Enter a procedure in the table under its declared name."""
    PROCEDURES[procedure.name] = procedure
    return procedure


def get_procedure(method: str | Procedure, error_rate: ErrorRate | None = None) -> Procedure:
    """Return the procedure that `method` names, which must bound `error_rate` if that is given."""
    procedure = method if isinstance(method, Procedure) else _by_name(method, error_rate)
    if error_rate not in (None, procedure.error_rate):
        raise ValueError(
            f"method={procedure.name!r} bounds the {procedure.error_rate}, not the {error_rate}. "
            f"Use it in {procedure.error_rate}Selector, or choose from {_names(error_rate)}."
        )
    return procedure


def _by_name(method: object, error_rate: ErrorRate | None) -> Procedure:
    name = method.lower() if isinstance(method, str) else None
    if name in PROCEDURES:
        return PROCEDURES[name]()
    for procedure in PROCEDURES.values():
        for library, other in procedure.other_names.items():
            if name == other.lower():
                raise ValueError(
                    f"{method!r} is the name in {library}. Here it is method={procedure.name!r}."
                )
    raise ValueError(
        f"method must be a procedure object or one of {_names(error_rate)}; got {method!r}."
    )


def _names(error_rate: ErrorRate | None) -> str:
    return ", ".join(
        repr(name) for name, cls in PROCEDURES.items() if error_rate in (None, cls.error_rate)
    )
