"""What sampled orbits suggest before a paving starts: other attractors, and how long to follow a cell."""

import numpy as np
from flint import ctx

from ..clock import Clock
from ..kernel.interval import Box
from ..kernel.verifier import LEAST_PRECISION, Verifier
from ..model import limits
from .claims import patience
from .floats import box_array
from .simulate import Simulator
from .traps import add_traps

_SAMPLES = 256


class Survey:
    """Building one adds to `verifier` the traps that can be proved."""

    def __init__(self, verifier: Verifier, box: Box, clock: Clock) -> None:
        self.last_step = patience(verifier)
        with ctx.workprec(LEAST_PRECISION):
            self._simulator = Simulator(verifier.stage())
        low, high = box_array(box)[:, :, None]
        self.scale = np.linalg.norm(self._simulator.whiten, axis=0) * (high - low)[:, 0]
        if verifier.horizon is not None:
            return
        with np.errstate(all="ignore"):
            points = low + (high - low) * np.random.default_rng(0).random((len(box), _SAMPLES))
            fates = self._simulator.fates(points, None, self.last_step)
        clock.check()
        self.last_step = min(
            limits.STEPS, max(self.last_step, 2 * int(fates.steps[fates.arrived].max(initial=0)))
        )
        stragglers = ~fates.arrived & (fates.worst <= 1)
        if stragglers.any():
            add_traps(verifier, fates.final[:, stragglers])
