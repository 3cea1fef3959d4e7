"""Assemble a problem's tables from terms and the options that every front end takes."""

from collections.abc import Callable, KeysView, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..model import limits
from ..model.errors import InputError, quoted
from ..model.problem import Problem
from ..model.tokens import canonical_name, is_name
from .terms import Term
from .writing import write

Pairs = list[tuple[Term, Term]]


def variable_names(given: Any, prefix: str, option: str) -> list[str]:
    """Names from a count (x1, x2, ...), a list, or one string such as "th om"."""
    given = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(given, Integral) and not isinstance(given, bool):
        given = [f"{prefix}{number + 1}" for number in range(min(int(given), limits.STATES + 1))]
    elif isinstance(given, str):
        given = given.replace(",", " ").split()
    if not isinstance(given, Sequence | Mapping | KeysView) or not 1 <= len(given) <= limits.STATES:
        raise InputError(f"expected a count from 1 to {limits.STATES}, or a list of names", option)
    for name in given:
        if not is_name(name):
            raise InputError(f"{quoted(name)} is not a name: use a letter, then letters, digits or _", option)
    names = [canonical_name(str(name)) for name in given]
    require_distinct(names, option)
    return names


def require_distinct(names: Sequence[str], option: str = "") -> None:
    for position, name in enumerate(names):
        if name in names[:position]:
            raise InputError(f"the name {name} is given twice", option)


def by_name(given: Any, names: Sequence[str], option: str) -> dict[str, Any]:
    """A table from a mapping, or from a list with an entry for each name."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    given = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(given, list | tuple):
        given = [given]
    if len(given) != len(names):
        hint = ", as in [(low, high)]" if len(names) == 1 and "equilibrium" not in option else ""
        raise InputError(
            f"give a dict, or a list with one entry for each of {', '.join(names)}{hint}", option
        )
    return {name: entry for name, entry in zip(names, given) if entry is not None}


def disturbance_table(given: Any) -> dict[str, Any]:
    if given is None or isinstance(given, Mapping):
        table = dict(given or {})
        return dict(zip(variable_names(list(table), "w", "disturbances"), table.values())) if table else {}
    ranges = listed(given)
    if not all(isinstance(entry, list | tuple) for entry in ranges):
        raise InputError('give a range for each, as in {"w": (low, high)} or [(low, high)]', "disturbances")
    return dict(zip(variable_names(len(ranges), "w", "disturbances"), ranges)) if ranges else {}


def listed(given: Any) -> list[Any]:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def build(
    equations: Mapping[str, Term],
    read_inequality: Callable[[str, Any], Pairs],
    *,
    safe: Any,
    box: Any,
    where: Any,
    equilibrium: Any,
    disturbances: dict[str, Any],
    region: Any,
    step: Any,
    method: Any,
    parameters: Mapping[str, Any] | None = None,
    defined: Sequence[Term] = (),
    hold: Sequence[str] = (),
    limits_on_inputs: Sequence[str] = (),
) -> Problem:
    """`read_inequality(place, item)` turns an inequality that is not text into `left <= right` pairs."""
    states = list(equations)
    if (step is None) != (method is None):
        raise InputError('continuous time needs both a step and a method ("euler" or "rk4")')
    if region is not None and not isinstance(region, Mapping):
        raise InputError("expected a dict with the keys of [region]", "region")
    tables: dict[str, Any] = {
        "parameters": parameters,
        "disturbances": disturbances,
        "equilibrium": by_name(equilibrium, states, "equilibrium"),
        "safe": by_name(safe, states, "safe"),
        "region": dict(region or {}),
        "box": by_name(box, states, "box"),
    }
    tables["safe"]["where"] = [*listed(tables["safe"].get("where")), *listed(where), *limits_on_inputs]
    sets: dict[tuple[str, str], list[Any]] = {}
    for table, key in (("safe", "where"), ("box", "where"), ("region", "assume")):
        sets[table, key] = []
        for item in listed(tables[table].pop(key, None)):
            sets[table, key] += [item] if isinstance(item, str) else read_inequality(f"[{table}] {key}", item)
    sides = [side for items in sets.values() for item in items if not isinstance(item, str) for side in item]
    roots = [*equations.values(), *sides, *defined]
    tables["definitions"], texts = write(roots, {*states, *disturbances, *(parameters or ())})
    text_of = {root.index: text for root, text in zip(roots, texts)}
    for (table, key), items in sets.items():
        if items:
            tables[table][key] = [
                item if isinstance(item, str) else " <= ".join(text_of[side.index] for side in item)
                for item in items
            ]
    tables["dynamics" if step is None else "derivatives"] = dict(zip(states, texts))
    if step is not None:
        tables["discretize"] = {"method": method, "step": step} | ({"hold": list(hold)} if hold else {})
    return Problem({name: table for name, table in tables.items() if table})
