"""Prove the initial region V_0, and print its constants."""

import argparse

from ...api.result import Result
from .. import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_problem(parser, box=False)


def run(args: argparse.Namespace) -> Result:
    from ...api.regions import initial_region

    return initial_region(options.load_problem(args))
