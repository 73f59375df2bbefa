"""Multiparametric quadratic programming: the optimum for every value of a few columns.

While the active set stays the same, the optimum and its multipliers are affine in those columns.
That holds on a polytope, a critical region. A box is covered by solving at a point, taking that
point's region away, and going on with the pieces that are left.

Reference: Bemporad, Morari, Dua and Pistikopoulos (2002), "The explicit linear quadratic regulator
for constrained systems", Automatica 38(1).
"""

from dataclasses import dataclass

import numpy as np

from market.solver.active_set import ActiveSetSystem
from market.solver.highs import Solver
from market.solver.matrix_form import Indices, Mask, Program, Vector
from market.solver.polytope import Polytope, TooManyVerticesError

_ZERO = 1e-7
_FLAT = 1e-9
_RESIDUAL = 1e-6
_TRIES = 4
"""A point may fall so near a region's boundary that its active set is misread."""
_MAX_VERTICES_PER_REGION = 200
"""Limits the effort, which grows with the vertices of all the pieces that are cut."""


@dataclass(frozen=True)
class Region:
    """Values p of the parameters, and the laws that hold there, as matrices to apply to (1, p)."""

    polytope: Polytope
    optimum: Vector
    """Gives all of the program's columns."""
    gradient: Vector
    """Gives the rise in the least cost per unit of each parameter."""


def critical_regions(
    program: Program, parameters: Indices, low: Vector, high: Vector, limit: int
) -> list[Region] | None:
    """Cover a box of these columns' values with regions, which may overlap.

    The program must have an optimum all over the box. The result is `None` if that takes more than
    `limit` regions, if they are too intricate, or if rounding hides a law.
    """
    box = Polytope.box(low, high)
    try:
        return _cover(box, _RegionFinder(program, parameters, box), limit)
    except TooManyVerticesError:
        return None


def _cover(box: Polytope, finder: "_RegionFinder", limit: int) -> list[Region] | None:
    rng = np.random.default_rng(0)
    regions: list[Region] = []
    uncovered = [box]
    vertices_left = _MAX_VERTICES_PER_REGION * limit
    while uncovered:
        piece = uncovered.pop()
        vertices_left -= len(piece.vertices)
        for _ in range(_TRIES):
            point = piece.inner_point(rng)
            region = next((known for known in regions if known.polytope.contains(point)), None)
            if region is None and (region := finder.region_at(point)):
                regions.append(region)
            if region:
                break
        if region is None or len(regions) > limit or vertices_left < 0:
            return None
        covered, rest = piece.clipped(region.polytope.normals, region.polytope.offsets)
        # A piece that holds a point of the region, and no part of it, is too thin to matter.
        if covered:
            uncovered += rest
    return regions


class _RegionFinder:
    """Solves the program at a point, and derives the region around it.

    Constraints and their levels are numbered as in `ActiveSetSystem`.
    """

    def __init__(self, program: Program, parameters: Indices, box: Polytope) -> None:
        self._program = program
        self._parameters = parameters
        self._box = box
        self._solver = Solver(program)
        self._system = ActiveSetSystem(program.matrix)

    def region_at(self, point: Vector) -> Region | None:
        """Return the point's region within the box, or `None` if its law does not check out."""
        program = self._program
        size = len(program.cost)
        low = np.concatenate([program.low, program.row_low])
        high = np.concatenate([program.high, program.row_high])
        low[self._parameters] = high[self._parameters] = point
        self._solver.update(low=low[:size], high=high[:size])
        found = self._solver.solve()
        levels = np.concatenate([found.x, program.matrix @ found.x])
        multipliers = np.concatenate([found.column_duals, found.row_duals])
        at_low = levels < low + _ZERO
        at_high = levels > high - _ZERO
        active = at_low | at_high
        # Off a region's boundary, what is at a bound stays there, and a zero multiplier stays zero.
        priced = (at_low & at_high) | (active & (np.abs(multipliers) > _ZERO))
        targets = np.where(at_low, low, np.where(at_high, high, levels))
        laws = self._laws(active, priced, targets, found.row_duals)
        if laws is None:
            return None

        level_law, multiplier_law = laws
        one = np.eye(1 + len(point))[0]
        above = ~active & np.isfinite(low)
        below = ~active & np.isfinite(high)
        margins = np.vstack(
            [
                level_law[above] - np.outer(low[above], one),
                np.outer(high[below], one) - level_law[below],
                multiplier_law[priced & ~at_high],
                -multiplier_law[priced & ~at_low],
            ]
        )
        if (margins[:, 0] < -_ZERO).any():
            return None
        lengths = np.linalg.norm(margins[:, 1:], axis=1)
        moving = margins[lengths > _FLAT] / lengths[lengths > _FLAT, None]
        normals = -moving[:, 1:]
        polytope, _ = self._box.clipped(normals, moving[:, 0] + normals @ point)
        if polytope is None or not polytope.contains(point):
            return None
        to_steps = np.eye(1 + len(point))
        to_steps[1:, 0] = -point
        return Region(
            polytope, level_law[:size] @ to_steps, multiplier_law[self._parameters] @ to_steps
        )

    def _laws(
        self, active: Mask, priced: Mask, targets: Vector, row_duals: Vector
    ) -> tuple[Vector, Vector] | None:
        """Return all levels and all multipliers: at the point, then their change by each parameter.

        The result is `None` unless they keep the active constraints, and price no others.
        """
        program = self._program
        system = self._system
        hessian = 2 * program.square
        size = len(hessian)
        steps = np.zeros((len(self._parameters), len(targets)))
        steps[np.arange(len(steps)), self._parameters] = 1
        cases = [(program.cost, targets, row_duals)]
        cases += [(np.zeros(size), step, np.zeros(len(row_duals))) for step in steps]
        levels = []
        multipliers = []
        for cost, wanted, duals in cases:
            x, y = system.solve(cost, hessian, active, wanted, duals)
            if (priced != active).any():
                _, y = system.solve(cost, hessian, priced, wanted, duals)
            levels.append(np.concatenate([x, system.a_x(x)]))
            multipliers.append(np.concatenate([cost + hessian * x - system.at_y(y), y]))
            residuals = np.concatenate([(levels[-1] - wanted)[active], multipliers[-1][~priced]])
            if not (np.abs(residuals) < _RESIDUAL).all():
                return None
        return np.transpose(levels), np.transpose(multipliers)
