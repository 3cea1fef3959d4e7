"""The trusted code. It imports only the standard library, python-flint and `certdoa.model`.

Contract: a function that returns a ball or an interval encloses the true value for every point of
its input; one that cannot prove its claim raises `NotProved` or returns False, which proves nothing.
proofs/soundness.md gives the argument.
"""
