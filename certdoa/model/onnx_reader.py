"""Read a dense feed-forward network from an ONNX file, with the exact binary value of each weight."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from . import limits
from .errors import InputError, located, quoted
from .files import read_bytes
from .onnx_layers import Signal
from .onnx_operators import OPERATORS, Value

_STANDARD_DOMAINS = ("", "ai.onnx")
_OLDEST_OPSET = 7  # Earlier ones broadcast by other rules.
_FLOAT_INPUTS = (1, 10, 11, 16)  # float32, float16, float64, bfloat16


def read_onnx(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The network as it stands in a problem's [networks] table: `{"layers": [...]}`."""
    data = read_bytes(path, limits.PROBLEM_BYTES)
    with located(os.fspath(path)), np.errstate(all="ignore"):
        graph = _parse(data).graph
        if len(graph.output) != 1:
            raise InputError(f"the network must have one output tensor, not {len(graph.output)}")
        folder = Path(path).parent
        values: dict[str, Value] = {tensor.name: _array(tensor, folder) for tensor in graph.initializer}
        inputs = [item for item in graph.input if item.name not in values]
        if len(inputs) != 1:
            raise InputError(f"the network must have one input tensor, not {len(inputs)}")
        with located(f"input {quoted(inputs[0].name)}"):
            values[inputs[0].name] = _input_signal(inputs[0].type.tensor_type)
        for number, node in _needed_nodes(graph):
            with located(f"node {number} ({quoted(node.op_type)})"):
                values[node.output[0]] = _apply(node, values, folder)
        output = values.get(graph.output[0].name)
        if not isinstance(output, Signal):
            raise InputError("the network's output is not computed from its input")
        return output.table()


def _parse(data: bytes) -> Any:
    try:
        import onnx
        import onnx.inliner
    except ImportError:
        raise InputError('reading a network needs the onnx extra: pip install ".[onnx]"') from None
    try:
        model = onnx.load_model_from_string(data)
        model = onnx.inliner.inline_local_functions(model) if model.functions else model
    except Exception:  # protobuf and onnx's C++ core share no exception class
        model = onnx.ModelProto()
    versions = [entry.version for entry in model.opset_import if entry.domain in _STANDARD_DOMAINS]
    if not (versions and model.HasField("graph")):
        hint = "; export a PyTorch or Keras model to ONNX first" if data[:2] in (b"PK", b"\x89H") else ""
        raise InputError(f"the file is damaged or is not an ONNX model{hint}")
    if versions[0] < _OLDEST_OPSET:
        raise InputError(f"opset {versions[0]} is too old; export with opset {_OLDEST_OPSET} or later")
    return model


def _array(tensor: Any, folder: Path) -> np.ndarray:
    from onnx import numpy_helper

    place = f"tensor {quoted(tensor.name)}"
    if math.prod(tensor.dims) > limits.TERMS:
        raise InputError(f"a tensor may have at most {limits.TERMS} entries", place)
    try:
        array = numpy_helper.to_array(tensor, os.fspath(folder))
    except Exception:
        for entry in tensor.external_data:
            if entry.key == "location":
                cause = f"cannot read its data from {quoted(entry.value)}, a plain file beside the model"
                raise InputError(cause, place) from None
        raise InputError("its data are damaged", place) from None
    if array.dtype.name == "bfloat16":
        return array.astype(np.float32)
    if array.dtype.kind not in "biuf":
        raise InputError(f"the type {array.dtype.name} is not supported", place)
    return array


def _input_signal(tensor_type: Any) -> Signal:
    if tensor_type.elem_type not in _FLOAT_INPUTS:
        raise InputError("the input must be a tensor of floats")
    sizes = [max(dimension.dim_value, 0) for dimension in tensor_type.shape.dim]
    if not tensor_type.HasField("shape") or (sizes and not any(sizes[1:] or sizes)):
        raise InputError("the number of inputs is not fixed; only the batch size may be dynamic")
    if len(sizes) == 2 and sizes[1] > 1:
        sizes[0] = 1  # The batch that the model happened to be exported with.
    return Signal(tuple(size or 1 for size in sizes))


def _needed_nodes(graph: Any) -> list[tuple[int, Any]]:
    wanted, nodes = {graph.output[0].name}, []
    for number, node in reversed(list(enumerate(graph.node, 1))):
        if wanted.intersection(node.output):
            wanted.update(name for name in node.input if name)
            nodes.append((number, node))
    return nodes[::-1]


def _apply(node: Any, values: dict[str, Value], folder: Path) -> Value:
    from onnx import AttributeProto, helper

    if node.domain not in _STANDARD_DOMAINS or node.op_type not in OPERATORS:
        name = node.op_type if node.domain in _STANDARD_DOMAINS else f"{node.domain}.{node.op_type}"
        raise InputError(
            f"the operator {quoted(name)} is not supported; "
            "a network is dense layers with ReLU, leaky ReLU, tanh, sigmoid or clip"
        )
    for name in node.input:
        if name and name not in values:
            raise InputError(f"its input {quoted(name)} is not the result of an earlier node")
    inputs = [values.get(name) if name else None for name in node.input]
    if sum(isinstance(value, Signal) for value in inputs) > 1 and node.op_type != "CastLike":
        raise InputError("two branches meet here; skip connections and branches are not supported")
    try:
        attributes = {
            item.name: _array(item.t, folder)
            if item.type == AttributeProto.TENSOR
            else helper.get_attribute_value(item)
            for item in node.attribute
        }
        return OPERATORS[node.op_type](*inputs, **attributes)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, MemoryError):
        shapes = ", ".join(str(list(value.shape)) for value in inputs if value is not None)
        raise InputError(f"the node is malformed, or its inputs' shapes do not fit: {shapes}") from None
