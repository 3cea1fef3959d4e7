"""Which side of a cell to split: the one that fed most into the linearisation errors of its orbit."""

import numpy as np
from flint import arb_mat

from ..clock import Clock
from ..kernel.interval import NotProved
from ..kernel.orbit import Orbit
from ..kernel.program import Enclosure
from ..kernel.verifier import Stage
from ..model.numbers import to_float
from .floats import Array, to_array

_BLAMED_STEPS = 8


class History:
    """An evenly spaced sample of an orbit's steps. It also stops an orbit that blows up or runs late."""

    def __init__(self, stage: Stage, clock: Clock) -> None:
        self.stage, self.clock = stage, clock
        self._steps: list[tuple[arb_mat, Enclosure]] = []
        self._stride, self._before = 1, arb_mat(0, 0)

    def record(self, orbit: Orbit) -> None:
        """Call this at every step."""
        if orbit.enclosure and (orbit.step - 1) % self._stride == 0:
            self._steps.append((self._before, orbit.enclosure))
            if len(self._steps) > 2 * _BLAMED_STEPS:
                self._steps, self._stride = self._steps[::2], 2 * self._stride
        self._before = orbit.matrix
        if orbit.step % 8 == 7:
            self.clock.check()
            if not all(side.abs_upper() < 1e200 for side in orbit.ranges):
                raise NotProved("the enclosure grows without bound")

    def side_to_split(self, orbit: Orbit) -> int:
        program, n = self.stage.system.step, len(orbit.box)
        pick = arb_mat(self.stage.system.width, n)
        for side in range(n):
            pick[side + 1, side] = 1
        scores, widths = np.zeros(n), np.array([to_float(high - low) for low, high in orbit.box])
        frame = self.stage.metric.frame.forward
        with np.errstate(all="ignore"):
            for matrix, enclosure in self._steps:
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
