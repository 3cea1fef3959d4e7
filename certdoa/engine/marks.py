"""Marks on the functions that build.py compiles. Marking loads no Numba and changes no function."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

IS_INLINED: dict[Callable[..., Any], bool] = {}


def inlined(function: Function) -> Function:
    """Compiled code may call this function, and gets a copy of it at each call."""
    IS_INLINED[function] = True
    return function


def subroutine(function: Function) -> Function:
    """Like `inlined`, for a function too large to be copied into each caller."""
    IS_INLINED[function] = False
    return function
