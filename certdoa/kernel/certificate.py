"""Replaying a certificate. Nothing in it is trusted; docs/certificates.md specifies the format."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from flint import fmpq

from ..model import limits
from ..model.errors import InputError, quoted
from ..model.problem import Problem
from . import fields
from .claim import claimed_box, membership
from .interval import Box, NotProved
from .region import Region
from .tree import Atlas, Cell, leaves
from .verifier import RULE, Verifier
from .witness import accept_witness, read_point, require_claimed

FORMAT, VERSION = "certdoa-certificate", 1
_REQUIRED = ("format", "version", "verdict", "problem", "claim", "settings", "region")


def parse_certificate(text: str) -> dict[str, Any]:
    """The JSON of a certificate of a known version. Whether it proves anything is still open."""
    document = fields.parse_json(text)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'this is not a certificate: it lacks "format": "{FORMAT}"')
    if type(version := document.get("version")) is not int or version != VERSION:
        raise InputError(
            f"unknown certificate version {quoted(version)}; this release reads version {VERSION}"
        )
    return document


class Replay:
    """Building one proves everything in a certificate but its leaves. Once `accept_leaves` has also passed
    on every part, the certificate's verdict and shares are true."""

    def __init__(self, document: dict[str, Any]) -> None:
        self.verdict = document.get("verdict")
        if self.verdict not in ("certified", "refuted", "undecided"):
            raise NotProved(f"the verdict {quoted(self.verdict)} is unknown")
        if self.verdict == "refuted":
            fields.record(document, "the certificate", (*_REQUIRED, "witness"), ("traps",))
        else:
            fields.record(
                document, "the certificate", (*_REQUIRED, "shares", "tree"), ("traps", "atlas", "beyond")
            )
        try:
            self.problem = Problem(document["problem"])
            self.box = claimed_box(self.problem)
        except InputError as error:
            raise NotProved(f"the problem is not valid: {error}") from None
        self.document, self.horizon = document, self._read_claim(document["claim"])
        settings = fields.record(document["settings"], "the settings", ("rule", "symbols"))
        if settings["rule"] != RULE:
            raise NotProved(f"the rule {quoted(settings['rule'])} is unknown")
        symbols = fields.integer(settings["symbols"], "the number of symbols", 0, limits.SYMBOLS)
        self.region = Region(self.problem, document["region"])
        # A paving's shares are volumes, so its cells must lie inside whole.
        waive = document["claim"]["kind"] == "box"
        self.verifier = Verifier(self.problem, self.region, self.horizon, symbols, waive)
        for trap in fields.items(document.get("traps", []), "the traps"):
            self.verifier.add_trap(trap)
        self.inside = self.outside = self.skipped = fmpq(0)
        self.leaf_count = self.step_count = 0
        self._trees: list[tuple[Verifier, Box, Any]] = []
        if self.verdict == "refuted":
            require_claimed(self.problem, read_point(self.problem, document["witness"]))
            accept_witness(self.verifier, document["witness"])
            return
        if "beyond" in document:
            accept_witness(self.verifier, document["beyond"])
        self._read_trees(symbols)
        self._require_shares()

    def _read_claim(self, claim: Any) -> int | None:
        fields.record(claim, "the claim", ("kind", "box", "where", "steps"))
        sides = fields.record(claim["box"], "the claim's box", self.problem.states)
        box = tuple(
            tuple(fields.numbers(sides[state], "a side of the box", 2)) for state in self.problem.states
        )
        if box != self.box or claim["where"] != [c.text for c in membership(self.problem)]:
            raise NotProved("the claim's box differs from the problem's [box] table")
        if claim["kind"] not in ("box", "paving"):
            raise NotProved(f"the kind of claim {quoted(claim['kind'])} is unknown")
        return (
            None if claim["steps"] is None else fields.integer(claim["steps"], "the steps", 0, limits.STEPS)
        )

    def _read_trees(self, symbols: int) -> None:
        self._trees = [(self.verifier, self.box, self.document["tree"])]
        atlas: Any = self.document.get("atlas")
        if atlas == "self":
            if membership(self.problem):
                raise NotProved("a claim that is cut down by inequalities cannot be its own atlas")
            self.verifier.atlas = Atlas(self.box, self.document["tree"])
        elif "atlas" in self.document:
            fields.record(atlas, "the atlas", ("box", "tree"))
            sides = fields.items(atlas["box"], "the atlas's box", len(self.box))
            box = [
                (low, high)
                for low, high in (fields.numbers(side, "a side of the atlas", 2) for side in sides)
            ]
            if not all(low <= high for low, high in box):
                raise NotProved("the atlas's bounds are reversed")
            # Its cells are relied on whole, so nothing that [box] says may be used for them.
            lemmas = Verifier(self.problem.replace(box=None), self.region, None, symbols)
            self.verifier.atlas = lemmas.atlas = Atlas(box, atlas["tree"])
            self._trees.append((lemmas, box, atlas["tree"]))

    def _require_shares(self) -> None:
        for verifier, cell in self.cells():
            inside, outside = verifier.shares(cell.entry)
            self.leaf_count += cell.entry[0] != "open"
            steps = cell.entry[3::2] if cell.entry[0] == "cut" else cell.entry[1:2]
            self.step_count += sum(filter(None, steps))
            if verifier is self.verifier:
                self.inside += cell.share * inside
                self.outside += cell.share * outside
                self.skipped += cell.share * (cell.entry[0] == "skip")
        if self.verdict == "certified" and not all(
            cell.entry[0] in ("in", "via", "skip") for cell in leaves(self.box, self.document["tree"])
        ):
            raise NotProved("the verdict is certified, but some leaves are not proved inside")
        stated = fields.record(self.document["shares"], "the shares", ("inside", "outside"))
        for name, share in (("inside", self.inside), ("outside", self.outside)):
            if not 0 <= fields.number(stated[name], "a share") <= share:
                raise NotProved(f"the leaves do not prove the share stated as {name}")

    def cells(self) -> Iterator[tuple[Verifier, Cell]]:
        return ((verifier, cell) for verifier, box, tree in self._trees for cell in leaves(box, tree))

    def accept_leaves(self, part: int = 0, parts: int = 1, tick: Callable[[], None] = lambda: None) -> None:
        """Replay every `parts`-th leaf, starting from `part`."""
        stated = ((verifier, cell) for verifier, cell in self.cells() if cell.entry[0] != "open")
        for verifier, cell in islice(stated, part, None, parts):
            try:
                verifier.accept(cell.box, cell.entry)
            except NotProved as error:
                tree = "the tree" if verifier is self.verifier else "the atlas"
                raise NotProved(f"entry {cell.number} of {tree} does not replay: {error}") from None
            tick()
