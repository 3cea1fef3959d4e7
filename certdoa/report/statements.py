"""What a result proves and rests on, in plain words. Shared by the commands that prove and `check`."""

from collections.abc import Mapping, Sequence
from typing import Any

from flint import fmpq

from ..kernel.claim import claimed_box, membership
from ..kernel.interval import Box
from ..kernel.region import Region
from ..model.numbers import format_number, round_decimal, to_float
from ..model.problem import Problem
from .summary import Row

_RULES = {
    "contraction": "the map contracts on it",
    "shell": "the map contracts on a core, and v decreases outside that",
    "paper": "the level is at most the paper's min(c1, c2)",
}


def rounded(value: fmpq, direction: int, digits: int = 12) -> str:
    """Text for a number no larger (direction -1) or no smaller (+1) than `value`."""
    return format_number(round_decimal(value, digits, direction))


def enclosure(low: fmpq, high: fmpq, digits: int = 12) -> list[str]:
    if low == high and low.height_bits() <= 64:
        return [format_number(low)] * 2
    return [rounded(low, -1, digits), rounded(high, 1, digits)]


def percent(share: fmpq, direction: int = -1) -> str:
    return rounded(100 * share, direction, 6) + "%"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def box_text(states: Sequence[str], box: Box) -> str:
    return ", ".join(
        f"{state} = {format_number(low)}"
        if low == high
        else f"{state} in [{format_number(low)}, {format_number(high)}]"
        for state, (low, high) in zip(states, box)
    )


def matrix_text(rows: Sequence[Sequence[fmpq]]) -> str:
    return "\n".join("  ".join(map(format_number, row)) for row in rows)


def set_text(problem: Problem) -> str:
    cuts = " and ".join(dict.fromkeys(constraint.text for constraint in membership(problem)))
    return box_text(problem.states, claimed_box(problem)) + (f", where {cuts}" if cuts else "")


def claimed_text(problem: Problem) -> str:
    """With `where`, a proof says nothing of the rest of the box."""
    return "the part of the box that meets its `where`" if problem.box_where else "the box"


def point_text(point: Mapping[str, str]) -> str:
    return ", ".join(f"{state} = {x}" for state, x in point.items())


def target_text(region: Region, horizon: int | None) -> str:
    if horizon is not None:
        return f"V_{horizon}"
    return "the safe domain of attraction" if region.settles else "the safe domain of V_0"


def promise_text(problem: Problem, region: Region, horizon: int | None) -> str:
    """What holds for the orbits of a set that is proved inside."""
    within = "" if horizon is None else f" within {counted(horizon, 'step')}"
    if region.rule == "assumed":
        text = f"stays safe until it enters the assumed region{within}"
    elif region.settles:
        entry = "" if horizon is None else f", enters V_0{within}"
        text = f"stays safe for ever{entry} and converges to the equilibrium"
    else:
        text = f"stays safe for ever, enters the ellipsoid V_0{within} and never leaves it"
    return text + (", whatever the disturbances" if problem.disturbances else "")


def region_rows(problem: Problem, region: Region) -> list[Row]:
    if region.rule == "assumed":
        texts = " and ".join(dict.fromkeys(constraint.text for constraint in problem.assumed))
        warning = f"This result depends on the assumption that {texts} is a safe region of attraction"
        return [("ASSUMED", f"{warning}, which no orbit leaves. That is not proved.")]
    centre = ", ".join(
        f"{state} = {format_number(low)}"
        if low == high and low.height_bits() <= 64
        else f"{state} ~ {to_float((low + high) / 2):.10g}"
        for state, (low, high) in zip(problem.states, region.equilibrium)
    )
    ellipsoid = f"(x - e)'P(x - e) <= {format_number(region.level)}, proved: {_RULES[region.rule]}"
    return [("equilibrium", centre), ("V_0", ellipsoid)]


def notes(problem: Problem, region: Region) -> list[str]:
    """The ways in which the claim is narrower than a reader might think."""
    found = []
    if not region.settles:
        found.append(
            "The disturbances may move the equilibrium, so the claim is safety for ever and entry into the "
            "invariant ellipsoid V_0, not convergence."
        )
    if scheme := problem.tables.get("discretize"):
        found.append(
            f"The claim is about the discrete map ({scheme.get('method', 'euler')}, step {scheme['step']}), "
            "not the differential equation or the times between steps."
        )
    if problem.tables.get("networks"):
        found.append("The claim is about the network in real arithmetic, not a floating-point run of it.")
    return found


def basis_rows(problem: Problem, region: Region) -> list[Row]:
    return region_rows(problem, region) + [("note", note) for note in notes(problem, region)]


def basis_fields(problem: Problem, region: Region) -> dict[str, Any]:
    """The JSON twin of `basis_rows`."""
    assumed = list(dict.fromkeys(constraint.text for constraint in problem.assumed))
    texts = [text for _, text in region_rows(problem, region)] if assumed else []
    return {"assumed": assumed or None, "converges": region.settles, "notes": texts + notes(problem, region)}


def system_rows(problem: Problem) -> list[Row]:
    """The system and its safe set, so that a reader can see what a certificate is about."""
    rows = []
    for table in ("parameters", "definitions", "dynamics", "derivatives", "disturbances"):
        lines = [f"{name} = {_shortened(value)}" for name, value in problem.tables.get(table, {}).items()]
        if lines:
            rows.append((table, (", " if table in ("parameters", "disturbances") else "\n").join(lines)))
    if networks := problem.tables.get("networks"):
        rows.append(("networks", ", ".join(networks) + " (weights in the certificate)"))
    safe = ", ".join(dict.fromkeys(constraint.text for constraint in problem.safe))
    return [*rows, ("safe set", safe or "all states")]


def witness_rows(witness: Mapping[str, Any]) -> list[Row]:
    rows = [("witness", point_text(witness["point"])), ("reason", witness["reason"])]
    if sequence := witness.get("disturbances"):
        shown = "; ".join(map(point_text, sequence[:6]))
        rows.append(("disturbances", shown + ("; ... (all are in the certificate)" if sequence[6:] else "")))
    return rows


def _shortened(value: str | list[str]) -> str:
    text = " ".join((value if isinstance(value, str) else f"[{', '.join(value)}]").split())
    return text if len(text) <= 400 else text[:400] + " ... (the rest is in the certificate)"
