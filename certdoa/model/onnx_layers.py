"""A tensor inside a network: finished layers, then an exact affine map of the last one's outputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from . import limits
from .errors import InputError
from .numbers import format_number, from_float, parse_number

Shape = tuple[int, ...]
_MOST_BITS = limits.DIGITS * 10 // 3
_TOO_LONG = f"an exact weight has more than {limits.DIGITS} digits"


def require_small(shape: Sequence[int]) -> None:
    """Called before a tensor is made, since a node of a few bytes can ask for any size."""
    if math.prod(max(size, 1) for size in shape) > limits.VALUES:
        raise InputError(f"a tensor may have at most {limits.VALUES} entries")


def exact(values: Any) -> np.ndarray:
    """An array of the exact binary values of `values`."""

    def convert(value: Any) -> fmpq:
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"a weight is {value}, not a finite number")
        number = from_float(value) if isinstance(value, float) else fmpq(value)
        if number.height_bits() > _MOST_BITS:
            raise InputError(_TOO_LONG)
        return number

    array = np.asarray(values)
    return np.array([convert(value) for value in array.ravel().tolist()], object).reshape(array.shape)


def _vector_size(shape: Shape) -> int:
    size = math.prod(shape)
    if size != max(shape, default=1) or size < 1:
        raise InputError(f"a tensor of shape {list(shape)} is not one vector; export with a batch of 1")
    if size > limits.OPERATIONS:
        raise InputError(f"a layer may have at most {limits.OPERATIONS} neurons")
    return size


@dataclass(frozen=True)
class Signal:
    """weights @ (the outputs of `layers`) + bias, laid out as `shape`. No weights is the identity."""

    shape: Shape
    layers: tuple[dict[str, Any], ...] = ()
    weights: fmpq_mat | None = None
    bias: fmpq_mat | None = None

    def __post_init__(self) -> None:
        _vector_size(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def outline(self) -> np.ndarray:
        """An array of the same shape, from which numpy works out the shapes of results."""
        return np.zeros(self.shape)

    def reshaped(self, shape: Shape) -> "Signal":
        return replace(self, shape=shape)

    def mapped(self, matrix: np.ndarray, shape: Shape) -> "Signal":
        """matrix @ self"""
        if matrix.shape != (_vector_size(shape), self.size):
            raise InputError(f"weights of shape {list(matrix.shape)} do not fit {self.size} values")
        require_small((len(matrix), self.size if self.weights is None else self.weights.ncols()))
        left = fmpq_mat(matrix.tolist())
        weights = left if self.weights is None else left * self.weights
        if any(weight.height_bits() > _MOST_BITS for weight in weights.entries()):
            raise InputError(_TOO_LONG)
        return Signal(shape, self.layers, weights, None if self.bias is None else left * self.bias)

    def scaled(self, factors: Any) -> "Signal":
        shape = np.broadcast_shapes(self.shape, np.shape(factors))
        size = _vector_size(shape)
        column = np.broadcast_to(exact(factors), shape).reshape(size, 1)
        if shape == self.shape and (column == 1).all():
            return self
        if size != self.size:
            return self.mapped(column, shape)
        weights = self._matrix()
        bias = None if self.bias is None else fmpq_mat((column * self.bias.tolist()).tolist())
        return Signal(shape, self.layers, fmpq_mat(exact(column * weights).tolist()), bias)

    def _matrix(self) -> list[list[Any]]:
        if self.weights is not None:
            return self.weights.tolist()
        require_small((self.size, self.size))
        return np.eye(self.size, dtype=int).tolist()

    def shifted(self, offsets: Any) -> "Signal":
        spread = self.scaled(np.ones(np.shape(offsets), int))
        column = fmpq_mat(np.broadcast_to(exact(offsets), spread.shape).reshape(-1, 1).tolist())
        return replace(spread, bias=column if spread.bias is None else spread.bias + column)

    def activated(self, activation: str, **params: fmpq) -> "Signal":
        weights = self._matrix()
        matrices = [weights, *(old["weights"] for old in self.layers)]
        if sum(len(rows) * len(rows[0]) for rows in matrices) > limits.VALUES:
            raise InputError(f"a network may have at most {limits.VALUES} weights")
        bias = [0] * self.size if self.bias is None else self.bias.entries()
        layer = {
            "weights": [[format_number(fmpq(weight)) for weight in row] for row in weights],
            "bias": [format_number(fmpq(value)) for value in bias],
            "activation": activation,
            **{key: format_number(value) for key, value in params.items()},
        }
        return Signal(self.shape, (*self.layers, layer))

    def bounded(self, side: str, bounds: np.ndarray) -> "Signal":
        """max(self, bounds) if `side` is "min", and min(self, bounds) if it is "max"."""
        spread = self.scaled(np.ones(bounds.shape, int))
        if all(bound == (-math.inf if side == "min" else math.inf) for bound in bounds.ravel().tolist()):
            return spread
        bounds = exact(bounds)
        bound = bounds.flat[0]
        if not (bounds == bound).all():
            return spread.shifted(-bounds).activated("clip", **{side: fmpq(0)}).shifted(bounds)
        return spread._with_second_bound(side, bound) or spread.activated("clip", **{side: bound})

    def _with_second_bound(self, side: str, bound: fmpq) -> "Signal | None":
        """One two-sided clip has a tighter enclosure than two one-sided ones in a row."""
        if self.weights is not None or self.bias is not None or not self.layers:
            return None
        last = self.layers[-1]
        if last["activation"] == "relu":
            last = last | {"activation": "clip", "min": "0"}
        if last["activation"] != "clip" or side in last:
            return None
        last = last | {side: format_number(bound)}
        if parse_number(last["min"]) > parse_number(last["max"]):
            return None
        return Signal(self.shape, (*self.layers[:-1], last))

    def table(self) -> dict[str, Any]:
        finished = self.layers and self.weights is None and self.bias is None
        return {"layers": list((self if finished else self.activated("identity")).layers)}
