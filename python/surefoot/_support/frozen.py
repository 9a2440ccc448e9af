"""Objects and arrays that cannot be changed."""

from __future__ import annotations

from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound="Frozen")


class Frozen:
    """An object whose attributes, arrays included, cannot be changed."""

    #: Where one comes from, if its class has no constructor.
    _origin: ClassVar[str]

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError(f"{type(self).__name__}() cannot be called: get one from {self._origin}")

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    part.setflags(write=False)
        self.__dict__.update(attributes)

    @classmethod
    def _of(cls: type[F], **attributes: Any) -> F:
        made: Any = object.__new__(cls)
        made._set(**attributes)
        return made

    def _with(self: F, **changes: Any) -> F:
        return self._of(**{**self._uncached(), **changes})

    def _uncached(self) -> dict[str, Any]:
        """The attributes, less those that a `cached_property` can make again."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed: build a new one to set {name}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed")


def read_only(values: NDArray[Any]) -> NDArray[Any]:
    values.setflags(write=False)
    return values
