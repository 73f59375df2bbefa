"""Chooses a unit for each continuous variable, in which the model's numbers are near 1.

HiGHS's tolerances are absolute, so they mean something only then. The units come from a linear
program in the logarithms, which minimises by how many powers of ten the terms lie outside a band.
Unlike a fit by least squares, it is not led astray by a few far-out numbers, such as a big-M.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from scipy import sparse

from market.solver.highs import Solver
from market.solver.matrix_form import Program

_ORDINARY = 1e-3, 1e4
"""A model with all its numbers in this range keeps its own units."""
_BAND = 1.0
"""A term within this many powers of ten from 1 is as good as any."""
_ROW_WEIGHT = 1.0
_OBJECTIVE_WEIGHT = 0.6
_SMALL_LIMIT_WEIGHT = 0.7
_LARGE_LIMITS_WEIGHT = 0.2
"""For all together. A large limit often means none, so one small limit outweighs them."""


class Term(NamedTuple):
    """A coefficient, and the variables that it multiplies: none for a limit, and at most two."""

    coefficient: float
    variables: tuple[Any, ...]


def choose_units(
    variables: Sequence[Any], rows: Sequence[list[Term]], objectives: Sequence[list[Term]]
) -> ComponentMap:
    """Return a power of two for each variable, which is 1 for an integer.

    Each row and each objective is taken to get a factor of its own.
    """
    units = ComponentMap((v, 1.0) for v in variables)
    continuous = [v for v in variables if v.is_continuous()]
    bounds = [[Term(1.0, (v,)), Term(end, ())] for v in continuous for end in v.bounds if end]
    groups = [*objectives, *rows, *bounds]
    sizes = [abs(term.coefficient) for group in groups for term in group]
    if not continuous or all(_ORDINARY[0] <= size <= _ORDINARY[1] for size in sizes):
        return units

    program = _misfit_program(continuous, groups, len(objectives))
    x = Solver(program).solve().x
    count = len(continuous)
    for variable, exponent in zip(continuous, x[:count] - x[count : 2 * count], strict=True):
        units[variable] = 2.0 ** round(exponent * math.log2(10))
    return units


def _misfit_program(continuous: list[Any], groups: list[list[Term]], objectives: int) -> Program:
    """Return the linear program, for groups of terms that begin with so many objectives.

    Its columns are each unit's exponent above and below zero, each group's exponent, and each
    term's excess above and below the band.
    """
    column = ComponentMap((v, j) for j, v in enumerate(continuous))
    terms = [(g, term) for g, group in enumerate(groups) for term in group]
    count = len(terms)
    powers = sparse.lil_array((count, len(continuous)))
    for i, (_, term) in enumerate(terms):
        for j in _columns(term, column):
            powers[i, j] += 1
    group = np.array([g for g, _ in terms])
    member = sparse.csr_array((np.ones(count), (np.arange(count), group)), (count, len(groups)))
    excess = sparse.eye_array(count)
    matrix = sparse.hstack([powers, -powers, -member, -excess, excess], format="csr")

    is_limit = powers.sum(axis=1) == 0
    large_limit = _LARGE_LIMITS_WEIGHT / max(1, is_limit.sum())
    weight = np.where(group < objectives, _OBJECTIVE_WEIGHT, _ROW_WEIGHT)
    cost = [
        np.full(2 * len(continuous), large_limit / (2 * len(continuous))),
        np.zeros(len(groups)),
        np.where(is_limit, large_limit, weight),
        np.where(is_limit, _SMALL_LIMIT_WEIGHT, weight),
    ]
    size = matrix.shape[1]
    low = np.zeros(size)
    low[2 * len(continuous) : size - 2 * count] = -np.inf
    high = np.full(size, np.inf)
    # A unit beyond a variable's whole range would hide that range.
    high[: len(continuous)] = [math.log10(max(1.0, reach(v))) for v in continuous]
    logarithms = np.log10([abs(term.coefficient) for _, term in terms])
    return Program(
        cost=np.concatenate(cost) / large_limit,
        square=np.zeros(size),
        offset=0.0,
        matrix=matrix,
        row_low=-_BAND - logarithms,
        row_high=_BAND - logarithms,
        low=low,
        high=high,
        integer=np.zeros(size, dtype=bool),
    )


def _columns(term: Term, column: ComponentMap) -> Iterator[int]:
    return (column[v] for v in term.variables if v in column)


def reach(variable: Any) -> float:
    """Return the largest size that a variable's bounds allow it."""
    return max(math.inf if end is None else float(abs(end)) for end in variable.bounds)
