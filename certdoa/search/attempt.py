"""Try to prove one cell with the kernel itself, and if that fails, say which side to split."""

import math
from typing import Any, NamedTuple

import numpy as np
from flint import arb_mat, ctx

from ..clock import Clock
from ..kernel.interval import Box, NotProved
from ..kernel.orbit import Orbit
from ..kernel.program import Enclosure
from ..kernel.verifier import LEAST_PRECISION, Stage, Verifier
from ..model.numbers import to_float
from .floats import Array, to_array

MOST_PRECISION = 2048
_BLAMED_STEPS = 12


class Attempt(NamedTuple):
    """`entry` is a leaf that the kernel accepted; without one, `side` is to be split, if any can be."""

    entry: list[Any] | None
    side: int | None
    steps: int
    failure: str = ""


def precision_for(box: Box) -> int:
    """Enough bits to keep rounding well below the width of each side."""
    ratios = [max(-low, high) / (high - low) for low, high in box if low < high]
    needed = max((ratio.p.bit_length() - ratio.q.bit_length() + 28 for ratio in ratios), default=0)
    return max(LEAST_PRECISION, 1 << (needed - 1).bit_length())


def attempt(verifier: Verifier, box: Box, last_step: int, clock: Clock, least_precision: int) -> Attempt:
    """Follows the box through `Stage.follow`, exactly as `Verifier.accept` does for the entry returned."""
    precision = max(least_precision, precision_for(box))
    if precision > MOST_PRECISION:
        return Attempt(None, None, 0, "the cells there are too small to split further")
    with ctx.workprec(LEAST_PRECISION):
        try:
            if verifier.stage().members.pieces and verifier.stage().skips(box):
                return Attempt(["skip"], None, 0)
        except NotProved:
            pass  # The whole cell is then to be proved, or split.
    with ctx.workprec(precision):
        stage = verifier.stage()
        orbit, watch = stage.start(box), _Watch(stage, last_step, clock)
        try:
            stage.follow(orbit, last_step, watch.arrived)
            return Attempt(
                ["in", orbit.step, precision][: 2 + (precision > LEAST_PRECISION)], None, orbit.step
            )
        except NotProved as error:
            failure = str(error)
        if any(low < high for low, high in box):
            return Attempt(None, watch.side_to_split(orbit), orbit.step, failure)
    # A single point cannot be split, so only more bits can help.
    finer = attempt(verifier, box, last_step, clock, 4 * precision)
    return finer if finer.entry else Attempt(None, None, orbit.step + finer.steps, failure)


def least_precision(verifier: Verifier, box: Box) -> int:
    """The precision at which one step from the box's centre is not swamped by rounding."""
    centre = [((low + high) / 2,) * 2 for low, high in box]
    precision, spreads = LEAST_PRECISION, []
    while precision <= MOST_PRECISION:
        with ctx.workprec(precision):
            orbit = verifier.stage().start(centre)
            try:
                orbit.advance()
                spreads.append(
                    max(
                        float(a.rad() / b.rad())
                        for a, b in zip(orbit.ranges, verifier.stage().ellipsoid.ranges)
                    )
                )
            except NotProved:
                spreads.append(math.inf)
        if spreads[-1] < 1e-9:
            return precision
        if verifier.problem.disturbances and len(spreads) > 1 and spreads[-2] < 1.01 * spreads[-1] < math.inf:
            return precision // 2
        precision *= 2
    return LEAST_PRECISION


class _Watch:
    """Decides when the test for V_0 is worth its cost, and remembers the steps for `side_to_split`."""

    def __init__(self, stage: Stage, last_step: int, clock: Clock) -> None:
        self.stage, self.last_step, self.clock = stage, last_step, clock
        self.history: list[tuple[arb_mat, Enclosure | None]] = []
        self._stride, self._next_test = 1, 0

    def arrived(self, orbit: Orbit) -> bool:
        step, stage = orbit.step, self.stage
        if step % self._stride == 0:
            self.history.append((orbit.matrix, None))
        if step and (step - 1) % self._stride == 0:
            self.history[-2 if self._stride == 1 else -1] = (
                self.history[-2 if self._stride == 1 else -1][0],
                orbit.enclosure,
            )
        if step % 16 == 15:
            self.clock.check()
            if len(self.history) > 256:
                self.history, self._stride = self.history[::2], 2 * self._stride
            if not all(side.abs_upper() < 1e200 for side in orbit.ranges):
                raise NotProved("the enclosure grows without bound")
        if step < self.last_step:
            if step < self._next_test:
                return False
            if stage.assumed is None:
                for outer, inner in zip(stage.ellipsoid.ranges, orbit.ranges):
                    if not outer.contains(inner):
                        return False
            self._next_test = step + 1 + step // 16
        return stage.arrived(orbit)

    def side_to_split(self, orbit: Orbit) -> int:
        """The side that fed most into the linearisation errors."""
        program, n = self.stage.system.step, len(orbit.box)
        pick = arb_mat(self.stage.system.width, n)
        for side in range(n):
            pick[side + 1, side] = 1
        steps = [(matrix, enclosure) for matrix, enclosure in self.history if enclosure]
        scores, widths = np.zeros(n), np.array([to_float(high - low) for low, high in orbit.box])
        frame = self.stage.metric.frame.forward
        with np.errstate(all="ignore"):
            for matrix, enclosure in steps[:: max(1, len(steps) // _BLAMED_STEPS)]:
                sides = matrix * pick
                size = np.linalg.norm(to_array(frame * sides), axis=0).sum()
                felt = np.linalg.norm(to_array(frame * enclosure.local(program.outputs)), axis=0)
                scores += _finite(_blame(enclosure, program.select * sides, felt) / size)
            # Failures that owe nothing to linearisation need every side to shrink in its turn.
            sizes = _finite(widths * np.linalg.norm(to_array(self.stage.metric.factor), axis=0))
            scores = _finite(scores / scores.sum()) + 0.05 * _finite(sizes / sizes.sum())
        scores[[not low < high for low, high in orbit.box]] = -1
        if scores.max() <= 0:
            return max(range(n), key=lambda side: orbit.box[side][1] - orbit.box[side][0])
        return int(scores.argmax())


def _blame(enclosure: Enclosure, sides: arb_mat, felt: Array) -> Array:
    """Each node's error as it is felt in the next state, shared out among the sides behind its arguments."""
    program, scores = enclosure.program, np.zeros(sides.ncols())
    for layer, args, ranges in zip(program.layers, enclosure.args, enclosure.arg_ranges):
        shares = np.abs(to_array(args * sides))
        shares /= np.maximum(shares.sum(axis=1), [float(side.rad()) for side in ranges])[:, None]
        for node in layer.nodes:
            scores += _finite(felt[node.value] * shares[list(node.args)].mean(axis=0))
    return scores


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
