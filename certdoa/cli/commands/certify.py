"""Decide whether a box lies in the safe domain of attraction, or in V_K."""

import argparse

from ...api.result import Result
from .. import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_problem(parser)
    options.add_steps(parser)
    options.add_output(parser)
    parser.add_argument("--resume", metavar="CERT", help="continue the undecided run that wrote this file")
    options.add_limits(parser)


def run(args: argparse.Namespace) -> Result:
    from ...api.certifying import certify

    problem = options.load_problem(args)
    with options.running(args) as limits:
        result = certify(problem, steps=args.steps, resume=args.resume, **limits)
    if args.output is not None:
        result.save(args.output)
    return result
