"""Stand-ins for numbers that record the arithmetic done with them."""

import math
import traceback
from collections.abc import Callable, Iterable
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from flint import fmpq

from ..model.errors import InputError, quoted
from ..model.numbers import number_text, parse_number
from . import hints

_LIBRARY_FOLDERS = (Path(__file__).parent, Path(np.__file__).parent)
_MOST_TERMS = 1_000_000


def user_place(frames: Iterable[traceback.FrameSummary]) -> str:
    """The innermost line that is neither this package's nor numpy's."""
    for frame in reversed(list(frames)):
        if not any(map(Path(frame.filename).is_relative_to, _LIBRARY_FOLDERS)):
            return f"{Path(frame.filename).name}, line {frame.lineno}"
    return ""


class Trace:
    """The terms of one problem, each stored once and after its arguments."""

    def __init__(self) -> None:
        self.terms: dict[tuple, Term] = {}
        self.refusal: InputError | None = None  # kept, because the traced code may catch it

    def refuse(self, cause: str) -> NoReturn:
        self.refusal = self.refusal or InputError(cause, user_place(traceback.extract_stack()))
        raise self.refusal

    def name(self, name: str) -> "Term":
        return self._term("name", (), name)

    def define(self, name: str, value: Any) -> "Term":
        """`value` as an entry of [definitions]."""
        return self._term("define", (self.lift(value),), name)

    def constant(self, text: str) -> "Term":
        """An expression that the parser has already accepted as a constant."""
        return self._term("constant", (), text)

    def time(self) -> "Term":
        return self._term("time", (), "t")

    def lift(self, value: Any) -> "Term":
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Term):
            if value.trace is not self:
                self.refuse("this value was kept from an earlier trace; the function must have no memory")
            if value.op == "time":
                self.refuse(hints.TIME)
            return value
        if isinstance(value, Condition):
            self.refuse(f"a comparison is used as a number: {hints.SWITCH}")
        if isinstance(value, bool | np.bool_):
            value = int(value)
        if not isinstance(value, Real | Decimal | fmpq):
            self.refuse(f"expected a real number, found {quoted(value)}")
        text = number_text(value).removesuffix(".0")
        if text.lstrip("-").lower() in ("inf", "nan"):
            self.refuse(f"{text} is not a finite number")
        return self._term("number", (), "0" if parse_number(text) == 0 else text)

    def apply(self, op: str, *values: Any) -> "Term":
        """An operator (`+ - * / ^ neg`) or a function of the problem file's language."""
        if op in ("min", "max"):
            idle = math.inf if op == "min" else -math.inf
            values = tuple(v for v in values if not (isinstance(v, float | np.floating) and v == idle))
            if len(values) == 1:
                return self.lift(values[0])
        args = tuple(map(self.lift, values))
        if op in ("+", "*"):
            for one, other in (args, args[::-1]):
                if one.is_number("0" if op == "+" else "1"):
                    return other
                # Only a plain name may vanish: 0*log(x) has to keep its domain.
                if op == "*" and one.is_number("0") and other.op == "name":
                    return one
        if op == "-" and args[1].is_number("0"):
            return args[0]
        return self._term(op, args, "")

    def _term(self, op: str, args: tuple["Term", ...], text: str) -> "Term":
        key = (op, text, *(arg.index for arg in args))
        if key not in self.terms:
            if len(self.terms) >= _MOST_TERMS:
                self.refuse(f"the function does more than {_MOST_TERMS} operations")
            self.terms[key] = Term(self, len(self.terms), op, args, text)
        return self.terms[key]


def _ufunc(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Traced", *others: Any) -> Any:
        return self.__array_ufunc__(ufunc, "__call__", *((*others, self) if reflected else (self, *others)))

    return method


def _refusal(cause: str) -> Callable[..., Any]:
    return lambda self, *_: self.trace.refuse(cause)


class Traced:
    """Sends operators and numpy's functions to `arrays`, and refuses whatever needs a value."""

    trace: Trace

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        from .arrays import apply_ufunc

        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: tuple, options: dict[str, Any]) -> Any:
        from .arrays import apply_function

        return apply_function(function, args, options)

    def __bool__(self) -> bool:
        caller = Path(traceback.extract_stack(limit=2)[0].filename)
        self.trace.refuse(
            hints.BRANCH_IN_NUMPY if caller.is_relative_to(_LIBRARY_FOLDERS[1]) else hints.BRANCH
        )

    __add__, __radd__ = _ufunc(np.add), _ufunc(np.add, reflected=True)
    __sub__, __rsub__ = _ufunc(np.subtract), _ufunc(np.subtract, reflected=True)
    __mul__, __rmul__ = _ufunc(np.multiply), _ufunc(np.multiply, reflected=True)
    __truediv__, __rtruediv__ = _ufunc(np.divide), _ufunc(np.divide, reflected=True)
    __pow__, __rpow__ = _ufunc(np.power), _ufunc(np.power, reflected=True)
    __neg__, __pos__, __abs__ = _ufunc(np.negative), _ufunc(np.positive), _ufunc(np.absolute)
    __le__, __ge__ = _ufunc(np.less_equal), _ufunc(np.greater_equal)
    __lt__, __gt__ = _ufunc(np.less), _ufunc(np.greater)
    __and__ = __rand__ = _ufunc(np.bitwise_and)
    __or__ = __ror__ = __invert__ = _refusal(
        "| and ~ are not supported; for a <= 0 or b <= 0 write np.minimum(a, b) <= 0"
    )
    __xor__ = __rxor__ = _refusal("^ is not a power in Python; write **")
    __eq__ = __ne__ = __hash__ = _refusal(hints.EQUALITY)
    __float__ = __complex__ = _refusal(hints.FLOAT)
    __int__ = __index__ = _refusal(f"a state cannot be made an integer or stored as one: {hints.STAIRCASE}")
    __round__ = __floor__ = __ceil__ = __trunc__ = _refusal(hints.STAIRCASE)
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __divmod__ = _refusal(hints.STAIRCASE)

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __deepcopy__(self, memo: Any) -> "Traced":
        return self


class Term(Traced):
    """A real number that depends on the state."""

    shape, ndim, size = (), 0, 1

    def __init__(self, trace: Trace, index: int, op: str, args: tuple["Term", ...], text: str) -> None:
        self.trace, self.index, self.op, self.args, self.text = trace, index, op, args, text

    def is_number(self, text: str) -> bool:
        return self.op == "number" and self.text == text

    def __getattr__(self, name: str) -> Any:
        from .arrays import as_traced

        # On a plain array of objects, np.sin calls each entry's sin().
        if isinstance(vars(np).get(name), np.ufunc):
            return _ufunc(getattr(np, name)).__get__(self)
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(as_traced(self), name)  # item(), clip() and the rest of a numpy scalar

    def __repr__(self) -> str:
        return f"<traced {self.text or 'value'}>"


class Condition(Traced):
    """Every `left <= right` of `pairs` holds; `strict` if one was written with < or >."""

    def __init__(self, trace: Trace, pairs: list[tuple[Term, Term]], *, strict: bool = False) -> None:
        self.trace, self.pairs, self.strict = trace, pairs, strict

    def __repr__(self) -> str:
        return "<traced comparison>"
