"""Read a dense feed-forward network from an ONNX file, with the exact binary value of each weight."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from . import limits
from .errors import InputError, located, quoted
from .files import read_bytes
from .onnx_layers import Signal, require_small
from .onnx_operators import OPERATORS, Value

_STANDARD_DOMAINS = ("", "ai.onnx")
_OLDEST_OPSET = 7  # Earlier ones broadcast by other rules.
_FLOAT_INPUTS = (1, 10, 11, 16)  # float32, float16, float64, bfloat16
_FLOAT32, _INT64 = 1, 7


def read_onnx(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The network as it stands in a problem's [networks] table: `{"layers": [...]}`."""
    data = read_bytes(path, limits.PROBLEM_BYTES)
    with located(os.fspath(path)), np.errstate(all="ignore"):
        graph = _parse(data).graph
        if len(graph.output) != 1:
            raise InputError(f"the network must have one output tensor, not {len(graph.output)}")
        folder = Path(path).parent
        values: dict[str, Value] = {}
        entries = 0
        for tensor in graph.initializer:
            values[tensor.name] = _array(tensor, folder)
            entries = _counted(entries, values[tensor.name])
        inputs = [item for item in graph.input if item.name not in values]
        if len(inputs) != 1:
            raise InputError(f"the network must have one input tensor, not {len(inputs)}")
        with located(f"input {quoted(inputs[0].name)}"):
            values[inputs[0].name] = _input_signal(inputs[0].type.tensor_type)
        types = {tensor.name: tensor.data_type for tensor in graph.initializer}
        types[inputs[0].name] = inputs[0].type.tensor_type.elem_type
        for number, node in _needed_nodes(graph):
            with located(f"node {number} ({quoted(node.op_type)})"):
                types[node.output[0]] = kind = _result_type(node, types)
                values[node.output[0]] = _apply(node, values, kind, folder)
                entries = _counted(entries, values[node.output[0]])
        output = values.get(graph.output[0].name)
        if not isinstance(output, Signal):
            raise InputError("the network's output is not computed from its input")
        return output.table()


def _counted(entries: int, value: Value) -> int:
    """Every result is kept, and a few nodes can each make a large one."""
    weights = value.weights if isinstance(value, Signal) else None
    entries += value.size if weights is None else weights.nrows() * weights.ncols()
    if entries > limits.ONNX_ENTRIES:
        raise InputError(f"a network's tensors may have at most {limits.ONNX_ENTRIES} entries in all")
    return entries


def _parse(data: bytes) -> Any:
    try:
        import onnx
        import onnx.inliner
    except ImportError:
        raise InputError('reading a network needs the onnx extra: pip install ".[onnx]"') from None
    try:
        model = onnx.load_model_from_string(data)
        _require_few_nodes(model)
        model = onnx.inliner.inline_local_functions(model) if model.functions else model
    except InputError:
        raise
    except Exception:  # protobuf and onnx's C++ core share no exception class
        model = onnx.ModelProto()
    versions = [entry.version for entry in model.opset_import if entry.domain in _STANDARD_DOMAINS]
    if not (versions and model.HasField("graph")):
        hint = "; export a PyTorch or Keras model to ONNX first" if data[:2] in (b"PK", b"\x89H") else ""
        raise InputError(f"the file is damaged or is not an ONNX model{hint}")
    if versions[0] < _OLDEST_OPSET:
        raise InputError(f"opset {versions[0]} is too old; export with opset {_OLDEST_OPSET} or later")
    return model


def _require_few_nodes(model: Any) -> None:
    """Counts them as they would be inlined: functions that call each other multiply, or never end."""
    bodies: dict[str, list[Any]] = {}
    for function in model.functions:
        bodies.setdefault(function.name, []).extend(function.node)
    waiting, count = list(model.graph.node), 0
    while waiting:
        node, count = waiting.pop(), count + 1
        if count + len(waiting) > limits.ONNX_NODES:
            raise InputError(f"a network may have at most {limits.ONNX_NODES} nodes")
        if node.domain not in _STANDARD_DOMAINS or node.op_type not in OPERATORS:
            waiting += bodies.get(node.op_type, [])
        elif any(item.name == node.op_type and item.domain in _STANDARD_DOMAINS for item in model.functions):
            raise InputError(f"a function in the file redefines the operator {node.op_type}")
        for item in node.attribute:
            waiting += [inner for graph in (item.g, *item.graphs) for inner in graph.node]


def _array(tensor: Any, folder: Path) -> np.ndarray:
    from onnx import numpy_helper

    place = f"tensor {quoted(tensor.name)}"
    with located(place):
        require_small(tensor.dims)
        if min(tensor.dims, default=0) < 0:
            raise InputError("its shape has a negative size")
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


def _result_type(node: Any, types: dict[str, int]) -> int:
    """The element type that ONNX gives a node's result. It decides how CastLike rounds a stored weight."""
    for item in node.attribute:
        if (node.op_type, item.name) == ("Cast", "to"):
            return item.i
        if node.op_type == "Constant":
            plain = _INT64 if item.name in ("value_int", "value_ints") else _FLOAT32
            return item.t.data_type if item.name == "value" else plain
    source = node.input[node.op_type == "CastLike" :]
    return _INT64 if node.op_type == "Shape" or not source else types.get(source[0], 0)


def _apply(node: Any, values: dict[str, Value], kind: int, folder: Path) -> Value:
    from onnx import AttributeProto, helper

    if node.domain not in _STANDARD_DOMAINS or node.op_type not in OPERATORS:
        name = node.op_type if node.domain in _STANDARD_DOMAINS else f"{node.domain}.{node.op_type}"
        raise InputError(
            f"the operator {quoted(name)} is not supported; "
            "a network is dense layers with ReLU, leaky ReLU, tanh, sigmoid or clip"
        )
    if node.input and not node.input[0]:
        raise InputError("its first input is left empty")
    for name in node.input:
        if name and name not in values:
            raise InputError(f"its input {quoted(name)} is not the result of an earlier node")
    if node.output[0] in values:
        raise InputError(f"the name of its result, {quoted(node.output[0])}, is already in use")
    if node.op_type == "BatchNormalization" and any(node.output[1:]):
        # Before opset 14, the outputs for the statistics are the only sign of training.
        raise InputError("batch normalization is in training mode; call model.eval() before exporting")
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
        if node.op_type == "CastLike":
            attributes["to"] = kind
        result = OPERATORS[node.op_type](*inputs, **attributes)
        if not (isinstance(result, Signal) or result.dtype.kind in "biufO"):  # O: exact numbers
            raise InputError("its result is not a tensor of numbers")
        return result
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, MemoryError):
        shapes = ", ".join(str(list(value.shape)) for value in inputs if value is not None)
        raise InputError(f"the node is malformed, or its inputs' shapes do not fit: {shapes}") from None
