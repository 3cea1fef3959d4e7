"""Remake the certificates for the paper's claims: python proofs/remake.py, or make proofs."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import certdoa

FOLDER = Path(__file__).with_name("certificates")


class Claim(NamedTuple):
    name: str
    problem: str
    box: list[Any]
    steps: int | None
    verdict: str


def _about_origin(*half_widths: str) -> list[list[str]]:
    return [[f"-{width}", width] for width in half_widths]


CLAIMS = [
    Claim("two-machine-point-1", "two-machine", ["1", "-0.2"], 80, "certified"),
    Claim("two-machine-point-2", "two-machine", ["-0.2", "0.5"], 80, "certified"),
    Claim("two-machine-point-3", "two-machine", ["-1", "0"], 80, "refuted"),
    Claim("two-machine-0.649-v80", "two-machine", _about_origin("0.649", "0.3245"), 80, "certified"),
    Claim("two-machine-0.665-v80", "two-machine", _about_origin("0.665", "0.3325"), 80, "refuted"),
    Claim("two-machine-0.665-domain", "two-machine", _about_origin("0.665", "0.3325"), None, "certified"),
    Claim("cart-pole-point-1", "cart-pole", ["0.1", "-0.02", "0", "0"], 60, "certified"),
    Claim("cart-pole-point-2", "cart-pole", ["-0.05", "-0.05", "0", "0"], 60, "refuted"),
    Claim("cart-pole-0.014-v60", "cart-pole", _about_origin(*["0.014"] * 4), 60, "certified"),
    Claim("cart-pole-0.015-v60", "cart-pole", _about_origin(*["0.015"] * 4), 60, "refuted"),
]


def main() -> int:
    for claim in CLAIMS:
        result = certdoa.certify(claim.problem, claim.box, steps=claim.steps)
        print(f"{claim.name}: {result.verdict}, {result.leaves} leaves")
        if result.verdict != claim.verdict:
            print(f"expected {claim.verdict}; the file is left as it was", file=sys.stderr)
            return 1
        result.save(FOLDER / f"{claim.name}.json")
    return 0


if __name__ == "__main__":
    sys.exit(main())
