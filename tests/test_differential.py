"""A slice of the differential campaign, and evidence that its oracle can be believed."""

import math
import subprocess
import sys
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import certdoa
from assurance.differential import __main__ as command
from assurance.differential import trial
from assurance.differential.faults import FAULTS
from assurance.differential.oracle import Oracle
from assurance.differential.systems import System
from assurance.differential.trees import MP, call, name, number, power
from certdoa.model.parser import FUNCTIONS

POWERS = {f"x^p, {sign}{kind}" for sign in ("", "negative ") for kind in ("integer", "fraction")}


def run_trial(index, also=None):
    return trial.run_trial(0, index, also=also, grace=math.inf)


def test_no_answer_in_a_slice_is_wrong():
    outcomes = [run_trial(index) for index in range(80)]
    outcomes += [run_trial(index, also) for index in (2, 8, 11) for also in ("bound", "pave", "grow")]
    assert {outcome.index: outcome.faults for outcome in outcomes if outcome.faults} == {}
    verdicts = Counter(outcome.verdict for outcome in outcomes)
    assert verdicts["certified"] >= 30 and verdicts["refuted"] >= 25
    decided = [outcome for outcome in outcomes if outcome.verdict in ("certified", "refuted")]
    used = set().union(*(outcome.primitives for outcome in decided))
    assert used == {*FUNCTIONS, *POWERS, *"+-*/", "x^y", "network"}


@pytest.mark.parametrize(
    ("fault", "also", "indices", "check"),
    [
        ("line", "", range(20), "certified box holds no failing point"),
        ("product", "", range(28, 50), "certified box holds no failing point"),
        ("safety", "", range(16, 50), "certified box holds no failing point"),
        ("arrival", "", range(14, 60), "certificate stretched over a failing point is rejected"),
        ("region", "", range(10), "V_0 is safe and invariant"),
        ("parser", "", (92, 100), "V_0 is safe and invariant"),
        ("witness", "", range(30), "witness fails"),
        ("cells", "pave", range(10), "cells proved inside hold no failing point"),
    ],
)
def test_the_oracle_notices_a_planted_fault(fault, also, indices, check):
    def is_caught(index):
        return any(line.startswith(check) for line in run_trial(index, also).faults)

    with FAULTS[fault]():
        index = next(filter(is_caught, indices), None)
    assert index is not None
    assert not run_trial(index, also).faults


@pytest.mark.parametrize("error", [ZeroDivisionError(), certdoa.InputError("no such function", "[dynamics]")])
def test_a_crash_or_a_refusal_of_good_text_is_a_fault(error, monkeypatch):
    def certify(*_, **__):
        raise error

    monkeypatch.setattr(certdoa, "certify", certify)
    assert run_trial(2).faults


def test_the_oracle_loads_neither_certdoa_nor_arb():
    modules = ", ".join(f"assurance.differential.{module}" for module in ("boxes", "generator", "oracle"))
    code = f"import sys, {modules}; sys.exit(bool({{'certdoa', 'flint'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent.parent).returncode == 0


def test_the_oracle_finds_a_domain_that_is_known_exactly():
    """x/2 + x^2/2 draws exactly (-2, 1) to 0. It maps -2 to its other fixed point, 1."""
    x = name("x")
    system = System(["x"], np.ones(1), [number("0")], bounds={"x": (number("-3"), number("3"))})
    system.equations = [call("/", call("+", x, power(x, "2")), number("2"))]
    oracle, hair = Oracle(system, np.random.default_rng(0)), Fraction(1, 10**9)
    inside, outside = [-2 + hair, Fraction(0), 1 - hair], [-2 - hair, Fraction(-2), Fraction(1), 1 + hair]
    expected = [False] * len(inside) + [True] * len(outside)
    assert [oracle.value([point], [], None) > 1 for point in inside + outside] == expected
    assert [oracle.fails([point], [], None, 5) for point in inside + outside] == expected
    assert list(oracle.follow(np.array([inside + outside], dtype=float), None).values > 1) == expected
    oracle.adopt_region([["1"]], "1/4")
    assert MP.almosteq(oracle.value([Fraction(1, 2)], [], 1), MP.mpf(9) / 16)


def test_the_oracle_gives_up_on_an_orbit_that_overflows():
    x = name("x")
    system = System(["x"], np.ones(1), [number("0")], bounds={"x": (number("-3"), None)})
    system.equations = [call("*", power(x, "2"), call("tanh", x))]
    assert Oracle(system, np.random.default_rng(0)).value([Fraction(9)], [], None) == MP.inf


def test_a_campaign_continues_from_its_log(tmp_path, capsys, monkeypatch):
    log, ran = tmp_path / "log.jsonl", []
    monkeypatch.setattr(command, "run_trial", lambda _, index, __: ran.append(index) or run_trial(index))
    assert command.main(["--systems", "2", "--log", str(log)]) == 0
    log.write_text(log.read_text() + '\n{"index": 2, "verd')
    for _ in range(2):
        capsys.readouterr()
        assert command.main(["--systems", "4", "--log", str(log)]) == 0
        assert "4 systems, 0 with a fault" in capsys.readouterr().out
    assert ran == [0, 1, 2, 3]
    assert command.main(["--systems", "2", "--log", str(log), "--fault", "region"]) == 1
