"""The set of initial states that a problem's [box] describes."""

from flint import ctx

from ..model.constraints import Constraint
from ..model.errors import InputError, located
from ..model.problem import Problem
from .exact import hull
from .interval import Box, NotProved


def claimed_box(problem: Problem) -> Box:
    """The [box] table, with any irrational bound rounded outward."""
    missing = [state for state in problem.states if state not in problem.box_bounds]
    if missing:
        raise InputError(
            f"no range is given for {', '.join(missing)}; a single number fixes a state", "[box]"
        )
    box = []
    for state in problem.states:
        low, high = problem.box_bounds[state]
        assert low is not None and high is not None
        with located(f"[box] {state}"), ctx.workprec(64):
            try:
                # A rational bound stays as written, however long it is.
                least, most = hull(problem.graph, low, high)
                box.append((least if low.terms else low.constant, most if high.terms else high.constant))
            except NotProved as error:
                raise InputError(f"a bound cannot be evaluated: {error}") from None
            if box[-1][0] > box[-1][1]:
                raise InputError("the bounds are reversed")
    return tuple(box)


def membership(problem: Problem) -> list[Constraint]:
    """The inequalities that cut `claimed_box` down to the set that the user described."""
    irrational = [bound for bound in problem.bound_constraints("box") if len(bound.slack.terms) > 1]
    return problem.box_where + irrational
