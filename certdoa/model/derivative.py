"""Symbolic partial derivatives of smooth expressions."""

from collections.abc import Sequence

from flint import fmpq

from .errors import InputError
from .graph import ONE, ZERO, Form, Graph, constant


def differentiate(graph: Graph, forms: Sequence[Form], variable: int) -> list[Form]:
    """The derivative of each form by one variable, valid wherever the form and the result are defined."""
    slopes = {variable: constant(1)}

    def slope(form: Form) -> Form:
        return graph.combine((c, slopes[index]) for index, c in form.terms if index in slopes)

    for index in graph.needed(forms):
        inner = [slope(arg) for arg in graph.atoms[index].args]
        slopes_here = [
            (1, graph.multiply(_outer(graph, index, position), factor))
            for position, factor in enumerate(inner)
            if factor != constant(0)
        ]
        if slopes_here:
            slopes[index] = graph.combine(slopes_here)
    return [slope(form) for form in forms]


def _outer(graph: Graph, index: int, position: int) -> Form:
    """The derivative of an atom by its argument at `position`."""
    op, args, params = graph.atoms[index]
    x, value, one, two = args[0], Form(ZERO, ((index, ONE),)), constant(1), fmpq(2)
    match op:
        case "mul":
            return args[1 - position]
        case "pow":
            return graph.scale(params[0], graph.power(x, params[0] - 1))
        case "exp":
            return value
        case "log":
            return graph.power(x, fmpq(-1))
        case "cos":
            return graph.scale(-1, graph.elementary("sin", x))
        case "sin" | "sinh" | "cosh":
            return graph.elementary({"sin": "cos", "sinh": "cosh", "cosh": "sinh"}[op], x)
        case "tan" | "tanh":
            return graph.combine([(1, one), (1 if op == "tan" else -1, graph.power(value, two))])
        case "atan":
            return graph.power(graph.add(one, graph.power(x, two)), fmpq(-1))
        case "asin" | "acos":
            root = graph.power(graph.subtract(one, graph.power(x, two)), fmpq(-1, 2))
            return graph.scale(1 if op == "asin" else -1, root)
        case "kink" if params[0] == 1:
            return one
    raise InputError("abs, min, max, clip and relu have no second derivative at their kinks")
