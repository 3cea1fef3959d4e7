"""The ONNX operators of dense networks, on constants and on the signal that comes from the input."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from flint import fmpq

from .errors import InputError
from .onnx_layers import Signal, exact, require_small

# A constant is an array: of integers, of floats as stored, or of exact rationals once computed with.
Value = Signal | np.ndarray
_FLOAT_TYPES = {1: np.float32, 10: np.float16, 11: np.float64}
_INTEGER_TYPES = {6: np.int32, 7: np.int64}


def _signal(value: Value) -> Signal:
    if not isinstance(value, Signal):
        raise InputError("this operator is supported only on values that come from the network's input")
    return value


def _constant(value: Any) -> np.ndarray:
    if isinstance(value, Signal):
        raise InputError("this operand must be a constant, and here it depends on the network's input")
    return np.asarray(value)


def _integers(value: Any) -> list[int]:
    return [int(item) for item in _constant(value).ravel()]


def _number(value: Any) -> np.ndarray:
    array = _constant(value)
    return array if array.dtype.kind == "i" else exact(array)


def _add(left: Value, right: Value) -> Value:
    require_small(np.broadcast_shapes(left.shape, right.shape))
    if isinstance(right, Signal):
        left, right = right, left
    return left.shifted(right) if isinstance(left, Signal) else np.asarray(_number(left) + _number(right))


def _multiply(left: Value, right: Any) -> Value:
    require_small(np.broadcast_shapes(left.shape, getattr(right, "shape", ())))
    if isinstance(right, Signal):
        left, right = right, left
    return left.scaled(right) if isinstance(left, Signal) else np.asarray(_number(left) * _number(right))


def _divide(left: Value, right: Value) -> Value:
    if _constant(right).dtype.kind in "iu":
        raise InputError("division of integers is not supported")
    if (exact(right) == 0).any():
        raise InputError("division by zero")
    return _multiply(left, 1 / exact(right))


def _matmul(left: Value, right: Value) -> Value:
    batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    shape = (*batch, *left.shape[-2:-1], *right.shape[1:][-1:])
    if left.shape[-1] != right.shape[-2:][0]:
        raise ValueError("the inner sizes differ")
    if not isinstance(left, Signal) and not isinstance(right, Signal):
        require_small((*shape, left.shape[-1]))  # one rational product for each
        return np.asarray(exact(left) @ exact(right))
    if isinstance(left, Signal):
        columns = exact(right) if len(right.shape) == 1 else exact(right).swapaxes(-1, -2)
        return left.mapped(columns.reshape(-1, left.shape[-1]), shape)
    return _signal(right).mapped(exact(left).reshape(-1, left.shape[-1]), shape)


def _gemm(a: Value, b: Value, c: Value | None = None, **options: Any) -> Value:
    if len(a.shape) != 2 or len(b.shape) != 2:
        raise InputError("both factors must be matrices")
    a = _transpose(a) if options.get("transA") else a
    b = _transpose(b) if options.get("transB") else b
    product = _multiply(_matmul(a, b), options.get("alpha", 1.0))
    return product if c is None else _add(product, _multiply(c, options.get("beta", 1.0)))


def _rearranged(value: Value, change: Callable[[np.ndarray], np.ndarray]) -> Value:
    # A signal is one vector, so no change of layout can reorder it.
    return value.reshaped(change(value.outline()).shape) if isinstance(value, Signal) else change(value)


def _transpose(value: Value, perm: list[int] | None = None) -> Value:
    return _rearranged(value, lambda array: array.transpose(perm))


def _reshape(value: Value, shape: Value, allowzero: int = 0) -> Value:
    sizes = [size if size or allowzero else value.shape[axis] for axis, size in enumerate(_integers(shape))]
    return _rearranged(value, lambda array: array.reshape(sizes))


def _flatten(value: Value, axis: int = 1) -> Value:
    return _rearranged(value, lambda array: array.reshape(math.prod(array.shape[:axis]), -1))


def _squeeze(value: Value, axes: Any = None) -> Value:
    return _rearranged(value, lambda array: array.squeeze(None if axes is None else tuple(_integers(axes))))


def _unsqueeze(value: Value, axes: Any) -> Value:
    return _rearranged(value, lambda array: np.expand_dims(array, tuple(_integers(axes))))


def _slice(value: Value, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Value:
    array, count = _constant(value), len(starts)
    window = [slice(None)] * array.ndim
    for axis, start, end, step in zip(
        range(count) if axes is None else _integers(axes),
        _integers(starts),
        _integers(ends),
        [1] * count if steps is None else _integers(steps),
    ):
        # Going backwards from before the first entry, ONNX keeps that entry and Python does not.
        window[axis] = slice(max(start, -array.shape[axis]), end, step)
    return np.asarray(array[tuple(window)])


def _gather(value: Value, index: Value, axis: int = 0) -> Value:
    array, indices = _constant(value), _constant(index)
    require_small((*np.delete(array.shape, axis).tolist(), *indices.shape))
    return np.asarray(np.take(array, indices, axis))


def _concat(*values: Value, axis: int) -> Value:
    require_small((sum(_constant(value).size for value in values),))
    return np.concatenate([_constant(value) for value in values], axis)


def _cast(value: Value, to: int, **_: Any) -> Value:
    """Computed values are real numbers, which no cast rounds. A stored weight takes its new type."""
    kind = (_FLOAT_TYPES | _INTEGER_TYPES).get(to)
    if isinstance(value, Signal) or value.dtype == object:
        if kind in _FLOAT_TYPES.values():
            return value
    elif kind is not None:
        return value.astype(kind)
    raise InputError("only casts between float16, float32 and float64 are supported")


def _dropout(value: Value, ratio: Any = None, training_mode: Any = None, **_: Any) -> Value:
    if training_mode is not None and _constant(training_mode).any():
        raise InputError("dropout is in training mode; call model.eval() before exporting")
    return value


def _batch_normalization(
    value: Value, *statistics: Value, epsilon: float = float(np.float32(1e-5)), **options: Any
) -> Value:
    if options.get("training_mode"):
        raise InputError("batch normalization is in training mode; call model.eval() before exporting")
    channels = (-1, *[1] * (len(value.shape) - 2))
    scale, bias, mean, variance = (exact(_constant(item)).reshape(channels) for item in statistics)
    squares = (variance + exact(epsilon)).ravel()
    roots = np.array([fmpq(abs(square.p).isqrt(), square.q.isqrt()) for square in squares], object)
    if (roots * roots != squares).any():
        raise InputError(
            "sqrt(variance + epsilon) is irrational, so the layer has no exact weights; "
            "fold it into the dense layer before exporting"
        )
    return _add(_divide(_multiply(_add(value, -mean), scale), roots.reshape(channels)), bias)


def _clip(value: Value, min: Any = None, max: Any = None) -> Value:
    signal = _signal(value)
    for side, bound in (("min", min), ("max", max)):
        signal = signal if bound is None else signal.bounded(side, _constant(bound))
    return signal


def _extreme(side: str, *values: Value) -> Value:
    first, *bounds = sorted(values, key=lambda value: not isinstance(value, Signal))
    return reduce(lambda signal, bound: signal.bounded(side, _constant(bound)), bounds, _signal(first))


def _leaky_relu(value: Value, alpha: float = float(np.float32(0.01))) -> Value:
    return _signal(value).activated("leaky_relu", alpha=exact(alpha).item())


def _constant_node(**attributes: Any) -> Value:
    ((name, value),) = attributes.items()
    if name in ("value_float", "value_floats"):
        return np.array(value, np.float32)
    if name not in ("value", "value_int", "value_ints"):
        raise InputError(f"a constant given by {name} is not supported")
    return np.asarray(value)


# Each takes the node's inputs by position (None for one left out) and its attributes by name.
OPERATORS: dict[str, Callable[..., Value]] = {
    "Gemm": _gemm,
    "MatMul": _matmul,
    "Add": _add,
    "Sum": lambda *values: reduce(_add, values),
    "Sub": lambda left, right: _add(left, _multiply(right, -1)),
    "Mul": _multiply,
    "Div": _divide,
    "Neg": lambda value: _multiply(value, -1),
    "BatchNormalization": _batch_normalization,
    "Relu": lambda value: _signal(value).activated("relu"),
    "LeakyRelu": _leaky_relu,
    "Tanh": lambda value: _signal(value).activated("tanh"),
    "Sigmoid": lambda value: _signal(value).activated("sigmoid"),
    "Clip": _clip,
    "Max": partial(_extreme, "min"),
    "Min": partial(_extreme, "max"),
    "Identity": lambda value: value,
    "Dropout": _dropout,
    "Cast": _cast,
    "CastLike": lambda value, like, to, **_: _cast(value, to),  # The reader supplies `to`.
    "Flatten": _flatten,
    "Reshape": _reshape,
    "Squeeze": _squeeze,
    "Unsqueeze": _unsqueeze,
    "Transpose": _transpose,
    "Constant": _constant_node,
    # Exporters use these four to compute the target of a Reshape from the batch size.
    "Shape": lambda value, start=0, end=None: np.array(value.shape[start:end], np.int64),
    "Gather": _gather,
    "Concat": _concat,
    "Slice": _slice,
}
