"""`certify`: decide whether a box lies in the safe domain of attraction, or in V_k."""

import os
from concurrent.futures import Executor
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from flint import fmpq

from ..clock import Progress
from ..kernel.claim import claimed_box
from ..kernel.interval import Box
from ..kernel.verifier import Verifier
from ..model.numbers import round_decimal, to_fraction
from ..model.problem import Problem, box_table
from ..report import statements as say
from ..report.summary import Summary
from ..search.branch import Search
from ..search.claims import make_verifier
from .arguments import (
    DEFAULT_TIMEOUT,
    BoxLike,
    ProblemLike,
    as_horizon,
    as_problem,
    make_workers,
    start_clock,
)
from .certificate import Certificate
from .result import VERDICT_CODES, Result
from .resuming import resumed_search


@dataclass(frozen=True)
class Witness:
    """An exact point that is proved to fail at `step`, under `disturbances` (one entry for each step)."""

    point: dict[str, Fraction]
    step: int
    reason: str
    constraint: str | None = None
    disturbances: list[dict[str, Fraction]] | None = None

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Witness":
        def exact(values: dict[str, str]) -> dict[str, Fraction]:
            return {name: Fraction(value) for name, value in values.items()}

        sequence = list(map(exact, record.get("disturbances", []))) or None
        return cls(
            exact(record["point"]), record["step"], record["reason"], record.get("constraint"), sequence
        )


@dataclass(frozen=True, repr=False)
class CertifyResult(Result):
    """`verdict` is "certified", "refuted" (see `witness`) or "undecided" (see `proved`, `remaining` and
    `advice`). `certificate` holds the proof of whichever it is."""

    verdict: str
    leaves: int
    seconds: float
    certificate: Certificate
    witness: Witness | None
    proved: Fraction  # the share of the box that needs no more work
    advice: str | None
    _remaining: Box | None = field(compare=False)
    _verifier: Verifier = field(compare=False)

    @property
    def problem(self) -> Problem:
        return self._verifier.problem

    @property
    def remaining(self) -> dict[str, tuple[Fraction, Fraction]] | None:
        """A box around the part that is still undecided."""
        sides = zip(self.problem.states, self._remaining or ())
        return {state: (to_fraction(low), to_fraction(high)) for state, (low, high) in sides} or None

    @property
    def exit_code(self) -> int:
        return VERDICT_CODES[self.verdict]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate."""
        self.certificate.save(path)

    def to_dict(self) -> dict[str, Any]:
        document = self.certificate.document
        fields = {"verdict": self.verdict, "leaves": self.leaves, "seconds": self.seconds}
        fields |= {"claim": document["claim"], "statement": self.summary().headline}
        if self.witness:
            fields["witness"] = document["witness"]
        if self._remaining:
            fields["proved"] = say.rounded(self._proved(), -1)
            fields |= {"remaining": box_table(self.problem.states, self._remaining), "advice": self.advice}
        return fields | say.basis_fields(self.problem, self._verifier.region)

    def summary(self) -> Summary:
        problem, region, horizon = self.problem, self._verifier.region, self._verifier.horizon
        target, rows = say.target_text(region, horizon), [("box", say.set_text(problem))]
        effort = f"{say.counted(self.leaves, 'leaf', 'leaves')} accepted in Arb, {self.seconds:.2f} s"
        if self.witness:
            headline = f"Refuted: the box does not lie in {target}."
            rows += say.witness_rows(self.certificate.document["witness"])
            effort = f"the witness followed in Arb, {self.seconds:.2f} s"
        elif self._remaining:
            headline = f"Undecided: {say.percent(self._proved())} of the box is proved to lie in {target}."
            rows += [("the rest", "lies within " + say.box_text(problem.states, self._remaining))]
            rows += [("to try", self.advice or "")]
        else:
            promise = say.promise_text(problem, region, horizon)
            headline = f"Certified: {say.claimed_text(self.problem)} lies in {target}. "
            headline += f"Every orbit from it {promise}."
        return Summary(headline, [*rows, *say.basis_rows(problem, region), ("proof", effort)])

    def _proved(self) -> fmpq:
        return fmpq(self.proved.numerator, self.proved.denominator)


def certify(
    problem: ProblemLike,
    box: BoxLike = None,
    *,
    steps: int | None = None,
    timeout: float | None = DEFAULT_TIMEOUT,
    jobs: int | None = None,
    executor: Executor | None = None,
    resume: object = None,
    progress: Progress | None = None,
) -> CertifyResult:
    """Decide whether the box lies in the safe domain of attraction, or with `steps` in V_steps.

    `box` replaces the entries of the problem's [box] that it names. `resume` continues from an earlier
    certificate for the same claim. The time limit, or Ctrl-C, gives "undecided" and keeps what was proved.
    """
    clock, workers = start_clock(timeout, progress), make_workers(jobs, executor)
    problem, horizon = as_problem(problem, box), as_horizon(steps)
    claimed_box(problem)  # A missing side is reported before the region is worked on.
    with workers:
        if resume is None:
            search = Search(make_verifier(problem, horizon), clock, workers)
        else:
            search = resumed_search(resume, problem, horizon, clock, workers)
        search.run()
    verifier = search.verifier
    document, unproved = search.document(), [] if search.witness else search.root.open_leaves()
    return CertifyResult(
        verdict=document["verdict"],
        leaves=search.leaf_count(),
        seconds=clock.elapsed,
        certificate=Certificate(document),
        witness=Witness.from_dict(search.witness) if search.witness else None,
        proved=Fraction(0) if search.witness else 1 - to_fraction(sum((n.share for n in unproved), fmpq(0))),
        advice=_advice(search) if unproved else None,
        _remaining=_around([node.box for node in unproved], search.root.box) if unproved else None,
        _verifier=verifier,
    )


def _around(boxes: list[Box], root: Box) -> Box:
    """A box within `root`, with few digits, that holds all of `boxes`."""
    hull = []
    for (least, most), sides in zip(root, zip(*boxes)):
        low, high = min(side[0] for side in sides), max(side[1] for side in sides)
        digits = 4 + (int(max(-low, high) / (high - low)).bit_length() * 3 // 10 if low < high else 0)
        hull.append((max(least, round_decimal(low, digits, -1)), min(most, round_decimal(high, digits, 1))))
    return hull


def _advice(search: Search) -> str:
    hints, hunter = [], search.hunter
    if hunter and hunter.diverging:
        hints.append("Some sampled orbits overflow. Bound the states in [safe], so that they can be refuted.")
    elif hunter and hunter.stragglers:
        hints.append(
            "Some sampled orbits stay safe but never near the equilibrium, so the box is probably too large."
        )
    if search.stopped == "size":
        hints.append("The search ran out of room for cells, so more time would not help.")
    elif search.stopped:
        cause = "The time limit was reached" if search.stopped == "time" else "The run was interrupted"
        hints.append(f"{cause}: save the certificate (-o) and continue with --resume, or raise --timeout.")
    else:
        hints.append(f"More time would not help: {search.failure or 'the cells there cannot be split'}.")
    hints.append("A smaller box is easier, above all if this one touches the edge of the domain; see grow.")
    return " ".join(hints)
