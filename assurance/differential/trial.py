"""One random system, put to certdoa's public functions, with each answer judged by the oracle."""

import copy
import itertools
import signal
import time
import traceback
from collections.abc import Callable
from fractions import Fraction
from random import Random
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

import certdoa
from certdoa.engine import native

from .boxes import Box, boundary, random_box, short, surface, worst_point
from .generator import random_system
from .oracle import TIE, Oracle
from .outcomes import Outcome
from .trees import Undefined, exact

TIME_LIMIT = 0.3
GRACE = 3.0  # seconds of CPU by which a call may pass its time limit
_HANG = 60  # seconds of CPU for one system
_CPU_TIME = SimpleNamespace(monotonic=time.process_time)
_GAPS = (0.3, 0.1, 0.1, 0.03, 0.03, 0.01, 0.001, 0.0001)


class _Hang(BaseException):
    """Not an Exception, so that no handler in certdoa can swallow it."""


def _raise_hang(*_: object) -> None:
    raise _Hang(f"no answer in {_HANG} s of CPU")


def run_trial(
    seed: int, index: int, timeout: float = TIME_LIMIT, also: str | None = None, grace: float = GRACE
) -> Outcome:
    """`also` names the command to run after `certify`, or is "" for none, in place of a random one."""
    native.entry()  # The first use compiles it, which no system should be charged for.
    outcome, start = Outcome(index), time.process_time()
    handler = signal.signal(signal.SIGPROF, _raise_hang)
    signal.setitimer(signal.ITIMER_PROF, _HANG)
    try:
        # Limits count CPU time, so that the verdicts do not depend on what else the machine is doing.
        with mock.patch("certdoa.clock.time", _CPU_TIME):
            Trial(seed, outcome, timeout, grace).run(also)
    except (Exception, _Hang):
        outcome.faults.append(traceback.format_exc(limit=-6))
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
    outcome.seconds = time.process_time() - start
    return outcome


class Trial:
    def __init__(self, seed: int, outcome: Outcome, timeout: float, grace: float) -> None:
        self.outcome, self.random = outcome, Random(f"{seed}/{outcome.index}")
        self.timeout, self.grace = timeout, grace
        while True:
            try:
                with np.errstate(all="ignore"):
                    self.system = random_system(self.random)
                    self.oracle = Oracle(self.system, np.random.default_rng(self.random.getrandbits(64)))
                break
            except Undefined:
                continue
        self.states, self.tables = self.system.states, self.system.tables()
        self.horizon = self.random.choice((0, 1, 2, 3, 5, 8, 15)) if self.random.random() < 0.3 else None
        outcome.primitives, outcome.features = self.system.primitives(), self.system.features
        outcome.features.add("whole domain" if self.horizon is None else "with steps")
        outcome.tables, outcome.steps = self.tables, self.horizon

    def expect(self, holds: Any, check: str, detail: object = "") -> None:
        self.outcome.checks[check] += 1
        if not holds:
            self.outcome.faults.append(f"{check}: {detail}")

    def timed(self, command: Callable, *args: Any, timeout: float, **options: Any) -> Any:
        start = time.process_time()
        result = command(self.problem, *args, timeout=timeout, jobs=1, **options)
        overrun = time.process_time() - start - timeout
        if overrun > self.grace:  # V_K depends on V_0, so no time limit cuts the proof of V_0 short.
            start = time.process_time()
            certdoa.initial_region(self.problem)
            overrun -= time.process_time() - start
        self.outcome.overrun = max(self.outcome.overrun, overrun)
        self.expect(overrun <= self.grace, "call keeps its time limit", (command.__name__, overrun))
        return result

    def run(self, also: str | None) -> None:
        drawn = self.random.choices(("", "bound", "pave", "grow"), (85, 9, 4, 2))[0]
        try:
            self.decide()
        except certdoa.InputError as error:
            # The text is always well formed. Only the initial region may be beyond certdoa.
            self.outcome.verdict, self.outcome.cause = "refused", str(error)
            self.expect(str(error).startswith(("[region]", "[equilibrium]")), "refusal is of V_0", error)
            return
        self.judge_certify()
        self.stretch()
        if command := drawn if also is None else also:
            getattr(self, command)()

    def decide(self) -> None:
        if self.horizon is not None or not self.system.settles:
            region = certdoa.initial_region(certdoa.Problem(self.tables))
            assert region.P and region.c
            self.oracle.adopt_region(region.P, region.c)
        with np.errstate(all="ignore"):
            self.place()
        self.outcome.tables = self.tables | {"box": self.box.table(self.states)}
        self.problem = certdoa.Problem(self.outcome.tables)
        self.result = self.timed(certdoa.certify, steps=self.horizon, timeout=self.timeout)
        self.outcome.verdict = self.result.verdict

    def place(self) -> None:
        """Scale a random box to just inside or just outside the simulated boundary."""
        random = self.random
        gap, cut = random.choice(_GAPS) * random.choice((-1, -1, -1, 1, 1)), random.random() < 0.15
        self.edge, self.direction = 1.0, np.zeros(len(self.states))
        for _ in range(4):
            self.unit = random_box(self.oracle, random, cut)
            if found := boundary(self.oracle, self.unit, self.horizon, abs(gap) < 0.02):
                (self.edge, self.direction), self.outcome.gap = found, gap
                break
        self.outcome.features |= {"where in [box]"} if cut else set()
        self.box = self.unit.scaled(short(self.edge * (1 + gap), 6))
        self.hint = self.direction / (1 + gap)

    def judge_certify(self) -> None:
        result = self.result
        self.replay(result, result.verdict)
        self.judge_region()
        if result.witness:
            self.judge_witness(result.witness, self.box)
        elif result.verdict == "certified":
            self.judge_box(self.box, self.hint)
        else:
            self.outcome.cause = f"{float(result.proved):.1%} proved. {result.advice}"
            if not self.box.where:  # Otherwise the cells do not classify points.
                self.judge_cells(certdoa.cells_of(result), self.box)

    def replay(self, result: Any, verdict: str | None) -> None:
        """Also reads V_0 from the certificate, and prints the result both ways."""
        certificate = certdoa.Certificate.from_json(result.certificate.to_json())
        checked = certdoa.check(certificate, self.problem, jobs=1)
        agreed = checked.valid and verdict in (None, checked.verdict)
        self.expect(agreed, "certificate checks after a JSON round trip", checked.reason)
        for printable in (result, checked):
            str(printable), printable.to_dict()
        self.oracle.adopt_region(*(certificate.document["region"][key] for key in ("P", "level")))

    @np.errstate(all="ignore")
    def judge_region(self) -> None:
        oracle, scales = self.oracle, self.system.scales
        sphere = oracle.random.normal(size=(len(scales), 200))
        sphere *= (1 - 1e-9) / np.linalg.norm(sphere, axis=0)
        sphere[:, 100:] *= oracle.random.random(100)
        factor = np.linalg.cholesky(oracle.shape * np.outer(scales, scales)).T
        points = oracle.centre[:, None] + scales[:, None] * np.linalg.solve(factor, sphere)
        orbits = oracle.follow(points, 1)
        point = list(map(Fraction, points[:, (worst := int(orbits.values.argmax()))]))
        value = oracle.value(point, oracle.sequence(orbits, worst), 1)
        self.expect(value <= 1 + TIE or oracle.value(point, [], 0) > 1, "V_0 is safe and invariant", point)
        if self.system.settles:
            orbits = oracle.follow(points[:, ::8], None)
            point = list(map(Fraction, points[:, 8 * (worst := int(orbits.values.argmax()))]))
            arrives = orbits.values[worst] <= 1
            arrives = arrives or oracle.value(point, oracle.sequence(orbits, worst), None) <= 1 + TIE
            self.expect(arrives or oracle.value(point, [], 0) > 1, "orbits from V_0 converge", point)

    def judge_witness(self, witness: Any, box: Box) -> None:
        point = [witness.point[state] for state in self.states]
        ranges = self.system.disturbances
        sequence = [[entry[key] for key in ranges] for entry in witness.disturbances or []]
        allowed = all(
            Fraction(low) <= w <= Fraction(high)
            for entry in sequence
            for w, (low, high) in zip(entry, ranges.values())
        )
        with np.errstate(all="ignore"):
            fails = self.oracle.fails(point, sequence, self.horizon, witness.step)
        self.expect(allowed and box.holds(self.oracle, point) and fails, "witness fails", witness)

    @np.errstate(all="ignore")
    def judge_box(self, box: Box, hint: np.ndarray) -> None:
        if found := worst_point(self.oracle, box, self.horizon, hint):
            point, sequence, estimate = found
            value = self.oracle.value(point, sequence, self.horizon)
            self.expect(value <= 1 + TIE, "certified box holds no failing point", (point, float(value)))
            if not abs(value - estimate) < 1e-4:
                self.outcome.notes.append(f"floats gave {estimate} and mpmath {float(value)}")

    @np.errstate(all="ignore")
    def judge_cells(self, cells: Any, box: Box) -> None:
        """Classify random points, and the corners of some proved cells."""
        oracle, free = self.oracle, [self.states.index(state) for state in cells.states]
        inner = oracle.random.uniform(-1, 1, (len(self.states), 400))
        points = box.points(np.hstack([surface(oracle, 50) * (1 - 1e-9), inner]))
        for start, side in ((-100, "inside"), (-200, "outside")):
            low, high = cells.boxes(side)
            if len(low):
                rows = oracle.random.integers(len(low), size=100)
                corners = np.where(oracle.random.random((100, len(free))) < 0.5, low[rows], high[rows])
                points[np.ix_(free, range(start, start + 100))] = corners.T
        points = points[:, box.admits(oracle, points)]
        classes = cells.classify(points[free].T)
        points, classes = points[:, classes != 0], classes[classes != 0]
        if not len(classes):
            return
        orbits = oracle.follow(points, self.horizon)
        self.outcome.checks["points classified in proved cells"] += len(classes)
        for sign, check in (
            (1, "cells proved inside hold no failing point"),
            (-1, "cells proved outside fail"),
        ):
            if (chosen := np.flatnonzero(classes == sign)).size:
                worst = chosen[(sign * orbits.values[chosen]).argmax()]
                point = [Fraction(x) if r else c for x, c, r in zip(points[:, worst], box.centre, box.radii)]
                value = oracle.value(point, oracle.sequence(orbits, worst), self.horizon)
                self.expect(sign * (value - 1) <= TIE, check, (point, float(value)))

    def stretch(self) -> None:
        """The search finds most witnesses before the kernel could err, so offer the kernel a false claim:
        a certified box's tree, with the box stretched until it just holds a failing point."""
        if self.result.verdict != "certified" or self.outcome.gap is None:
            return
        box = self.unit.scaled(short(self.edge * (1 + 1e-7), 9))
        point = box.point(self.direction)
        with np.errstate(all="ignore"):
            orbits = self.oracle.follow(box.points(self.direction[:, None]), self.horizon)
            value = self.oracle.value(point, self.oracle.sequence(orbits, 0), self.horizon)
        if value > 1 + TIE and box.holds(self.oracle, point):
            document = copy.deepcopy(self.result.certificate.document)
            document["problem"]["box"] |= box.sides(self.states)
            document["claim"]["box"] = box.sides(self.states)
            checked = certdoa.check(document, jobs=1)
            self.expect(not checked.valid, "certificate stretched over a failing point is rejected", point)
            self.outcome.notes.append(f"stretched: {checked.reason}")

    def bound(self) -> None:
        oracle, steps = self.oracle, self.random.randint(0, 3 if self.system.disturbances else 8)
        box = self.box.scaled(self.random.choice((Fraction(1), Fraction(1, 2), Fraction(1, 10))))
        sides = box.sides(self.states)
        result = self.timed(certdoa.bound, sides, steps=steps, tol=1e-3, timeout=self.timeout)
        str(result), result.to_dict()
        if not result.reached:
            self.outcome.notes.append(f"bound at {steps} steps: {result.summary().headline}")
        with np.errstate(all="ignore"):
            found = worst_point(oracle, box, steps, self.hint, 3)
        if found and result.upper is not None:
            value = oracle.value(found[0], found[1], steps)
            self.expect(value <= exact(result.upper) + TIE, "upper bound holds", (steps, found[0]))
        if result.point and result.lower is not None:
            point = [result.point[state] for state in self.states]
            sequences = itertools.product(oracle.choices[:-1], repeat=steps)
            attained = any(oracle.value(point, w, steps) >= exact(result.lower) - TIE for w in sequences)
            self.expect(attained and box.holds(oracle, point), "lower bound is attained", (steps, point))

    def pave(self) -> None:
        """A box that reaches past the boundary, as a slice if there are more than two states."""
        radii = [2 * radius * (i < 2) for i, radius in enumerate(self.box.radii)]
        box = Box(self.box.centre, radii)
        sides = box.sides(self.states)
        result = self.timed(certdoa.pave, sides, steps=self.horizon, tol=0.1, timeout=self.timeout)
        if result.stopped:
            self.outcome.notes.append(f"pave: {result.summary().headline} {result.advice}")
        if sum(result.cells.count(side) for side in ("inside", "outside", "cut")) <= 500:
            self.replay(result, None)
            self.outcome.checks["paving replays in Arb"] += 1
        self.judge_cells(result.cells, box)

    def grow(self) -> None:
        result = self.timed(certdoa.grow, steps=self.horizon, tol=0.1, timeout=3 * self.timeout)
        self.replay(result, None)
        low, high = result.scale
        if not result.reached:
            self.outcome.notes.append(f"grow: {result.summary().headline}")
        if low is not None:
            self.judge_box(self.box.scaled(low), self.hint / float(low))
            self.expect(high is None or low < high, "grow's bracket is in order", result.scale)
        if high is not None:
            self.judge_witness(result.witness, self.box.scaled(high))
