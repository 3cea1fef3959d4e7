"""`bound`: enclose the maximum of v_k over a box. `estimate`: v_k at many points, in floats."""

from concurrent.futures import Executor
from fractions import Fraction
from typing import Any

import numpy as np
from flint import ctx
from numpy.typing import ArrayLike, NDArray

from ..clock import Progress
from ..kernel.claim import claimed_box
from ..kernel.verifier import LEAST_PRECISION
from ..model import limits
from ..model.errors import InputError
from ..model.numbers import format_number
from ..report import statements as say
from ..report.summary import Summary
from ..search.claims import make_verifier
from ..search.maximum import Maximum
from ..search.simulate import Simulator
from .arguments import (
    DEFAULT_TIMEOUT,
    BoxLike,
    ProblemLike,
    as_problem,
    as_tolerance,
    make_workers,
    start_clock,
    whole_number,
)
from .result import DONE, UNDECIDED, Result

_POINTS_AT_ONCE = 1 << 14


class BoundResult(Result):
    """The maximum of v_k over the box lies in [lower, upper]; None stands for no bound on that side.
    v_k is at least `lower` at `point`. `reached` says whether the gap is within the tolerance."""

    def __init__(self, found: Maximum, seconds: float) -> None:
        self._verifier, self._undefined = found.verifier, found.undefined
        self.problem, self.steps = found.verifier.problem, found.steps
        self.reached, self.cells, self.seconds = found.reached, found.cells, seconds
        digits = max(12, 5 + len(str((1 + abs(found.lower or 0) / found.tolerance).ceil())))
        self._ends = [
            None if end is None else say.rounded(end, direction, min(digits, 400))
            for end, direction in ((found.lower, -1), (found.upper, 1))
        ]
        self.lower, self.upper = (None if end is None else Fraction(end) for end in self._ends)
        self._point = dict(zip(self.problem.states, map(format_number, found.point or ())))
        self.point = {state: Fraction(x) for state, x in self._point.items()} or None

    @property
    def exit_code(self) -> int:
        return DONE if self.reached else UNDECIDED

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = {"lower": self._ends[0], "upper": self._ends[1], "steps": self.steps}
        fields |= {"reached": self.reached, "point": self._point or None, "undefined": self._undefined}
        fields |= {"cells": self.cells, "seconds": self.seconds}
        return fields | say.basis_fields(self.problem, self._verifier.region)

    def summary(self) -> Summary:
        name, (lower, upper) = f"v_{self.steps}", self._ends
        claimed = say.claimed_text(self.problem)
        headline = f"The maximum of {name} over {claimed} lies in [{lower or '-inf'}, {upper or 'inf'}]."
        rows = [("box", say.set_text(self.problem))]
        if self._undefined:
            rows.append(("no bound", f"from {say.point_text(self._point)}, {self._undefined}"))
        elif self._point:
            rows.append(("worst point", say.point_text(self._point)))
        if self.upper is not None and self.upper <= 1:
            rows.append(("so", f"{claimed} lies in V_{self.steps}"))
        elif self._undefined or (self.lower is not None and self.lower > 1):
            rows.append(("so", f"the box does not lie in V_{self.steps}"))
        if not (self.reached or self._undefined):
            rows.append(("to try", "The tolerance was not reached: raise --timeout or --tol."))
        effort = f"{say.counted(self.cells, 'cell')} enclosed in Arb, {self.seconds:.2f} s"
        return Summary(
            headline, [*rows, *say.basis_rows(self.problem, self._verifier.region), ("proof", effort)]
        )


def bound(
    problem: ProblemLike,
    box: BoxLike = None,
    *,
    steps: int,
    tol: float = 1e-4,
    timeout: float | None = DEFAULT_TIMEOUT,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> BoundResult:
    """Enclose the maximum of v_steps over the box, and over all disturbances, to within `tol`."""
    clock, workers = start_clock(timeout, progress), make_workers(jobs, executor)
    problem, tol = as_problem(problem, box), as_tolerance(tol)
    claimed_box(problem)
    verifier = make_verifier(problem, whole_number(steps, "steps", 0, limits.STEPS))
    with workers:
        found = Maximum(verifier, tol, clock, workers)
        found.run()
    return BoundResult(found, clock.elapsed)


def estimate(problem: ProblemLike, points: ArrayLike, *, steps: int) -> NDArray[np.float64]:
    """The paper's Algorithm 1: v_steps at each point, in floating point. This is an estimate, not a proof.

    The last axis of `points` holds the states. A value of at most 1 suggests that the point is in V_steps;
    inf means that its orbit overflows or is undefined. Disturbances are held at mid-range.
    """
    problem = as_problem(problem)
    steps, n = whole_number(steps, "steps", 0, limits.STEPS), len(problem.states)
    array = as_points(points, problem.states)
    with ctx.workprec(LEAST_PRECISION):
        simulator = Simulator(make_verifier(problem, steps).stage())
    columns = array.reshape(-1, n).T
    values = np.empty(columns.shape[1])
    with np.errstate(all="ignore"):
        for start in range(0, len(values), _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            values[part] = simulator.values(columns[:, part], steps)
    return values.reshape(array.shape[:-1])


def as_points(points: ArrayLike, states: tuple[str, ...]) -> NDArray[np.float64]:
    """An array whose last axis holds the states. With one state, that axis may be left out."""
    try:
        array = np.asarray(points, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected an array of numbers ({error})", "points") from None
    if len(states) == 1 and (array.ndim < 2 or array.shape[-1] != 1):
        array = array[..., None]
    if array.shape[-1:] != (len(states),):
        raise InputError(
            f"the last axis must hold {', '.join(states)}, but the shape is {array.shape}", "points"
        )
    return array
