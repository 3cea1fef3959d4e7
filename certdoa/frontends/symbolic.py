"""Problems from SymPy expressions, read by walking their trees."""

from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

from ..model.errors import InputError, located, quoted
from ..model.graph import ELEMENTARY
from ..model.numbers import parse_number
from ..model.problem import Problem
from . import hints
from .building import Pairs, build, listed
from .terms import Term, Trace
from .writing import usable_name, write

_RECIPROCALS = {"sec": "cos", "csc": "sin", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_DOUBLE_BITS = 53


def from_sympy(
    equations: Any,
    states: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    definitions: Mapping[Any, Any] | None = None,
    hold: Any = None,
    safe: Any = None,
    box: Any = None,
    where: Any = None,
    equilibrium: Any = None,
    disturbances: Mapping[Any, Any] | None = None,
    region: Any = None,
    step: Any = None,
    method: str | None = None,
) -> Problem:
    """`equations` is a dict from each state's symbol to its next value, or a list that goes with `states`.

    With `step` and `method` they are derivatives, and `hold` lists the definitions held over a step.
    `parameters`, `definitions` and `disturbances` are dicts by symbol, and `where` takes inequalities
    as relations or text. The other options are those of `from_function`.
    """
    reader = _Reader()
    if not isinstance(equations, Mapping):
        symbols, values = reader.entries(states), reader.entries(equations)
        if len(symbols) != len(values) or not symbols:
            raise InputError("give a dict from states to expressions, or as many states as expressions")
    elif states is None:
        symbols, values = list(equations), list(equations.values())
    else:
        raise InputError("a dict of equations names the states itself; leave out states")
    tables = {"parameters": parameters, "definitions": definitions, "disturbances": disturbances}
    for option, table in tables.items():
        if table is not None and not isinstance(table, Mapping):
            raise InputError("expected a dict with symbols as keys", option)
    names = [reader.declare(symbol) for symbol in symbols]
    for symbol in (*(parameters or {}), *(disturbances or {})):
        reader.declare(symbol)
    defined = []
    for symbol, value in (definitions or {}).items():
        with located(f"definitions, {quoted(symbol)}"):
            term = reader.term(value)
            defined.append(reader.trace.define(reader.declare(symbol), term))
            reader.terms[symbol] = defined[-1]
    terms = {}
    for name, value in zip(names, values):
        with located(f"the equation of {name}"):
            terms[name] = reader.term(value)
    options = {"safe": safe, "box": box, "equilibrium": equilibrium, "region": region, "step": step}
    options |= {"parameters": parameters, "disturbances": disturbances or {}}
    for option, value in options.items():
        with located(option):
            options[option] = reader.plain(value)
    held = [reader.key(symbol) for symbol in listed(hold)]
    return build(
        terms, reader.inequalities, where=where, method=method, defined=defined, hold=held, **options
    )


class _Reader:
    def __init__(self) -> None:
        try:
            import sympy
        except ImportError:
            raise InputError('from_sympy needs the sympy extra: pip install ".[sympy]"') from None
        self.sympy, self.trace = sympy, Trace()
        self.names: dict[Any, str] = {}
        self.terms: dict[Any, Term] = {sympy.pi: self.trace.name("pi"), sympy.E: self.trace.apply("exp", 1)}

    def entries(self, given: Any) -> list[Any]:
        return list(given.flat()) if isinstance(given, self.sympy.MatrixBase) else listed(given)

    def declare(self, symbol: Any) -> str:
        sympy = self.sympy
        if isinstance(symbol, sympy.Derivative):
            label = f"{self._label(symbol.expr)}_{'d' * (int(symbol.derivative_count) - 1)}dot"
        else:
            label = self._label(symbol)
        if symbol in self.names:
            raise InputError(f"the symbol {quoted(symbol)} is given twice")
        name = self.names[symbol] = usable_name(label, self.names.values())
        self.terms[symbol] = self.trace.name(name)
        return name

    def _label(self, symbol: Any) -> str:
        sympy = self.sympy
        if not isinstance(symbol, sympy.Symbol | sympy.Indexed | sympy.core.function.AppliedUndef):
            raise InputError(f"expected a SymPy symbol, found {quoted(symbol)}")
        return symbol.name

    def key(self, key: Any) -> Any:
        """The name in the problem of a symbol, or of the symbol with that label."""
        if isinstance(key, str) and key not in self.names.values():
            return next((name for s, name in self.names.items() if getattr(s, "name", None) == key), key)
        return self.names.get(key, key if isinstance(key, str) else str(key))

    def plain(self, value: Any) -> Any:
        """An option with names for its symbols and text for its constants."""
        sympy = self.sympy
        if isinstance(value, Mapping):
            return {self.key(k): v if k in ("where", "assume") else self.plain(v) for k, v in value.items()}
        if isinstance(value, sympy.MatrixBase):
            value = value.flat() if 1 in value.shape and len(value) > 1 else value.tolist()
        if isinstance(value, list | tuple):
            return [self.plain(item) for item in value]
        if not isinstance(value, sympy.Basic):
            return value
        if value in (sympy.oo, -sympy.oo):
            return "inf" if value > 0 else "-inf"
        return write([self.term(value)], None)[1][0]

    def inequalities(self, place: str, relation: Any) -> Pairs:
        sympy = self.sympy
        if isinstance(relation, sympy.And):
            return [pair for part in relation.args for pair in self.inequalities(place, part)]
        if isinstance(relation, sympy.StrictLessThan | sympy.StrictGreaterThan):
            raise InputError("the set must be closed: write <= for < and >= for >", place)
        if not isinstance(relation, sympy.LessThan | sympy.GreaterThan):
            hint = "; for a <= 0 or b <= 0 write Min(a, b) <= 0" if isinstance(relation, sympy.Or) else ""
            raise InputError(f"expected an inequality with <= or >=, found {quoted(relation)}{hint}", place)
        with located(place):
            return [(self.term(relation.lts), self.term(relation.gts))]

    def term(self, expression: Any) -> Term:
        if not isinstance(expression, self.sympy.Basic):
            return self.trace.lift(expression)
        waiting = [expression]  # No recursion, since an expression can be deeper than Python's stack.
        while waiting:
            node = waiting.pop()
            if node not in self.terms:
                self._require_supported(node)
                if missing := [arg for arg in node.args if arg not in self.terms]:
                    waiting += [node, *missing]
                else:
                    self.terms[node] = self._translate(node, [self.terms[arg] for arg in node.args])
        return self.terms[expression]

    def _require_supported(self, node: Any) -> None:
        sympy, kind = self.sympy, type(node).__name__
        if isinstance(node, sympy.Symbol | sympy.Indexed | sympy.core.function.AppliedUndef):
            twin = any(str(symbol) == str(node) for symbol in self.names)
            hint = "; a symbol of that name with other assumptions is" if twin else ""
            raise InputError(
                f"{quoted(node)} is not a state, parameter, disturbance or earlier definition{hint}"
            )
        if node.is_Atom and not (node.is_Rational or node.is_Float):
            raise InputError(f"{quoted(node)} is not a supported finite real number")
        known = kind in {*ELEMENTARY, *_RECIPROCALS, "cot", "Abs", "Min", "Max", "Add", "Mul", "Pow"}
        if not (node.is_Atom or (known and type(node) is getattr(sympy, kind))):
            raise InputError(hints.unsupported("", kind))

    def _translate(self, node: Any, args: list[Term]) -> Term:
        kind, trace = type(node).__name__, self.trace
        if node.is_Rational:
            return trace.lift(parse_number(f"{node.p}/{node.q}"))
        if node.is_Float:
            is_double = node._prec == _DOUBLE_BITS and 1e-300 < abs(node) < 1e300
            return trace.lift(float(node) if is_double else parse_number(str(node)))
        if kind in ("Add", "Mul"):
            return reduce(partial(trace.apply, "+" if kind == "Add" else "*"), args)
        if kind in _RECIPROCALS:
            return 1 / trace.apply(_RECIPROCALS[kind], *args)
        if kind == "cot":
            return trace.apply("cos", *args) / trace.apply("sin", *args)
        if kind == "log" and len(args) == 2:
            return trace.apply("log", args[0]) / trace.apply("log", args[1])
        return trace.apply("^" if kind == "Pow" else kind.lower(), *args)
