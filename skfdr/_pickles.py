"""What lets stored objects outlive a move of the files that define them."""

import copyreg
import sys
from types import ModuleType
from typing import Any


class Record:
    """Holds the fields of an object of a private class, as release 0.1.0 stored it."""


def publish(module: str, *unlisted: str) -> None:
    """Make pickles name the public `module` as the home of what it lists in ``__all__``."""
    namespace = vars(sys.modules[module])
    for name in *namespace["__all__"], *unlisted:
        if isinstance(namespace[name], type):
            _publish_class(namespace[name], module)
        elif callable(namespace[name]):
            namespace[name].__module__ = module


def _publish_class(cls: Any, module: str) -> None:
    """Pickle its objects through a maker that lives in `module`.

    The class keeps its own ``__module__``, by which `inspect` finds its source.
    """

    def make(*args: Any) -> Any:
        return cls.__new__(cls, *args)

    def reduce(instance: Any) -> tuple[Any, ...]:
        _, (_, *args), *state = instance.__reduce_ex__(2)
        return make, tuple(args), *state

    make.__module__ = module
    make.__qualname__ = f"{cls.__name__}._unpickle"  # stored pickles hold this name
    cls._unpickle = staticmethod(make)
    copyreg.pickle(cls, reduce)


def keep_old_paths() -> None:
    """Stand in for the private modules that the pickles of 0.1.0 name and that are gone."""
    gone: dict[str, dict[str, type]] = {
        "skfdr.data": {},
        "skfdr.data._moments": {"Moments": Record},
        "skfdr.data._stream": {"Stream": Record},
        "skfdr.procedures._rom": {"Rom": sys.modules["skfdr.procedures"].Rom},
        "skfdr.selectors._folds": {"NoFeatures": sys.modules["skfdr.selectors"].NoFeatures},
    }
    for path, classes in gone.items():
        vars(sys.modules.setdefault(path, ModuleType(path))).update(classes)
