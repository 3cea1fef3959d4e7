"""Problems from python-control's state-space and nonlinear systems."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..model.errors import InputError
from ..model.problem import Problem
from .arrays import find_trace
from .building import disturbance_table, variable_names
from .function import from_function
from .rebinding import rebound
from .writing import usable_name


def from_control(
    system: Any,
    *,
    K: Any = None,
    controller: Callable[..., Any] | None = None,
    input_limits: Any = None,
    saturate: bool = False,
    params: Mapping[str, Any] | None = None,
    states: Any = None,
    safe: Any = None,
    box: Any = None,
    where: Any = None,
    equilibrium: Any = None,
    disturbances: Any = None,
    region: Any = None,
    step: Any = None,
    method: str | None = None,
) -> Problem:
    """A `StateSpace` or `NonlinearIOSystem` under u = controller(x), or u = -K @ x as in `control.dlqr`.

    `disturbances` drive the system's last inputs. `states` renames the states, and `params` overrides
    the system's parameters. The other options are those of `from_function`.
    """
    update = _update_function(system, params)
    if system.isdtime(strict=True) and (step is not None or method is not None):
        raise InputError("the system is already in discrete time; leave out step and method")
    if not system.isdtime(strict=True) and step is None and method is None:
        raise InputError(
            f"the system is not in discrete time (dt = {system.dt}); "
            'give a step and a method ("euler" or "rk4"), or set dt if it is a map'
        )
    ranges = disturbance_table(disturbances)
    names = (
        _names(system.state_labels, [*ranges]) if states is None else variable_names(states, "x", "states")
    )
    if len(names) != system.nstates:
        raise InputError(f"the system has {system.nstates} states, not {len(names)}", "states")
    controlled = (system.ninputs or 0) - len(ranges)
    if controlled < 0:
        raise InputError(f"the system has only {system.ninputs or 0} inputs", "disturbances")
    inputs = _names(system.input_labels[:controlled], [*names, *ranges])
    if K is not None and controller is not None:
        raise InputError("give K or a controller, not both")
    if inputs and K is None and controller is None:
        raise InputError(f"nothing drives the inputs {', '.join(inputs)}; give K (u = -K x) or a controller")
    if not inputs and (K is not None or controller is not None):
        raise InputError("the system has no input left for K or a controller to drive")

    def renamed(table: Any, labels: list[str], new: list[str]) -> Any:
        if not isinstance(table, Mapping):
            return table
        return {key if key in new else dict(zip(labels, new)).get(key, key): v for key, v in table.items()}

    return from_function(
        lambda x, *driven: update(x, np.concatenate([x[:0], *driven])),
        names,
        controller=controller if K is None else _negative_feedback(K, len(inputs), len(names)),
        inputs=inputs or None,
        input_limits=renamed(input_limits, system.input_labels, inputs),
        saturate=saturate,
        safe=renamed(safe, system.state_labels, names),
        box=renamed(box, system.state_labels, names),
        where=where,
        equilibrium=renamed(equilibrium, system.state_labels, names),
        disturbances=ranges,
        region=region,
        step=step,
        method=method,
    )


def _update_function(system: Any, params: Mapping[str, Any] | None) -> Callable[[Any, Any], Any]:
    try:
        import control
    except ImportError:
        raise InputError('from_control needs the control extra: pip install ".[control]"') from None
    if not isinstance(system, control.NonlinearIOSystem | control.StateSpace):
        hint = "; convert it with control.ss" if isinstance(system, control.TransferFunction) else ""
        raise InputError(f"expected a StateSpace or NonlinearIOSystem, found {type(system).__name__}{hint}")
    if not system.nstates:
        raise InputError("the system has no states; give their number or names when you create it")
    if isinstance(system, control.StateSpace):
        return lambda x, u: system.A @ x + system.B @ u
    if isinstance(system, control.InterconnectedSystem):
        raise InputError(
            "a nonlinear interconnection computes in float arrays and cannot be traced; "
            "pass the plant, with the feedback as controller=, or write one update function"
        )

    def update(x: Any, u: Any) -> Any:
        trace, values = find_trace(x), {**system.params, **(params or {})}
        if trace is None:
            return system.updfcn(0.0, x, u, values)
        return rebound(system.updfcn)(trace.time(), x, u, values)

    return update


def _names(labels: list[str], taken: list[str]) -> list[str]:
    names: list[str] = []
    for label in labels:
        names.append(usable_name(label, [*taken, *names]))
    return names


def _negative_feedback(K: Any, rows: int, columns: int) -> Callable[[Any], Any]:
    try:
        gain = np.atleast_2d(np.asarray(K))
    except ValueError:
        gain = np.empty(0)
    if gain.shape != (rows, columns) or gain.dtype.kind not in "iufO":
        raise InputError(f"expected a {rows} by {columns} matrix of real numbers", "K")
    return lambda x: -gain @ x
