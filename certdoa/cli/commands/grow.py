"""Scale a box about its centre: the largest factor certified, and one that is refuted."""

import argparse

from ...api.result import Result
from .. import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_problem(parser)
    options.add_steps(parser)
    parser.add_argument(
        "--tol", type=float, default=0.01, metavar="T", help="the relative gap allowed (default: %(default)g)"
    )
    options.add_output(parser)
    options.add_limits(parser)


def run(args: argparse.Namespace) -> Result:
    from ...api.growing import grow

    problem = options.load_problem(args)
    with options.running(args) as limits:
        result = grow(problem, steps=args.steps, tol=args.tol, **limits)
    if args.output is not None:
        result.save(args.output)
    return result
