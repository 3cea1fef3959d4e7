"""`grow`: scale a box about its centre as far as it can be certified."""

import os
from concurrent.futures import Executor
from typing import Any

from ..clock import Progress
from ..kernel.claim import claimed_box
from ..model.numbers import format_number, to_fraction
from ..report import statements as say
from ..report.summary import Summary
from ..search.claims import make_verifier
from ..search.scaling import Scaling
from .arguments import (
    DEFAULT_TIMEOUT,
    BoxLike,
    ProblemLike,
    as_horizon,
    as_problem,
    as_tolerance,
    make_workers,
    start_clock,
)
from .certificate import Certificate
from .certifying import Witness
from .result import DONE, REFUTED, UNDECIDED, Result


class GrowResult(Result):
    """`scale` is (low, high): the box scaled by `low` is certified, and scaled by `high` it holds `witness`.
    Either is None if it was not found. `certificate` proves both; `problem` has the certified box."""

    def __init__(self, found: Scaling, seconds: float) -> None:
        self._verifier, self._stopped = (found.proof or found).verifier, found.stopped
        self.problem, self.reached, self.seconds = self._verifier.problem, found.reached, seconds
        self.certificate, self._witness = Certificate(found.document()), found.witness
        self._texts = [None if end is None else format_number(end) for end in (found.low, found.high)]
        self.scale = tuple(None if end is None else to_fraction(end) for end in (found.low, found.high))
        self.witness = Witness.from_dict(found.witness) if found.witness else None
        self.leaves = found.proof.leaf_count() if found.proof else 0

    @property
    def exit_code(self) -> int:
        return DONE if self.reached else REFUTED if self.scale[1] == 0 else UNDECIDED

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate."""
        self.certificate.save(path)

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = {"scale": self._texts, "reached": self.reached, "witness": self._witness}
        fields["box"] = self.certificate.document["claim"]["box"] if self._texts[0] else None
        fields |= {"leaves": self.leaves, "seconds": self.seconds}
        return fields | say.basis_fields(self.problem, self._verifier.region)

    def summary(self) -> Summary:
        (low, high), region = self._texts, self._verifier.region
        target = say.target_text(region, self._verifier.horizon)
        headline = f"Scaled by {low}, the box is certified in {target}" if low else "No scaling is certified"
        headline += f"; scaled by {high}, it is refuted." if high else "; no scaling was refuted."
        rows = [("certified", say.set_text(self.problem))] if low else []
        rows += say.witness_rows(self._witness) if self._witness else []
        if self.problem.box_where:
            rows.append(("note", "Only the box's sides are scaled; its inequalities stay as they are."))
        if self.exit_code == REFUTED:
            rows.append(("to try", "The centre of the box is outside. Centre it nearer the equilibrium."))
        elif not self.reached:
            hint = "raise --timeout or --tol" if self._stopped else "more time would not help"
            rows.append(("to try", f"The tolerance was not reached; {hint}."))
        effort = f"{say.counted(self.leaves, 'leaf', 'leaves')} accepted in Arb, {self.seconds:.2f} s"
        return Summary(headline, [*rows, *say.basis_rows(self.problem, region), ("proof", effort)])


def grow(
    problem: ProblemLike,
    box: BoxLike = None,
    *,
    steps: int | None = None,
    tol: float = 0.01,
    timeout: float | None = DEFAULT_TIMEOUT,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> GrowResult:
    """Bracket, to a ratio of 1 + tol, the largest scaling of the box in the safe domain (or V_steps)."""
    clock, workers = start_clock(timeout, progress), make_workers(jobs, executor)
    problem, horizon, tol = as_problem(problem, box), as_horizon(steps), as_tolerance(tol)
    claimed_box(problem)
    with workers:
        found = Scaling(make_verifier(problem, horizon), tol, clock, workers)
        found.run()
    return GrowResult(found, clock.elapsed)
