"""A copy of a function in which `np.array([...])` of traced values stays traceable.

numpy gives other types no say in `np.array` and `np.asarray`. They return a plain array of objects, on
which `np.clip` and `np.maximum` compare entries. The copy sees a stand-in for numpy that converts such
arrays; neither numpy nor the user's function is changed.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from .arrays import as_traced, find_trace, wrapped

_CONSTRUCTORS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)


def _construct(constructor: Callable[..., Any], values: Any, dtype: Any = None, **options: Any) -> Any:
    if find_trace(values) and (dtype is None or np.dtype(dtype) in (np.float64, object)):
        return wrapped(constructor(values, object, **options))
    return constructor(values, dtype, **options)


def _on_lists(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    lifted = (as_traced(arg) if isinstance(arg, list | tuple) and find_trace(arg) else arg for arg in args)
    return function(*map(wrapped, lifted), **options)


class _Numpy:
    def __getattr__(self, name: str) -> Any:
        value = getattr(np, name)
        if any(value is constructor for constructor in _CONSTRUCTORS):
            return partial(_construct, value)
        if name in ("clip", "minimum", "maximum", "min", "max", "dot"):
            forwarder = partial(_on_lists, value)
            if isinstance(value, np.ufunc):
                for method in ("reduce", "accumulate", "outer"):
                    setattr(forwarder, method, partial(_on_lists, getattr(value, method)))
            return forwarder
        return value


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def rebound(function: Any) -> Any:
    """`function` with the stand-in for numpy, also in the functions of its module that it calls."""
    if isinstance(function, MethodType):
        return MethodType(rebound(function.__func__), function.__self__)
    if type(function) is partial:
        return partial(rebound(function.func), *function.args, **function.keywords)
    if not isinstance(function, FunctionType):
        return function
    namespace = dict(function.__globals__)
    copies: dict[FunctionType, FunctionType] = {}

    def replacement(value: Any) -> Any:
        if value is np:
            return _Numpy()
        if not (isinstance(value, FunctionType) and value.__globals__ is function.__globals__):
            return value
        if value not in copies:
            cells = tuple(CellType() for _ in value.__closure__ or ())
            copy = copies[value] = FunctionType(value.__code__, namespace, None, value.__defaults__, cells)
            copy.__kwdefaults__ = value.__kwdefaults__
            vars(copy).update(vars(value))
            for cell, original in zip(cells, value.__closure__ or ()):
                with contextlib.suppress(ValueError):  # The cell is empty.
                    cell.cell_contents = replacement(original.cell_contents)
            for name in function.__globals__.keys() & _global_names(value.__code__):
                namespace[name] = replacement(function.__globals__[name])
        return copies[value]

    return replacement(function)
