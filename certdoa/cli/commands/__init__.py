"""One module for each command, with `add_arguments(parser)` and `run(args) -> Result`.

A module imports the API inside `run`, so that each command loads only what it needs.
"""
