"""Solves a convex program in which each block of columns must take one of several alternatives.

Pricing the rows that link the blocks gives a Lagrangian bound, and rules most alternatives out.
The rest go into the convex hull of each block's alternatives, with a copy of the block for each.
So all that is left to branch on is what the linking rows bring about.

Reference: Balas (1998), "Disjunctive programming: properties of the convex hull of feasible
points", Discrete Applied Mathematics 89.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from market.logs import get_logger
from market.solver.highs import Solver
from market.solver.matrix_form import Indices, InfeasibleError, Program, Solution, Vector
from market.solver.outer_approximation import solve_miqp

_log = get_logger(__name__)

_MAX_PRICINGS = 3


@dataclass(frozen=True)
class Block:
    """Some of a program's columns, and the programs of which one must hold for them.

    Each alternative begins with these columns, may have more, and has finite bounds on all.
    """

    columns: Indices
    alternatives: Sequence[Program]


@dataclass(frozen=True)
class Links:
    """The rows `low <= matrix @ x <= high` that join the blocks, which hold all of the columns."""

    matrix: sparse.csr_array
    low: Vector
    high: Vector


def solve_disjunctive(
    blocks: Sequence[Block], links: Links, start: Sequence[int], tolerance: float, node_limit: int
) -> tuple[Vector, float, float]:
    """Minimise the sum of the alternatives' costs. Return the best point, its cost and a bound.

    `start` is a feasible choice of an alternative for each block. The search stops at the absolute
    gap `tolerance`, or at `node_limit`.
    """
    search = _Search(blocks, links, start)
    for _ in range(_MAX_PRICINGS):
        if search.gap <= tolerance or not search.price_links(tolerance):
            break
    if search.gap > tolerance:
        search.branch(tolerance, node_limit)
    _log.debug("Disjunctive search: bound %.10g, incumbent %.10g", search.bound, search.best.value)
    return search.point(), search.best.value, search.bound


class _Search:
    """The incumbent, and the alternatives that could still beat it."""

    def __init__(self, blocks: Sequence[Block], links: Links, start: Sequence[int]) -> None:
        self._blocks = blocks
        self._links = links
        self._parts = [links.matrix[:, block.columns] for block in blocks]
        self._open = [list(range(len(block.alternatives))) for block in blocks]
        self._open_bound = -np.inf
        self._closed_bound = np.inf
        """A bound on every choice that has an alternative which is no longer open."""
        self._choice = list(start)
        self.best = self._solve_choice(start)

    @property
    def bound(self) -> float:
        """A proven lower bound on the cost of any choice."""
        return min(self._open_bound, self._closed_bound)

    @property
    def gap(self) -> float:
        """The incumbent's cost, less the bound."""
        return self.best.value - self.bound

    def point(self) -> Vector:
        """Return the incumbent in the program's columns."""
        x = np.zeros(self._links.matrix.shape[1])
        start = 0
        for block, k in zip(self._blocks, self._choice, strict=True):
            x[block.columns] = self.best.x[start : start + len(block.columns)]
            start += len(block.alternatives[k].cost)
        return x

    def price_links(self, tolerance: float) -> bool:
        """Bound each open alternative at the incumbent's duals. Say if a better point was found."""
        links = self._links
        duals = self.best.row_duals[len(self.best.row_duals) - len(links.low) :]
        ends = np.where(duals > 0, links.low, links.high)
        duals = np.where(np.isfinite(ends), duals, 0)
        values = [
            np.array([_least_cost(block.alternatives[k], -(duals @ part)) for k in choices])
            for block, part, choices in zip(self._blocks, self._parts, self._open, strict=True)
        ]
        bound = float(duals @ np.where(duals, ends, 0) + sum(own.min() for own in values))
        self._open_bound = max(self._open_bound, bound)
        cheapest = [choices[own.argmin()] for choices, own in zip(self._open, values, strict=True)]
        before = self.best.value
        if self.gap > tolerance:
            self._try(cheapest)
        for b, own in enumerate(values):
            bounds = bound + own - own.min()
            closed = bounds > self.best.value - tolerance / 2
            closed[self._open[b].index(self._choice[b])] = False
            self._closed_bound = min(self._closed_bound, bounds[closed].min(initial=np.inf))
            self._open[b] = np.array(self._open[b])[~closed].tolist()
        return self.best.value < before - tolerance

    def branch(self, tolerance: float, node_limit: int) -> None:
        """Search the open alternatives by branch and bound on their convex hulls."""
        copies = []
        parts = []
        owners = []
        for b, (block, part) in enumerate(zip(self._blocks, self._parts, strict=True)):
            for k in self._open[b]:
                alternative = block.alternatives[k]
                copies.append(_perspective(alternative))
                at_low = part @ alternative.low[: part.shape[1]]
                widened = _widened(part, len(alternative.cost))
                parts.append(sparse.hstack([widened, sparse.csr_array(at_low[:, None])]))
                owners.append((b, k))
        binaries = np.cumsum([len(copy.cost) for copy in copies]) - 1
        ones = np.ones(len(self._blocks))
        entries = np.ones(len(owners)), ([b for b, _ in owners], binaries)
        links = Links(
            sparse.vstack([sparse.hstack(parts), sparse.csr_array(entries)], format="csr"),
            np.concatenate([self._links.low, ones]),
            np.concatenate([self._links.high, ones]),
        )
        program = _joined(copies, links)
        start = np.full(len(program.cost), np.nan)
        start[binaries] = [self._choice[b] == k for b, k in owners]
        found = solve_miqp(Solver(program), 0.9 * tolerance, node_limit, start)
        self._open_bound = max(self._open_bound, found.bound)
        self._try([k for (_, k), j in zip(owners, binaries, strict=True) if found.x[j] > 0.5])

    def _try(self, choice: list[int]) -> None:
        with contextlib.suppress(InfeasibleError):
            found = self._solve_choice(choice)
            if found.value < self.best.value:
                self.best = found
                self._choice = choice

    def _solve_choice(self, choice: Sequence[int]) -> Solution:
        chosen = [block.alternatives[k] for block, k in zip(self._blocks, choice, strict=True)]
        parts = [_widened(p, len(a.cost)) for p, a in zip(self._parts, chosen, strict=True)]
        links = Links(sparse.hstack(parts, format="csr"), self._links.low, self._links.high)
        return Solver(_joined(chosen, links)).solve()


def _least_cost(program: Program, extra_cost: Vector) -> float:
    """Return a bound on the optimum with these costs on the first columns, or else infinity."""
    cost = program.cost + np.pad(extra_cost, (0, len(program.cost) - len(extra_cost)))
    try:
        return Solver(program.replace(cost=cost)).solve().bound
    except InfeasibleError:
        return np.inf


def _widened(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    return sparse.csr_array(
        (matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns)
    )


def _joined(programs: Sequence[Program], links: Links) -> Program:
    """Return the programs side by side, with the linking rows last."""

    def chained(field: str) -> Vector:
        return np.concatenate([getattr(program, field) for program in programs])

    own_rows = sparse.block_diag([program.matrix for program in programs])
    return Program(
        cost=chained("cost"),
        square=chained("square"),
        offset=sum(program.offset for program in programs),
        matrix=sparse.csr_array(sparse.vstack([own_rows, links.matrix])),
        row_low=np.concatenate([chained("row_low"), links.low]),
        row_high=np.concatenate([chained("row_high"), links.high]),
        low=chained("low"),
        high=chained("high"),
        integer=chained("integer").astype(bool),
    )


def _perspective(program: Program) -> Program:
    """Return the program in its columns' excess over their lower bounds, and then a binary.

    At 1 it is the program. At 0 its columns and its cost are zero.
    """
    size = len(program.cost)
    width = program.high - program.low
    matrix = program.matrix.toarray()
    at_low = matrix @ program.low
    equal = program.row_low == program.row_high
    upper = np.isfinite(program.row_high)
    lower = np.isfinite(program.row_low) & ~equal
    rows = np.block(
        [
            [matrix[upper], (at_low - program.row_high)[upper, None]],
            [-matrix[lower], (program.row_low - at_low)[lower, None]],
            [np.eye(size)[width > 0], -width[width > 0, None]],
        ]
    )
    row_low = np.full(len(rows), -np.inf)
    row_low[np.flatnonzero(equal[upper])] = 0
    return Program(
        cost=np.append(program.cost + 2 * program.square * program.low, program.value(program.low)),
        square=np.append(program.square, 0),
        offset=0.0,
        matrix=sparse.csr_array(np.where(np.abs(rows) > 1e-9, rows, 0)),
        row_low=row_low,
        row_high=np.zeros(len(rows)),
        low=np.zeros(size + 1),
        high=np.append(width, 1),
        integer=np.arange(size + 1) == size,
    )
