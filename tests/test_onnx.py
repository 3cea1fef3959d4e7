import os
import random
import sys
from pathlib import Path

import numpy as np
import pytest
from flint import fmpq
from model_oracle import evaluate, next_state

from certdoa.model import limits
from certdoa.model.errors import InputError
from certdoa.model.graph import Graph
from certdoa.model.network import Network
from certdoa.model.numbers import parse_number
from certdoa.model.onnx_operators import OPERATORS
from certdoa.model.onnx_reader import read_onnx
from certdoa.model.problem import Problem

onnx = pytest.importorskip("onnx")
ReferenceEvaluator = pytest.importorskip("onnx.reference").ReferenceEvaluator
helper = onnx.helper
GENERATOR = np.random.default_rng(0)
X = object()  # the result of the step before


def weights(*shape):
    return GENERATOR.normal(size=shape)


def model(steps, shape=("batch", 2), dtype=np.float32, opset=17):
    """A chain of steps (operator, inputs..., attributes). A string input names an earlier result."""
    nodes, tensors, last = [], [], "x"
    for number, (operator, *inputs) in enumerate(steps):
        attributes = inputs.pop() if inputs and isinstance(inputs[-1], dict) else {}
        for position, item in enumerate(inputs):
            if item is X or isinstance(item, str):
                inputs[position] = last if item is X else item
                continue
            array, inputs[position] = np.asarray(item), f"c{number}_{position}"
            array = array.astype(dtype) if array.dtype.kind == "f" else array
            tensors.append(onnx.numpy_helper.from_array(array, inputs[position]))
        last = f"y{number}"
        nodes.append(helper.make_node(operator, inputs, [last], **attributes))
    kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    ends = [[helper.make_tensor_value_info(*end)] for end in (("x", kind, shape), (last, kind, None))]
    graph = helper.make_graph(nodes, "network", *ends, tensors)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)])


def read(tmp_path, built, **options):
    onnx.save(built, tmp_path / "net.onnx", **options)
    return read_onnx(tmp_path / "net.onnx")


def assert_matches_reference(table, built, tolerance=1e-4):
    network, tensor = Network(table), built.graph.input[0].type.tensor_type
    graph, reference = Graph(network.input_count), ReferenceEvaluator(built)
    outputs = network.apply(graph, graph.variables)
    shape, generator = [d.dim_value or 1 for d in tensor.shape.dim], np.random.default_rng(1)
    for _ in range(12):
        x = generator.normal(0, 2, shape).astype(helper.tensor_dtype_to_np_dtype(tensor.elem_type))
        (expected,) = reference.run(None, {built.graph.input[0].name: x})
        found = [float(value) for value in evaluate(graph, outputs, x.ravel().tolist())]
        assert found == pytest.approx(expected.ravel().tolist(), rel=tolerance, abs=tolerance)


DENSE = ("Gemm", X, weights(3, 2), weights(3), {"transB": 1})
HEAD = ("Gemm", X, weights(3, 2), weights(1, 2))
HALF = onnx.numpy_helper.from_array(np.array(0.5, np.float32))
MODELS = {
    **{name: model([DENSE, (name, X), HEAD]) for name in ("Relu", "Tanh", "Sigmoid", "LeakyRelu", "Neg")},
    "alpha": model([DENSE, ("LeakyRelu", X, {"alpha": 0.3}), ("Tanh", X)]),
    "keras": model([("MatMul", X, weights(2, 3)), ("Add", weights(3), X), ("Relu", X), ("Min", X, 0.7)]),
    "scaling": model(
        [("Sub", X, weights(2)), ("Div", X, [3.0, 0.7]), DENSE, ("Mul", 2.5, X), ("Sub", 1.0, X)]
    ),
    "gemm": model(
        [("Gemm", weights(2, 3), X, weights(3, 1), {"alpha": 0.3, "beta": -2.0, "transA": 1, "transB": 1})]
    ),
    "column": model(
        [("MatMul", weights(3, 2), X), ("Relu", X), ("Gemm", X, weights(3, 2), {"transA": 1})], (2, 1)
    ),
    "vector": model([("MatMul", X, weights(2, 3)), ("Tanh", X), ("MatMul", X, weights(3))], (2,)),
    "one-input": model([("Mul", X, weights(3)), ("Relu", X), HEAD], ("batch", 1)),
    "transposed": model([("Transpose", weights(3, 2)), ("Mul", X, 0.1), ("MatMul", "x", X)]),
    "clip": model([DENSE, ("Clip", X, -0.5, 1.0), HEAD, ("Clip", X, "", 0.2)]),
    "clip-attributes": model([DENSE, ("Clip", X, {"min": -0.5, "max": 1.0})], opset=9),
    "clip-reversed": model([DENSE, ("Clip", X, 1.0, -1.0)]),
    "clip-infinite": model([DENSE, ("Clip", X, 0.0, np.inf), ("Max", X, 0.5)]),
    "clamp-by-tensors": model([DENSE, ("Max", X, [-1.0, 0, -0.2]), ("Min", [1.0, 2, 0.1], X)]),
    "constants": model(
        [("Constant", {"value": HALF}), ("Constant", {"value_float": 0.1}), ("Clip", "x", X, "y0")]
    ),
    "layout": model(
        [("Flatten", X), ("Unsqueeze", X, [0, -1]), ("Squeeze", X), ("Reshape", X, [1, -1]), DENSE], (1, 2, 1)
    ),
    "view": model(
        [
            *[("Shape", X), ("Gather", X, 0), ("Unsqueeze", X, [0]), ("Concat", X, [-1], {"axis": 0})],
            *[("Reshape", "x", X), ("Reshape", X, [0, 2]), DENSE],
        ]
    ),
    "slice": model([("Shape", X), ("Slice", X, [1], [2]), ("Reshape", "x", X), ("Relu", X)]),
    "idle": model(
        [("Cast", X, {"to": 11}), ("Cast", X, {"to": 1}), ("Identity", X), ("Dropout", X, 0.5), DENSE]
    ),
    "cast-like": model([("CastLike", 2, X), ("Mul", "x", X)]),
    "batch-norm": model(
        [DENSE, ("BatchNormalization", X, *weights(3, 3), [3.75, 0.75, 8.75], {"epsilon": 0.25})]
    ),
    "batched-weights": model([("MatMul", X, weights(3, 2, 1)), ("Relu", X)]),
    "float64": model([DENSE, ("Tanh", X), HEAD], dtype=np.float64),
    "float16": model([DENSE, ("Tanh", X), HEAD], dtype=np.float16),
}


@pytest.mark.parametrize("name", MODELS)
def test_networks_match_the_reference_evaluator(tmp_path, name):
    tolerance = {"float16": 2e-2, "float64": 1e-13}.get(name, 1e-4)
    assert_matches_reference(read(tmp_path, MODELS[name]), MODELS[name], tolerance)


def test_weights_are_exact_binary_values_and_fold_exactly(tmp_path):
    steps = [("MatMul", X, [[0.1]]), ("Div", X, 3.0), ("Add", X, 0.1), ("LeakyRelu", X, {"alpha": 0.1})]
    (layer,) = read(tmp_path, model(steps, (1, 1)))["layers"]
    tenth = fmpq(13421773, 2**27)
    assert [*map(parse_number, (layer["weights"][0][0], layer["bias"][0], layer["alpha"]))] == [
        *(tenth / 3, tenth, tenth)
    ]


def test_a_bounded_relu_is_one_layer(tmp_path):
    (layer,) = read(tmp_path, model([DENSE, ("Relu", X), ("Min", X, 6.0)]))["layers"]
    assert (layer["activation"], layer["min"], layer["max"]) == ("clip", "0", "6")


def test_ways_of_storing_one_network(tmp_path):
    steps = [DENSE, ("Relu", X), HEAD]
    expected, listed = read(tmp_path, model(steps)), model(steps)
    listed.graph.input.extend(
        helper.make_tensor_value_info(t.name, 1, t.dims) for t in listed.graph.initializer
    )
    assert read(tmp_path, listed) == expected
    assert read(tmp_path, model(steps, (32, 2))) == expected
    local = model([DENSE, ("Block", X, {"domain": "local"}), HEAD])
    body = [helper.make_node("Relu", ["a"], ["b"])]
    local.functions.append(helper.make_function("local", "Block", ["a"], ["b"], body, local.opset_import))
    local.opset_import.append(helper.make_opsetid("local", 1))
    assert read(tmp_path, local) == expected
    external = {"save_as_external_data": True, "location": "net.data", "size_threshold": 0}
    assert read(tmp_path, model(steps), **external) == expected
    (tmp_path / "net.data").unlink()
    with pytest.raises(InputError, match="cannot read its data from 'net.data'"):
        read_onnx(tmp_path / "net.onnx")


@pytest.mark.parametrize(
    "built, message",
    [
        (model([DENSE, ("Softmax", X)]), "node 2 .*'Softmax' is not supported"),
        (model([("Relu", X, {"domain": "custom"})]), "'custom.Relu' is not supported"),
        (model([("Relu", X), ("Add", X, "x")]), "skip connections"),
        (model([("Div", 1.0, X)]), "must be a constant"),
        (model([("Div", X, 0.0)]), "division by zero"),
        (model([("Mul", X, [1.0, np.nan])]), "not a finite number"),
        (model([("Add", X, np.inf)]), "not a finite number"),
        (model([("Cast", X, {"to": 7})]), "casts between"),
        (model([("Dropout", X, 0.5, True)]), "training mode"),
        (model([("BatchNormalization", X, *np.ones((4, 2)))]), "BatchNormalization.*irrational"),
        (model([("MatMul", X, weights(3, 3))]), "shapes do not fit"),
        (model([("Add", X, weights(2, 1))]), "not one vector"),
        (model([("Relu", "nowhere")]), "earlier node"),
        (model([("Identity", [1.0])]), "not computed from its input"),
        (model([DENSE], ("batch", "width")), "not fixed"),
        (model([DENSE], opset=6), "too old"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, built, message):
    with pytest.raises(InputError, match="net.onnx.*" + message):
        read(tmp_path, built)


def calling(calls, name="F", domain="local"):
    """A model whose function F<n> calls the functions that `calls[n]` numbers."""
    built = model([(f"{name}0" if domain else name, X, {"domain": domain})])
    built.opset_import.append(helper.make_opsetid("local", 1))
    for number, callees in enumerate(calls):
        body = [helper.make_node(f"F{callee}", ["a"], ["b"], domain="local") for callee in callees]
        label = f"{name}{number}" if domain else name
        built.functions.append(helper.make_function(domain, label, ["a"], ["b"], body, built.opset_import))
    return built


def edited(steps, edit, **options):
    built = model(steps, **options)
    edit(built.graph)
    return built


COLUMN, ROW = np.ones((2000, 1)), np.ones((1, 2000))
USED = ("Mul", "x", X)


@pytest.mark.parametrize(
    "built, message",
    [
        (model([("Add", COLUMN, ROW), USED]), "Add.*at most 1000000 entries"),
        (model([("Mul", COLUMN, ROW), USED]), "Mul.*at most 1000000 entries"),
        (model([("MatMul", COLUMN, ROW), USED]), "MatMul.*at most 1000000 entries"),
        (model([("Gather", ROW, np.zeros(2000, int)), USED]), "Gather.*at most 1000000 entries"),
        (model([("Identity", ROW), *[("Concat", X, X, {"axis": 0})] * 40, USED]), "at most 1000000 entries"),
        (
            model([("Gather", ROW, np.zeros(500, int)), *[("Identity", X)] * 5, USED]),
            "5000000 entries in all",
        ),
        (model([("Relu", X)], (1, 2000)), "at most 1000000 entries"),
        (model([("Relu", X)], (1, 1 << 40)), "at most 2000 neurons"),
        (model([("Identity", [3.0]), *[("Mul", X, X)] * 60, USED]), "more than 2000 digits"),
        (model([("Mul", X, 1e30)] * 100), "more than 2000 digits"),
        (model([("MatMul", X, np.eye(2) * 1e30)] * 100), "more than 2000 digits"),
        (model([("Relu", X)] * 2001), "at most 2000 nodes"),
        (calling([[0]]), "at most 2000 nodes"),
        (calling([[n + 1, n + 1] for n in range(60)]), "at most 2000 nodes"),
        (calling([[]], "Relu", ""), "redefines the operator Relu"),
        (edited([DENSE], lambda graph: graph.initializer[0].dims.append(1 << 40)), "at most 1000000 entries"),
        (edited([DENSE], lambda graph: graph.initializer[0].dims.append(-1)), "negative size"),
        (edited([("Relu", X)], lambda graph: graph.node.append(graph.node[0])), "already in use"),
        (
            edited(
                [("BatchNormalization", X, *np.ones((4, 2)), {"epsilon": 0.0})],
                lambda graph: graph.node[0].output.extend(["mean", "variance"]),
                opset=9,
            ),
            "training mode",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_small_files_that_ask_too_much(tmp_path, built, message):
    with pytest.raises(InputError, match="net.onnx.*" + message):
        read(tmp_path, built)


def test_weights_are_counted_over_layers_and_over_files(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "VALUES", 250)
    with pytest.raises(InputError, match="at most 250 weights"):
        read(tmp_path, model([("Tanh", X)] * 3, (1, 10)))
    read(tmp_path, model([("Tanh", X)], (1, 10)))
    with pytest.raises(InputError, match=r"\[networks\] b: .*values, counting each weight"):
        Problem.from_toml("[networks]\na = 'net.onnx'\nb = 'net.onnx'\nc = 'absent'", folder=tmp_path)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_cast_like_rounds_to_the_type_of_a_computed_value(tmp_path, dtype):
    tenth = ("Constant", {"value": onnx.numpy_helper.from_array(np.array(0.1))})
    steps = [("Identity", X), tenth, ("CastLike", X, "y0"), ("Mul", "y0", X)]
    (layer,) = read(tmp_path, model(steps, (1, 1), dtype))["layers"]
    assert parse_number(layer["weights"][0][0]) == fmpq(*float(dtype(0.1)).as_integer_ratio())


def test_a_backward_slice_clamps_its_start_to_the_first_entry(tmp_path):
    steps = [("Slice", [3.0, 5.0], [-9], [-9], [0], [-1]), USED]
    assert read(tmp_path, model(steps, (1, 1)))["layers"][0]["weights"] == [["3"]]


def test_damaged_files_load_or_are_refused(tmp_path):
    generator, path, refused = random.Random(0), tmp_path / "net.onnx", 0
    for _ in range(1000):
        data = bytearray(generator.choice(list(MODELS.values())).SerializeToString())
        data[generator.randrange(len(data))] = generator.randrange(256)
        path.write_bytes(data if generator.random() < 0.9 else data[: generator.randrange(len(data))])
        try:
            Network(read_onnx(path))
        except InputError:
            refused += 1
    assert 300 < refused < 1000


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    read(tmp_path, MODELS["Relu"])
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(InputError, match=r"\[onnx\]"):
        read_onnx(tmp_path / "net.onnx")


def test_a_problem_file_embeds_its_network(tmp_path):
    onnx.save(MODELS["Tanh"], tmp_path / "net \u2013 copy.onnx")
    text = '[networks]\np = "net \u2013 copy.onnx"\n[dynamics]\nx = "p(x, y)[1]"\ny = "p(x, y)[0]"'
    problem = Problem.from_toml(text, folder=tmp_path)
    (expected,) = ReferenceEvaluator(MODELS["Tanh"]).run(None, {"x": np.array([[1, 2]], np.float32)})
    assert next_state(problem, [1, 2]) == pytest.approx(expected[0, ::-1], rel=1e-4)
    assert Problem.from_toml(problem.to_toml()) == problem
    for call, hint in [("p(x, y)", "pick one"), ("p(x, y)[2]", "0 to 1"), ("p(x)[1]", "2 arguments")]:
        with pytest.raises(InputError, match=hint):
            Problem.from_toml(text.replace("p(x, y)[1]", call), folder=tmp_path)


@pytest.mark.skipif("CERTDOA_DATA" not in os.environ, reason="CERTDOA_DATA is not set")
@pytest.mark.parametrize("name", ["pendulum_relu", "pendulum_tanh", "path_tracking_relu"])
def test_trained_controllers(name):
    path = Path(os.environ["CERTDOA_DATA"], "problems", name)
    table = Problem.load(path.with_suffix(".toml")).tables["networks"]["policy"]
    assert_matches_reference(table, onnx.load(path.with_suffix(".onnx")))


@pytest.mark.parametrize("operator", sorted(OPERATORS))
def test_an_empty_first_input_is_refused(tmp_path, operator):
    with pytest.raises(InputError, match="node 1 .*first input is left empty"):
        read(tmp_path, model([(operator, "")]))


@pytest.mark.parametrize("operator", ["Constant", "Identity", "Dropout"])
@pytest.mark.parametrize("value", ["text", ["text"]], ids=str)
def test_text_in_place_of_a_tensor_is_refused(tmp_path, operator, value):
    with pytest.raises(InputError, match="node 1 "):
        read(tmp_path, model([(operator, {"value": value}), ("Add", "x", X)]))
