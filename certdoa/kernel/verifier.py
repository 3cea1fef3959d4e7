"""The one routine that accepts a leaf, shared by `certify` and `check`."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from flint import ctx, fmpq

from ..model import limits
from ..model.errors import quoted
from ..model.problem import Problem
from . import fields
from .claim import membership
from .ellipsoid import Ellipsoid, Metric
from .exact import evaluate
from .interval import Box, NotProved, Undefined, ends
from .orbit import HalfSpace, Orbit
from .program import Enclosure
from .region import Region
from .system import Inequalities, System
from .tree import Atlas, cut_share, rank_of

RULE = "affine-1"
LEAST_PRECISION = 64
_MOST_CUT_SIDES = 8
_MOST_STAGES = 8  # kept at once, since each leaf may ask for a precision of its own
_LENGTHS = {
    "open": (1,),
    "skip": (1,),
    "in": (2, 3, 4),
    "out": (2, 3),
    "via": (3,),
    "trapped": (3,),
    "cut": (6,),
}


class Stage:
    """A problem and its region, compiled at the working precision."""

    def __init__(self, problem: Problem, region: Region, symbols: int, waive: bool = True) -> None:
        self.problem, self.region = problem, region
        self.system, self.metric = System(problem, symbols), Metric(region.P)
        self.ellipsoid = Ellipsoid(self.system, self.metric, region.equilibrium, region.level)
        self.assumed = Inequalities(self.system, problem.assumed) if problem.assumed else None
        given = [piece for constraint in membership(problem) for piece in constraint.pieces if waive]
        self._given = {index for index, piece in enumerate(self.system.safe.pieces) if piece in given}

    @cached_property
    def members(self) -> Inequalities:
        return Inequalities(self.system, membership(self.problem))

    def start(self, box: Box, cut: HalfSpace | None = None) -> Orbit:
        return Orbit(self.system, self.metric.frame, box, cut)

    def arrived(self, orbit: Orbit) -> bool:
        """True proves that the orbit's current set lies in V_0."""
        if self.assumed is None:
            return self.ellipsoid.contains(orbit)
        return self.assumed.hold(orbit) and self.system.safe.hold(orbit)

    def missed(self, orbit: Orbit) -> bool:
        """True proves that the orbit's current set lies outside V_0."""
        return self.ellipsoid.excludes(orbit) if self.assumed is None else self.assumed.violated(orbit)

    def follow(self, orbit: Orbit, last: int, done: Callable[[Orbit], bool]) -> None:
        """Proves that the claimed points of the orbit's box stay safe until `done`, by step `last`."""
        while not done(orbit):
            if orbit.step >= last:
                raise NotProved(f"the enclosure has not arrived after {last} steps")
            for index in self.system.safe.unproved(orbit, self._given if orbit.step == 0 else ()):
                raise NotProved(f"{self.system.safe.texts[index]} is not proved at step {orbit.step}")
            orbit.advance()

    def reach(self, orbit: Orbit, steps: int, goal: Callable[[Orbit], bool]) -> None:
        self.follow(orbit, steps, lambda orbit: orbit.step == steps and goal(orbit))

    def fails(self, orbit: Orbit, horizon: int | None) -> bool:
        """True proves every state of the current set unsafe, without an image, or too late for V_0."""
        try:
            if self.system.safe.violated(orbit) or (orbit.step == horizon and self.missed(orbit)):
                return True
            Enclosure(self.system.step, orbit)
        except Undefined:
            return True
        return False

    def skips(self, box: Box) -> bool:
        """True proves that no point of `box` is claimed."""
        try:
            if self.members.violated(self.start(box)):
                return True
            return any(high < 0 for _, high in evaluate(self.problem.graph, self.members.pieces, box))
        except Undefined:
            return True


class Verifier:
    """Accepts leaves of one claim: membership in V_horizon, or in the whole domain if `horizon` is None.

    With `waive`, an inside leaf speaks only of its claimed points; without, of its whole box.
    """

    def __init__(
        self, problem: Problem, region: Region, horizon: int | None, symbols: int, waive: bool = True
    ) -> None:
        self.problem, self.region, self.horizon, self.symbols = problem, region, horizon, symbols
        self.waive = waive
        self.atlas: Atlas | None = None
        self.traps: list[Region] = []
        self._stages: dict[tuple[int, int], Stage] = {}

    def add_trap(self, record: Any) -> None:
        """Proves that the orbits in another ellipsoid converge to a point outside V_0, so never enter V_0."""
        trap = Region(self.problem, record, trap=True)
        with ctx.workprec(LEAST_PRECISION):
            if not (trap.settles and self.stage().missed(self.stage().start(trap.equilibrium))):
                raise NotProved("a trap's fixed point is not proved to stay put outside the initial region")
        self.traps.append(trap)

    def stage(self, symbols: int | None = None) -> Stage:
        key = ctx.prec, self.symbols if symbols is None else symbols
        if key not in self._stages:
            if len(self._stages) >= _MOST_STAGES:
                self._stages.popitem()
            self._stages[key] = Stage(self.problem, self.region, key[1], self.waive)
        return self._stages[key]

    def shares(self, entry: Sequence[Any]) -> tuple[fmpq, fmpq]:
        """Checks a leaf's form, and bounds from below the shares of its box that it states in and out."""
        kind, last = entry[0], limits.STEPS if self.horizon is None else self.horizon
        if len(entry) not in _LENGTHS.get(kind, ()):
            raise NotProved(f"{quoted(entry)} is not a leaf")
        if kind == "cut":
            inner, outer = self._halves(entry)
            return (cut_share(inner) if inner else fmpq(0)), (cut_share(outer) if outer else fmpq(0))
        if len(entry) > 1:
            fields.integer(entry[1], "the step of a leaf", 0, last if kind == "in" else limits.STEPS)
        if kind == "trapped":
            fields.integer(entry[2], "the number of a trap", 0, len(self.traps) - 1)
        elif kind == "via":
            if rank_of(entry) and (self.atlas is None or self.horizon is not None):
                raise NotProved("a via leaf needs an atlas, and a claim about the whole domain")
        elif len(entry) > 2:
            fields.integer(entry[2], "the precision of a leaf", LEAST_PRECISION, limits.PRECISION)
            for symbols in entry[3:]:
                fields.integer(symbols, "the symbols of a leaf", 0, limits.SYMBOLS)
        return fmpq(int(kind in ("in", "via"))), fmpq(int(kind in ("out", "trapped")))

    def accept(self, box: Box, entry: Sequence[Any]) -> None:
        """Proves what the leaf `entry` states about `box`. A via leaf relies on the atlas's lower ranks."""
        self.shares(entry)
        kind = entry[0]
        precision, *symbols = (kind in ("in", "out") and entry[2:]) or [LEAST_PRECISION]
        with ctx.workprec(precision):
            stage = self.stage(*symbols)
            if kind == "in":
                stage.reach(stage.start(box), entry[1], stage.arrived)
            elif kind == "via":
                stage.reach(stage.start(box), entry[1], lambda orbit: self._covered(orbit, entry[2]))
            elif kind == "out":
                self._outside(stage.start(box), entry[1], lambda orbit: stage.fails(orbit, self.horizon))
            elif kind == "trapped":
                self._outside(stage.start(box), entry[1], self.traps[entry[2]].ellipsoid.contains)
            elif kind == "cut":
                inner, outer = self._halves(entry)
                if inner:
                    stage.reach(stage.start(box, inner), entry[3], stage.arrived)
                if outer:
                    self._outside(stage.start(box, outer), entry[5], lambda o: stage.fails(o, self.horizon))
            elif kind == "skip" and not stage.skips(box):
                raise NotProved("the box is not proved to miss the claimed set")

    def _outside(self, orbit: Orbit, steps: int, lost: Callable[[Orbit], bool]) -> None:
        while orbit.step < steps:
            orbit.advance()
        if not lost(orbit):
            raise NotProved(f"the box is not proved to be lost at step {steps}")

    def _covered(self, orbit: Orbit, rank: int) -> bool:
        return self.atlas is not None and self.atlas.covers([ends(side) for side in orbit.ranges], rank)

    def _halves(self, entry: Sequence[Any]) -> tuple[HalfSpace | None, HalfSpace | None]:
        """["cut", normal, below, steps, above, step]: normal . t <= below is in, and >= above is out."""
        _, normal, below, steps, above, step = entry
        size = 1 << 40
        for component in fields.items(normal, "the normal of a cut", len(self.problem.states)):
            fields.integer(component, "the normal of a cut", -size, size)
        if not 0 < sum(component != 0 for component in normal) <= _MOST_CUT_SIDES:
            raise NotProved(f"the normal of a cut must have 1 to {_MOST_CUT_SIDES} non-zero entries")
        inner = outer = None
        if (below, steps) != (None, None):
            fields.integer(
                steps, "the step of a cut", 0, limits.STEPS if self.horizon is None else self.horizon
            )
            inner = HalfSpace(normal, fmpq(fields.integer(below, "the offset of a cut", -8 * size, 8 * size)))
        if (above, step) != (None, None):
            fields.integer(step, "the step of a cut", 0, limits.STEPS)
            offset = fields.integer(above, "the offset of a cut", -8 * size, 8 * size)
            outer = HalfSpace([-component for component in normal], fmpq(-offset))
        return inner, outer
