"""Loops around codac and immrax, and the harness that times them beside certdoa.

`worker`, `program`, `sampling` and the `codac_*` and `immrax_*` modules run in the peers' interpreter, so
they must not import certdoa.
"""
