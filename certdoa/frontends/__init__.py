"""Problems from Python objects. Each front end only writes the tables of a problem file."""

from .control_systems import from_control
from .function import from_function
from .regulator import Regulator, lqr
from .symbolic import from_sympy

__all__ = ["Regulator", "from_control", "from_function", "from_sympy", "lqr"]
