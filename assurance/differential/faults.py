"""Unsound changes to certdoa, to show that the campaign would notice one.

The search and `check` share each of them, so only the oracle can object.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any
from unittest import mock

import numpy as np
from flint import arb, fmpq

from certdoa.kernel import witness
from certdoa.kernel.ellipsoid import Ellipsoid
from certdoa.kernel.primitives import Primitive
from certdoa.kernel.program import Enclosure
from certdoa.kernel.system import Inequalities
from certdoa.model.parser import FUNCTIONS
from certdoa.search import counterexample
from certdoa.search.paving_cells import Cells

_line, _span, _unproved = Primitive.line, Ellipsoid.span, Inequalities.unproved
_classify, _fate = Cells.classify, witness.fate


def _line_without_error(self: Primitive, low: arb, high: arb) -> tuple[arb, arb, arb]:
    slope, offset, image = _line(self, low, high)
    return slope, offset.mid(), image


def _contains_too_much(self: Ellipsoid, orbit: Any) -> bool:
    level = self.level * fmpq(101, 100)
    return bool(self.upper_value(orbit, level) <= level)


def _narrow_span(self: Ellipsoid, linear: Any) -> Any:
    spans = _span(self, linear)
    for row in range(spans.nrows()):
        spans[row, 0] = arb(spans[row, 0].mid(), spans[row, 0].rad() / 2)
    return spans


def _unproved_at_first(self: Inequalities, states: Any, waived: Any = ()) -> Iterator[int]:
    return iter(()) if getattr(states, "step", 0) else _unproved(self, states, waived)


def _unknown_as_inside(self: Cells, points: Any) -> np.ndarray:
    return np.where(_classify(self, points) < 0, -1, 1)


@contextmanager
def _near_misses_as_witnesses() -> Iterator[None]:
    def fate(*args: Any) -> dict[str, str]:
        return {"reason": "it comes close"} if args[-1] == "unsafe" else _fate(*args)

    with (
        mock.patch.multiple(counterexample, fate=fate, _SUSPECT=0.99),
        mock.patch.object(witness, "fate", fate),
    ):
        yield


FAULTS: dict[str, Callable[[], AbstractContextManager]] = {
    "line": lambda: mock.patch.object(Primitive, "line", _line_without_error),
    "product": lambda: mock.patch.object(Enclosure, "_remainder", lambda *_: arb(0)),
    "arrival": lambda: mock.patch.object(Ellipsoid, "contains", _contains_too_much),
    "region": lambda: mock.patch.object(Ellipsoid, "span", _narrow_span),
    "safety": lambda: mock.patch.object(Inequalities, "unproved", _unproved_at_first),
    "witness": _near_misses_as_witnesses,
    "cells": lambda: mock.patch.object(Cells, "classify", _unknown_as_inside),
    "parser": lambda: mock.patch.dict(FUNCTIONS, atan=FUNCTIONS["tanh"], tanh=FUNCTIONS["atan"]),
}
