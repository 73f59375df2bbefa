"""Checks an answer against the model as the user wrote it, whatever the search made of it."""

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from market.solver.compiler import linear_terms
from market.solver.matrix_form import SolverError

OUT_OF_SCALE = "The model's numbers lie too far apart. Tighten its largest limits, or rescale it."

_TOLERANCE = 1e-6
"""A row may be missed by what this much of its least weighty variable adds to it."""
_RELATIVE = 1e-9
"""And by this share of its continuous terms. The integer ones are exact, however large."""
_NOISE = 1e-13
"""What is left in a continuous variable that should be zero, as a share of its unit."""
_LAST_BITS = 4e-16


def require_feasible(model: pyo.Block, values: ComponentMap, units: ComponentMap) -> None:
    """Raise `SolverError` if these values of the unfixed variables break a bound or a row.

    A variable whose unit is below 1 is held to a tolerance that is finer in proportion.
    """
    for variable, value in values.items():
        excess = _excess(value, *variable.bounds)
        if not variable.is_continuous():
            excess = max(excess, abs(value - round(value)))
        if not excess <= _TOLERANCE * min(1.0, units[variable]):
            raise _broken(f"the bounds of {variable.name}", excess)
    for row in model.component_data_objects(pyo.Constraint, active=True):
        low, terms, high = linear_terms(row)
        pairs = [(v, c) for v, c in zip(terms.linear_vars, terms.linear_coefs, strict=True) if c]
        parts = [c * values[v] for v, c in pairs]
        inexact = [abs(c * values[v]) for v, c in pairs if v.is_continuous()]
        weights = [abs(c) * min(1.0, units[v]) for v, c in pairs]
        allowed = _TOLERANCE * min(weights, default=1.0) + _RELATIVE * sum(inexact)
        allowed += _LAST_BITS * sum(map(abs, parts))
        allowed += _NOISE * sum(abs(c) * units[v] for v, c in pairs if v.is_continuous())
        excess = _excess(sum(parts), low, high)
        if not excess <= allowed:
            raise _broken(f"constraint {row.name}", excess)


def _excess(level: float, low: float | None, high: float | None) -> float:
    return max(0.0 if low is None else low - level, 0.0 if high is None else level - high)


def _broken(what: str, excess: float) -> SolverError:
    return SolverError(f"the best point found misses {what} by {excess:.3g}. {OUT_OF_SCALE}")
