"""Run a Python function on traced values, and check the record against the function on floats."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model.errors import InputError, located, quoted
from ..model.graph import Graph
from ..model.parser import parse_expression
from ..model.problem import Problem
from .arrays import as_traced
from .floats import constants, evaluate
from .rebinding import rebound
from .terms import Condition, Term, Trace, user_place
from .writing import write

_POINTS_PER_RANGE = 3


class Call(NamedTuple):
    """For a set, `results` are slacks, and the function returns whether all are >= 0."""

    role: str
    function: Callable[..., Any]
    arguments: Sequence[Sequence[Term]]
    results: list[Term]
    is_set: bool = False


def _entries(value: Any) -> list[Any]:
    """The entries of nested lists and arrays, so that a column or `[x[0], K @ x]` is a vector."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return [x for item in value for x in _entries(item)] if isinstance(value, list | tuple) else [value]


class Tracer:
    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.calls: list[Call] = []

    def values(self, role: str, function: Any, *arguments: Sequence[Term]) -> list[Term]:
        with located(role):
            entries = self._run(function, arguments)
            if any(entry is None for entry in entries):
                raise InputError("the function returned None; is its return statement missing?")
            results = [self.trace.lift(entry) for entry in entries]
        self.calls.append(Call(role, function, arguments, results))
        return results

    def inequalities(self, role: str, function: Any, state: Sequence[Term]) -> list[tuple[Term, Term]]:
        with located(role):
            entries = self._run(function, [state])
            if not all(isinstance(entry, Condition) for entry in entries):
                raise InputError("the function must return inequalities on the state, as in x[0] + x[1] <= 1")
            if any(entry.strict for entry in entries):
                raise InputError("the set must be closed: write <= for < and >= for >")
        pairs = [pair for entry in entries for pair in entry.pairs]
        self.calls.append(Call(role, function, [state], [right - left for left, right in pairs], True))
        return pairs

    def _run(self, function: Any, arguments: Sequence[Sequence[Term]]) -> list[Any]:
        if not callable(function):
            raise InputError(f"expected a function, found {quoted(function)}")
        try:
            result = rebound(function)(*(as_traced(list(argument)) for argument in arguments))
        except Exception as error:
            if self.trace.refusal or isinstance(error, InputError):
                raise self.trace.refusal or error from None
            frames = traceback.extract_tb(error.__traceback__)
            cause = f"tracing raised {type(error).__name__}: {str(error)[:300]}"
            raise InputError(cause, user_place(frames)) from error
        if self.trace.refusal:
            raise self.trace.refusal
        return _entries(result)

    def cross_check(self, problem: Problem) -> None:
        """Catch what tracing cannot see: random numbers, memory between calls, a test of an input's type."""
        variables = problem.states + problem.disturbances
        for call in self.calls:
            graph = Graph(len(variables))
            names = dict(zip(variables, graph.variables))
            definitions, texts = write(
                [term for part in (*call.arguments, call.results) for term in part], names
            )
            for name, text in definitions.items():
                names[name] = parse_expression(text, graph, names, {})
            forms = [parse_expression(text, graph, names, {}) for text in texts]
            ends = np.cumsum([len(argument) for argument in call.arguments])
            for point in _sample_points(problem):
                values, slopes, _ = evaluate(graph, forms, point)
                tolerance = 1e-6 * abs(values) + 1e-7 * (abs(slopes) @ abs(point)) + 1e-12
                *arguments, expected = np.split(values, ends)
                if np.isfinite(tolerance).all() and not _agrees(
                    call, arguments, expected, tolerance[ends[-1] :]
                ):
                    where = ", ".join(f"{name} = {value:.6g}" for name, value in zip(variables, point))
                    raise InputError(
                        f"on floats the function differs from its trace, at {where}; it must not use random "
                        "numbers, remember earlier calls or test the type of its arguments",
                        call.role,
                    )


def _agrees(call: Call, arguments: list[np.ndarray], expected: np.ndarray, tolerance: np.ndarray) -> bool:
    try:
        with np.errstate(all="ignore"):
            found = np.array(_entries(call.function(*(part.copy() for part in arguments))), float)
    except ArithmeticError:
        return True  # Floats overflow where real numbers do not.
    except Exception:
        return False
    if call.is_set:
        return bool((abs(expected) <= tolerance).any() or found.all() == (expected >= 0).all())
    return (
        found.shape == expected.shape and not (np.isfinite(found) & (abs(found - expected) > tolerance)).any()
    )


def _sample_points(problem: Problem) -> Iterator[np.ndarray]:
    """Points round the equilibrium, in the safe set's bounds and in the box."""
    generator = np.random.default_rng(0)
    guess = constants(problem.graph, problem.guess)
    for bounds in ({}, problem.safe_bounds, problem.box_bounds):
        sides = [bounds.get(state, (None, None)) for state in problem.states] + [*problem.disturbance_bounds]
        centre = np.pad(guess, (0, len(problem.disturbances)))
        ranges = centre[:, None] + np.outer(np.where(centre == 0, 1, abs(centre)), [-0.5, 0.5])
        for row, side in np.ndindex(ranges.shape):
            if (bound := sides[row][side]) is not None:
                ranges[row, side] = constants(problem.graph, [bound])[0]
        for share in generator.random((_POINTS_PER_RANGE, len(ranges))):
            with np.errstate(all="ignore"):
                point = (1 - share) * ranges[:, 0] + share * ranges[:, 1]
            yield point
