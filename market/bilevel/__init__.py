"""Bilevel problems written in Pyomo, solved with a proven bound. See docs/bilevel.md.

These names are the public ones. The modules inside are the markets' own machinery.
"""

from market.bilevel.program import ModelError, SolverError
from market.bilevel.solving import Result, solve

__all__ = ["ModelError", "Result", "SolverError", "solve"]
