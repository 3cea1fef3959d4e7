"""Witnesses: one exact point, with its disturbances, followed until it is proved to be outside."""

from collections import deque
from collections.abc import Iterator, Sequence
from operator import indexOf
from typing import Any

from flint import ctx, fmpq

from ..model import limits
from ..model.errors import quoted
from ..model.graph import Form
from ..model.problem import Problem
from . import fields
from .claim import claimed_box, membership
from .exact import evaluate
from .interval import Box, NotProved, Undefined
from .verifier import LEAST_PRECISION, Verifier

_KEYS = ("point", "step", "kind", "reason", "precision")


def read_point(problem: Problem, witness: Any) -> list[fmpq]:
    fields.record(witness, "the witness", _KEYS, ("disturbances", "constraint"))
    point = fields.record(witness["point"], "the witness's point", problem.states)
    return [fields.number(point[state], f"the witness's {state}") for state in problem.states]


def require_claimed(problem: Problem, point: Sequence[fmpq]) -> None:
    """Proves that `point` lies in the problem's [box], `where` included."""
    with ctx.workprec(1024):
        slacks = evaluate(problem.graph, [c.slack for c in membership(problem)], [(x, x) for x in point])
    inside = all(low <= x <= high for x, (low, high) in zip(point, claimed_box(problem)))
    if not (inside and all(low >= 0 for low, _ in slacks)):
        raise NotProved("the witness is not proved to lie in the claimed box")


def accept_witness(verifier: Verifier, witness: Any) -> None:
    """Proves that the witness's point is outside V_horizon, or outside the domain, for the stated reason."""
    problem = verifier.problem
    point = read_point(problem, witness)
    step = fields.integer(witness["step"], "the witness's step", 0, limits.STEPS)
    precision = fields.integer(
        witness["precision"], "the witness's precision", LEAST_PRECISION, limits.PRECISION
    )
    # The last disturbance acts at `step` itself, where it can only make the map undefined.
    sequence = [
        [
            fields.number(fields.record(entry, "a disturbance", problem.disturbances)[w], w)
            for w in problem.disturbances
        ]
        for entry in fields.items(
            witness.get("disturbances", [{}] * (step + 1)), "the disturbances", step + 1
        )
    ]
    with ctx.workprec(precision):
        found = fate(verifier, point, sequence, witness["kind"])
    if found != {key: witness[key] for key in ("reason", "constraint") if key in witness}:
        raise NotProved(f"the witness fails for another reason than it states: {found['reason']}")


def fate(
    verifier: Verifier, point: Sequence[fmpq], sequence: Sequence[Sequence[fmpq]], kind: Any
) -> dict[str, str]:
    """Proves that the orbit fails in the way `kind` names at step len(sequence) - 1, and says how."""
    problem, step = verifier.problem, len(sequence) - 1
    graph = problem.graph
    allowed = [
        (_value(problem, low)[1], _value(problem, high)[0]) for low, high in problem.disturbance_bounds
    ]
    if not all(low <= w <= high for values in sequence for w, (low, high) in zip(values, allowed)):
        raise NotProved("a disturbance of the witness is not proved to lie in its range")
    (state,) = deque(_orbit(problem, point, sequence[:-1]), maxlen=1)
    if kind == "unsafe":
        for constraint in problem.safe:
            try:
                if evaluate(graph, [constraint.slack], state)[0][1] < 0:
                    return {
                        "reason": f"{constraint.text} fails at step {step}",
                        "constraint": constraint.text,
                    }
            except Undefined:
                return {
                    "reason": f"{constraint.text} is undefined at step {step}",
                    "constraint": constraint.text,
                }
            except NotProved:
                continue
    elif kind == "undefined":
        try:
            evaluate(graph, problem.next, [*state, *((w, w) for w in sequence[-1])])
        except Undefined as cause:
            return {"reason": f"the map is undefined at step {step}: {cause}"}
    else:
        stage = verifier.stage()
        if kind == "late" and step == verifier.horizon and stage.missed(stage.start(state)):
            return {"reason": f"the orbit is outside the initial region at step {step}"}
        exact = all(low == high for low, high in state)
        if kind == "cycle" and exact and stage.missed(stage.start(state)):
            earlier = indexOf(_orbit(problem, point, sequence[:-1]), state)
            if earlier < step:
                reason = f"the state at step {step} is that of step {earlier}, so the orbit never converges"
                return {"reason": reason}
        if kind == "trapped" and any(trap.ellipsoid.contains(stage.start(state)) for trap in verifier.traps):
            return {"reason": f"from step {step} the orbit converges to another fixed point"}
    raise NotProved(f"the witness is not proved to be {quoted(kind)} at step {step}")


def _orbit(problem: Problem, point: Sequence[fmpq], sequence: Sequence[Sequence[fmpq]]) -> Iterator[Box]:
    """One state at a time: a long orbit at high precision would not fit in memory."""
    state = [(x, x) for x in point]
    yield state
    for values in sequence:
        state = evaluate(problem.graph, problem.next, [*state, *((w, w) for w in values)])
        yield state


def _value(problem: Problem, bound: Form | None) -> tuple[fmpq, fmpq]:
    assert bound is not None
    return evaluate(problem.graph, [bound])[0]
