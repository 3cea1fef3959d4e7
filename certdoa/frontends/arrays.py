"""numpy's functions on traced values."""

import math
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from . import hints
from .terms import Condition, Trace, Traced

_LARGEST_INVERSE = 8
_SAME_FUNCTION = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")},
    **{"arcsin": "asin", "arccos": "acos", "arctan": "atan", "absolute": "abs", "fabs": "abs"},
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^", "float_power": "^"},
    **{"negative": "neg", "minimum": "min", "maximum": "max", "fmin": "min", "fmax": "max"},
    "expit": "sigmoid",
}
_FORMULAS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * math.pi / 180),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * 180 / math.pi),
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda x, y: np.sqrt(x**2 + y**2),
    "exp2": lambda x: 2**x,
    "expm1": lambda x: np.exp(x) - 1,
    "log1p": lambda x: np.log(1 + x),
    "log2": lambda x: np.log(x) / x.trace.apply("log", 2),
    "log10": lambda x: np.log(x) / x.trace.apply("log", 10),
    "logaddexp": lambda x, y: np.log(np.exp(x) + np.exp(y)),
    "arcsinh": lambda x: np.log(x + np.sqrt(x**2 + 1)),
    "arccosh": lambda x: np.log(x + np.sqrt(x**2 - 1)),
    "arctanh": lambda x: np.log((1 + x) / (1 - x)) / 2,
}
_COMPARISONS = ("less_equal", "greater_equal", "less", "greater")


class TracedArray(np.ndarray):
    """An array of objects, some of them traced, on which numpy's functions record and never compare."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return apply_function(function, args, options)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_fixed_index(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(_fixed_index(key), value)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        return self.copy() if np.dtype(dtype) == np.float64 else super().astype(dtype, *args, **options)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)


def _fixed_index(key: Any) -> Any:
    if trace := find_trace(key):
        trace.refuse(hints.INDEX)
    return key


def plain(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=object)


def as_traced(value: Any) -> TracedArray:
    return plain(value).view(TracedArray)


def find_trace(value: Any) -> Trace | None:
    """The trace of the first traced entry in nested lists and arrays."""
    if isinstance(value, Traced):
        return value.trace
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype == object else ()
    return next(filter(None, map(find_trace, value)), None) if isinstance(value, list | tuple) else None


def wrapped(result: Any) -> Any:
    if type(result) in (list, tuple):
        return type(result)(map(wrapped, result))
    return result.view(TracedArray) if type(result) is np.ndarray and result.dtype == object else result


def _on_scalars(ufunc: np.ufunc, *values: Any) -> Any:
    name, trace = ufunc.__name__, find_trace(values)
    if trace is None:
        return ufunc(*values)
    if name in _SAME_FUNCTION:
        return trace.apply(_SAME_FUNCTION[name], *values)
    if name in _FORMULAS:
        return _FORMULAS[name](*map(trace.lift, values))
    if name == "clip":
        if any(isinstance(bound, float) and math.isinf(bound) for bound in values[1:]):
            return trace.apply("min", trace.apply("max", *values[:2]), values[2])
        return trace.apply("clip", *values)
    if name in _COMPARISONS:
        left, right = values if name.startswith("less") else values[::-1]
        unbounded = any(isinstance(v, float) and v == s * math.inf for v, s in ((left, -1), (right, 1)))
        pairs = [] if unbounded else [(trace.lift(left), trace.lift(right))]
        return Condition(trace, pairs, strict=not name.endswith("equal"))
    if name in ("bitwise_and", "logical_and") and all(isinstance(value, Condition) for value in values):
        first, second = values
        return Condition(trace, first.pairs + second.pairs, strict=first.strict or second.strict)
    if name.startswith(("logical", "bitwise")):
        trace.refuse(hints.BRANCH)
    trace.refuse(hints.unsupported("np.", name))


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple, options: dict[str, Any]) -> Any:
    if method == "__call__" and not options and all(isinstance(x, Traced | int | float) for x in inputs):
        return _on_scalars(ufunc, *inputs)
    (target,) = options.pop("out", (None,))[:1]
    options.pop("dtype", None)
    trace = find_trace(inputs)
    if options.pop("where", True) is not True and trace:
        trace.refuse(f"the where= of np.{ufunc.__name__} is not supported: {hints.SWITCH}")
    arrays = [plain(value) for value in inputs]
    if ufunc.signature or (method == "reduce" and ufunc in (np.add, np.multiply)):
        result = getattr(ufunc, method)(*arrays, **options)  # numpy's own loop needs only + and *.
    else:
        if method == "at":
            arrays[1] = inputs[1]
        # An explicit identity of None lets a reduction run over several axes.
        elementwise = np.frompyfunc(partial(_on_scalars, ufunc), ufunc.nin, 1, identity=None)
        result = getattr(elementwise, method)(*arrays, **options)
    if target is None:
        return wrapped(result)
    if target.dtype != object and trace:
        trace.refuse(hints.FLOAT_ARRAY)
    target[...] = result
    return target


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_traced(x)
    of_vectors = x.ndim == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (of_vectors and ord == 2):
        return np.sqrt((x**2).sum(axis, keepdims=keepdims))
    if not of_vectors or ord < 1:
        raise ValueError("of the norms, only the Frobenius norm and vector norms of order >= 1 can be traced")
    if ord == math.inf:
        return abs(x).max(axis, keepdims=keepdims)
    if ord == 1:
        return abs(x).sum(axis, keepdims=keepdims)
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


def _determinant(matrix: Any) -> Any:
    """By cofactors: elimination would divide by pivots that can vanish where the matrix is regular."""
    entries = plain(matrix)
    size = len(entries)
    if entries.shape != (size, size) or size > _LARGEST_INVERSE:
        raise ValueError(f"expected a square matrix of at most {_LARGEST_INVERSE} rows")

    @cache
    def minor(columns: tuple[int, ...]) -> Any:
        total: Any = 0 if columns else 1
        for position, column in enumerate(columns):
            part = entries[size - len(columns), column] * minor(columns[:position] + columns[position + 1 :])
            total = total - part if position % 2 else total + part
        return total

    return minor(tuple(range(size)))


def _solve(matrix: Any, right: Any) -> Any:
    entries, determinant = plain(matrix), _determinant(matrix)
    adjugate = np.empty_like(entries)
    for row, column in np.ndindex(entries.shape):
        minor = _determinant(np.delete(np.delete(entries, row, 0), column, 1))
        adjugate[column, row] = -minor if (row + column) % 2 else minor
    return as_traced(adjugate) @ right / determinant


def _cross(a: Any, b: Any, *axes: int, **options: Any) -> Any:
    # On single vectors, numpy 2.0 takes a scratch array's dtype from entries that may be constants.
    a, b = plain(a), plain(b)
    if a.ndim == b.ndim == 1:
        return wrapped(np.cross(a[None], b[None])[0])
    return wrapped(np.cross(a, b, *axes, **options))


def _all(conditions: Any) -> Any:
    return reduce(np.logical_and, plain(conditions).ravel().tolist())


_REPLACEMENTS: dict[Any, Callable[..., Any]] = {
    np.linalg.norm: _norm,
    np.linalg.det: _determinant,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda matrix: _solve(matrix, np.eye(len(matrix), dtype=int)),
    np.all: _all,
    np.cross: _cross,
}


def apply_function(function: Any, args: tuple, options: dict[str, Any]) -> Any:
    trace = find_trace([args, list(options.values())])
    if trace and hints.has_hint(function.__name__):
        trace.refuse(hints.unsupported("np.", function.__name__))
    if function in _REPLACEMENTS:
        return _REPLACEMENTS[function](*args, **options)
    if options.get("dtype") in (float, np.float64):
        options = options | {"dtype": object}
    args = tuple(as_traced(arg) if isinstance(arg, Traced) else arg for arg in args)
    if function is np.clip and args:
        args = (as_traced(args[0]), *args[1:])
    return wrapped(np.empty(0).__array_function__(function, (np.ndarray,), args, options))
