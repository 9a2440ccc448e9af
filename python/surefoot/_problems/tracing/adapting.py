"""Copies of a user's function, and of all that it reaches, in which names stand for things that take symbols.

NumPy, `math` and the user's own modules and objects stay as they are, so other threads see no change.
"""

from __future__ import annotations

import builtins
import copy
import enum
import functools
import inspect
import sys
import types
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from surefoot._problems.tracing import library
from surefoot._problems.tracing.symbols import Symbol, Traced, converted, dtype_of, has_symbols, wrap

#: Code from these packages, and from Python's own, is not copied.
_LIBRARIES = {"numpy", "scipy", "surefoot", "control", "pandas", "matplotlib", "sympy", "numba"}
#: Larger containers hold data, not helpers.
_MAX_ITEMS = 1000


def _array(values: Any, dtype: Any = None, **options: Any) -> Any:
    if has_symbols(values):
        return converted(np.array(values, dtype=object, **options), dtype or object)
    return wrap(np.array(values, dtype=dtype, **options), always=True)


def _asarray(values: Any, dtype: Any = None, **options: Any) -> Any:
    if isinstance(values, Traced) and not options.get("copy"):
        return values.astype(dtype or dtype_of(values), copy=False)
    return _array(values, dtype, **options)


def _blank(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments, **options: wrap(function(*arguments, **options), always=True)


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _array(np.full(shape, fill_value, object if has_symbols(fill_value) else dtype))


def _like(fill: float) -> Callable[..., Any]:
    def like(model: Any, dtype: Any = None, **_: Any) -> Any:
        return converted(np.full(np.shape(model), fill), dtype or dtype_of(model))

    return like


#: NumPy offers no hook into these, and the plain arrays that they make could not hold or compare symbols.
_CONSTRUCTORS: dict[int, Any] = {
    id(np.empty): _blank(np.zeros),
    id(np.float64): library.FLOAT64,
    id(np.full): _full,
    id(np.ones_like): _like(1.0),
    **dict.fromkeys(map(id, (np.array, np.copy)), _array),
    **dict.fromkeys(map(id, (np.asarray, np.asanyarray, np.ascontiguousarray)), _asarray),
    **dict.fromkeys(map(id, (np.zeros_like, np.empty_like)), _like(0.0)),
    **{id(function): _blank(function) for function in (np.zeros, np.ones, np.eye, np.identity)},
}


def _is_grid(value: Any) -> bool:
    """Whether it is a number, or a list of equally long lists of them, and so on."""
    if not isinstance(value, list | tuple):
        return isinstance(value, Symbol | Real | np.bool_)
    return all(map(_is_grid, value)) and len({np.shape(np.array(part, dtype=object)) for part in value}) <= 1


class _Hooked:
    """A function of NumPy's. It looks for hooks on its arguments, but not within a list or a plain array."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        def gathered(value: Any) -> Any:
            if isinstance(value, Symbol | Traced) or not has_symbols(value):
                return value
            return (
                wrap(value) if isinstance(value, np.ndarray) else _array(value) if _is_grid(value) else value
            )

        # `np.block` reads the nesting of its lists.
        return self._function(
            *(arguments if self._function is np.block else map(gathered, arguments)), **options
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)


class _Constant(np.ndarray[Any, Any]):
    """An array of the user's, whose copies and products can hold symbols."""

    def __array_function__(self, function: Any, kinds: Any, arguments: Any, options: Any) -> Any:
        if Traced in kinds or Symbol in kinds:
            return NotImplemented
        return super().__array_function__(function, kinds, arguments, options)

    def copy(self, *_: Any, **__: Any) -> Any:
        return _array(np.asarray(self))

    __copy__ = __deepcopy__ = copy

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return wrap(np.asarray(self).dot(np.array(other, dtype=object) if has_symbols(other) else other))


class _Namespace:
    """A module, a class or what ``super()`` returns, whose attributes are adapted as they are read."""

    def __init__(self, owner: Any, adapt: Callable[[Any], Any]) -> None:
        self.__owner, self.__adapt = owner, adapt

    def __getattr__(self, name: str) -> Any:
        return self.__adapt(getattr(self.__owner, name))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.__adapt(self.__owner(*arguments, **options))

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value, self.__owner)


def is_library(module: Any) -> bool:
    top = str(module or "").partition(".")[0]
    return top in _LIBRARIES or (top in sys.stdlib_module_names and top != "__main__")


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if inspect.iscode(inner)))


class Adapter:
    """Adapts each thing once. Unless ``deep``, it leaves objects, arrays and Python's names alone."""

    def __init__(self, deep: bool) -> None:
        self._deep = deep
        #: By identity: each original, which is so kept alive, and what stands for it.
        self._done: dict[int, tuple[Any, Any]] = {}
        own = {"__import__": lambda *arguments: self(builtins.__import__(*arguments)), "super": self._super}
        self._builtins = {**vars(builtins), **library.BUILTINS, **own} if deep else vars(builtins)

    def __call__(self, value: Any) -> Any:
        if id(value) not in self._done:
            self._keep(value, self._adapted(value))
        return self._done[id(value)][1]

    def _keep(self, value: Any, adapted: Any) -> Any:
        self._done[id(value)], self._done[id(adapted)] = (value, adapted), (adapted, adapted)
        return adapted

    def _adapted(self, value: Any) -> Any:
        if id(value) in _CONSTRUCTORS and (self._deep or value is not np.float64):
            return _CONSTRUCTORS[id(value)]
        if isinstance(value, types.ModuleType):
            return _Namespace(value, self) if self._deep or value is np else value
        if isinstance(value, functools.partial):
            return functools.partial(
                self(value.func), *map(self, value.args), **{k: self(v) for k, v in value.keywords.items()}
            )
        if isinstance(value, types.MethodType):
            owner = value.__self__
            return types.MethodType(self(value.__func__), owner if isinstance(owner, type) else self(owner))
        if isinstance(value, types.FunctionType) and not is_library(value.__globals__.get("__name__")):
            return self._function(value)
        if callable(value) and not isinstance(value, type):
            if stand_in := library.stand_in(value):
                return stand_in
            if isinstance(value, np.ufunc) or str(getattr(value, "__module__", "")).startswith("numpy"):
                return _Hooked(value)
        return self._object(value) if self._deep else value

    def _function(self, value: types.FunctionType) -> types.FunctionType:
        scope = {**value.__globals__, "__builtins__": self._builtins}
        cells = tuple(types.CellType() for _ in value.__closure__ or ())
        made = self._keep(value, types.FunctionType(value.__code__, scope, None, None, cells))
        made.__dict__.update(value.__dict__)
        made.__defaults__ = value.__defaults__ and tuple(map(self, value.__defaults__))
        made.__kwdefaults__ = {name: self(default) for name, default in (value.__kwdefaults__ or {}).items()}
        scope.update({name: self(scope[name]) for name in _names(value.__code__) & set(value.__globals__)})
        for name, cell, original in zip(value.__code__.co_freevars, cells, value.__closure__ or ()):
            if original != types.CellType():
                cell.cell_contents = (
                    original.cell_contents if name == "__class__" else self(original.cell_contents)
                )
        return made

    def _object(self, value: Any) -> Any:
        kind = type(value)
        if kind is np.ndarray:
            return value.view(_Constant) if value.dtype == float else value
        if kind in (list, tuple, dict) and len(value) <= _MAX_ITEMS:
            self._keep(value, value)
            return (
                {key: self(part) for key, part in value.items()} if kind is dict else kind(map(self, value))
            )
        if kind is types.SimpleNamespace:
            return self._keep(value, _Namespace(copy.copy(value), self))
        if isinstance(value, type):
            is_plain = not is_library(value.__module__) and not issubclass(value, BaseException | enum.Enum)
            return _Namespace(value, self) if is_plain else value
        return value if is_library(kind.__module__) or isinstance(value, enum.Enum) else self._instance(value)

    def _instance(self, value: Any) -> Any:
        """A copy whose attributes are adapted as they are read. What ``f`` stores in it stays there."""
        kind: Any = type(value)
        members: dict[str, Any] = {}
        for base in reversed(kind.__mro__):
            for name, member in vars(base).items():
                members.pop(name, None)
                if isinstance(member, property) and member.fget:
                    members[name] = member.getter(self(member.fget))
                elif name.startswith("__") and inspect.isfunction(member) and name != "__init__":
                    members[name] = self(member)

        def attribute(own: Any, name: str) -> Any:
            found = kind.__getattribute__(own, name)
            return found if name.startswith("__") else self(found)

        try:
            made = copy.copy(value)
            if made is value:
                return value
            subclass = type(kind)(
                kind.__name__, (kind,), {**members, "__slots__": (), "__getattribute__": attribute}
            )
            object.__setattr__(made, "__class__", subclass)
        except Exception:
            # Not every class can be copied or extended. Its methods then run as they are.
            return value
        return made

    def _super(self, *arguments: Any) -> Any:
        frame = sys._getframe(1)
        own, first = frame.f_locals.get("__class__"), frame.f_locals[frame.f_code.co_varnames[0]]
        return _Namespace(super(own, arguments[1] if arguments else first), self)
