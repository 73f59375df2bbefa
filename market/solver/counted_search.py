"""Branch and bound that branches on counts, such as how many units of a size are on.

Among binaries that are nearly alike, a branch on one only moves the fraction to the next, and the
bound stays where it is. A branch on their sum moves it. Branches are chosen by their pseudocosts,
after a trial: Achterberg, Koch and Martin (2005), "Branching rules revisited", Operations Research
Letters 33. Points come from HiGHS, with all columns held that a node leaves whole: Berthold (2014),
"RENS: the optimal rounding", Mathematical Programming Computation 6.
"""

import heapq
import itertools
from dataclasses import dataclass, field

import numpy as np

from market.logs import SearchProgress, get_logger
from market.solver.matrix_form import InfeasibleError, Mask, SolverError, Vector
from market.solver.relaxation import Point, Relaxation

_log = get_logger(__name__)

_WHOLE = 1e-6
_EFFORT = 15_000
"""The nodes times binaries for which a search aims at its tolerance, though it has enough."""
_TRIALS = 4, 2
"""The untried branches that are tried at each of the first nodes, and at each later one."""
_FIRST_NODES = 8
_LEAST_STEP = 0.1
"""A pseudocost is not inferred from a smaller step than this, since it would be magnified."""


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    low: Vector = field(compare=False)
    high: Vector = field(compare=False)
    point: Point = field(compare=False)


@dataclass(frozen=True)
class Goal:
    """When a search ends. Gaps are absolute.

    Attributes:
        tolerance: The gap at which it aims.
        enough: A wider gap, at which it ends once it has made some effort.
        node_limit: The most nodes on which it branches.
        target_bound: A lower bound at which it ends, whatever the gap.
    """

    tolerance: float
    enough: float
    node_limit: int
    target_bound: float = np.inf


class CountedSearch:
    """One search on a relaxation.

    Attributes:
        best: The best integer point so far, in the relaxation's columns.
        cost: Its cost.
    """

    def __init__(self, relaxation: Relaxation, goal: Goal) -> None:
        self._relaxation = relaxation
        self._goal = goal
        self._is_single: Mask = ~relaxation.is_count
        self.best: Vector | None = None
        self.cost = np.inf
        self._accuracy = goal.tolerance / 4
        self._numbers = itertools.count()
        self._open: list[_Node] = []
        self._closed_bound = np.inf
        """The least bound of the nodes that are whole, and so have no branch left."""
        self._gains = np.zeros((len(relaxation.branches), 2))
        self._trials = np.zeros(len(relaxation.branches))
        self._completed: set[bytes] = set()

    def offer(self, values: Vector, start: Point | None = None) -> float:
        """Try these values of the integer columns, and return their cost, which may be infinite."""
        relaxation = self._relaxation
        if (values < relaxation.low[self._is_single]).any():
            return np.inf
        if (values > relaxation.high[self._is_single]).any():
            return np.inf
        low, high = self._holding(np.ones(len(values), dtype=bool), values)
        point = relaxation.solve(low, high, start=start, accuracy=self._accuracy / 4)
        return np.inf if point is None else self._keep(point.x)

    def run(self, root: Point) -> float:
        """Search from the relaxation's optimum, and return the lower bound that is proven.

        Raises:
            InfeasibleError: If there is no integer point.
            SolverError: If none is found within the node limit.
        """
        relaxation = self._relaxation
        goal = self._goal
        low = relaxation.low
        high = relaxation.high
        self._push(low, high, relaxation.solve(low, high, start=root, accuracy=self._accuracy))
        effort = _EFFORT // np.count_nonzero(self._is_single)
        next_completion = 2
        start_cost = self.cost
        with SearchProgress() as progress:
            for nodes in itertools.count():
                bound = min([self._closed_bound, self.cost, *(n.bound for n in self._open[:1])])
                progress.report(bound, self.cost)
                gap = goal.tolerance if nodes < effort else max(goal.tolerance, goal.enough)
                if not self._open:
                    break
                is_out = nodes >= goal.node_limit
                if nodes >= next_completion or (self.best is None and is_out):
                    self._complete(self._open[0].point)
                    next_completion = nodes + min(2 + nodes, 25)
                is_close = bound >= min(goal.target_bound, self.cost - gap)
                if is_out or (self.best is not None and is_close):
                    break
                self._branch(heapq.heappop(self._open), _TRIALS[nodes >= _FIRST_NODES])
        _log.debug("Search ended after %d nodes: bound %.10g, best %.10g", nodes, bound, self.cost)
        if self._open and bound < self.cost < start_cost and not self._completed:
            # The first whole node may leave an easy gain within the tolerance.
            self._complete(root)
        if self.best is None and self._open:
            self._dive(self._open[0])
        if self.best is None and self._open:
            raise SolverError("no integer solution was found within the node limit")
        if self.best is None:
            raise InfeasibleError("the limits leave no feasible point")
        return min(bound, self.cost)

    def _keep(self, x: Vector) -> float:
        cost = self._relaxation.cost(x)
        if cost < self.cost:
            self.best = x
            self.cost = cost
        return cost

    def _holding(self, held: Mask, values: Vector) -> tuple[Vector, Vector]:
        """Return the bounds with which some of the integer columns keep their values."""
        low = self._relaxation.low.copy()
        high = self._relaxation.high.copy()
        columns = np.flatnonzero(self._is_single)[held]
        low[columns] = high[columns] = values[held].round()
        return low, high

    def _values(self, x: Vector) -> Vector:
        return x[self._relaxation.branches[self._is_single]]

    def _is_whole(self, x: Vector) -> Mask:
        values = self._values(x)
        return np.asarray(np.abs(values - values.round()) <= _WHOLE)

    def _complete(self, point: Point) -> None:
        """Search among the points that keep each whole value, on which any best point agrees."""
        values = self._values(point.x)
        held = self._is_whole(point.x)
        if self.best is not None:
            held &= np.abs(values - self._values(self.best)) < 0.5
        low, high = self._holding(held, values)
        if (key := low.tobytes() + high.tobytes()) in self._completed:
            return
        self._completed.add(key)
        x = self._relaxation.complete(low, high, point.x, self._goal.tolerance / 4)
        if x is None:
            return
        if self._relaxation.is_exact(x):
            self._keep(x)
        else:
            self.offer(self._values(x).round(), point)

    def _dive(self, node: _Node) -> None:
        """Round up the largest fraction, or failing that down, until all are whole."""
        low = node.low.copy()
        high = node.high.copy()
        point: Point | None = node.point
        while point is not None:
            values = point.x[self._relaxation.branches]
            fractions = np.where(self._is_single, (values + _WHOLE) % 1, 0)
            k = int(fractions.argmax())
            if fractions[k] < 2 * _WHOLE:
                self.offer(self._values(point.x).round())
                return
            least = low[k]
            low[k] = np.ceil(values[k])
            if (point := self._relaxation.solve(low, high)) is None:
                low[k] = least
                high[k] = np.floor(values[k])
                point = self._relaxation.solve(low, high)

    def _push(self, low: Vector, high: Vector, point: Point | None) -> None:
        if point is not None and point.bound < self.cost:
            heapq.heappush(self._open, _Node(point.bound, next(self._numbers), low, high, point))

    def _branch(self, node: _Node, trials: int) -> None:
        """Replace a node by the two children of its best branch, or close it if it is whole."""
        relaxation = self._relaxation
        values = node.point.x[relaxation.branches]
        fractions = values - np.floor(values)
        candidates = np.flatnonzero(np.minimum(fractions, 1 - fractions) > _WHOLE)
        if not len(candidates):
            self._keep(node.point.x)
            self._closed_bound = min(self._closed_bound, node.bound)
            return
        steps = np.column_stack([fractions, 1 - fractions])
        scores = self._score(self._pseudocosts()[candidates] * steps[candidates])
        tried = []
        seen = set()
        for k in candidates[np.argsort(-scores, kind="stable")].tolist():
            # A fraction that lasts for several periods is one choice.
            if (kind := (round(fractions[k], 5), relaxation.weights[k])) in seen:
                continue
            seen.add(kind)
            is_known = self._trials[k] > 0
            children = self._children(node, k, values[k])
            bounds = [self.cost if point is None else point.bound for *_, point in children]
            gains = np.clip(np.subtract(bounds, node.bound), 0, self._largest_gain(node))
            self._gains[k] += gains / np.maximum(steps[k], _LEAST_STEP)
            self._trials[k] += 1
            tried.append((float(self._score(gains[None])[0]), children))
            if is_known or len(tried) >= trials:
                break
        for child in max(tried, key=lambda trial: trial[0])[1]:
            self._push(*child)

    def _children(
        self, node: _Node, k: int, value: float
    ) -> list[tuple[Vector, Vector, Point | None]]:
        lower_high = node.high.copy()
        upper_low = node.low.copy()
        lower_high[k] = np.floor(value)
        upper_low[k] = np.ceil(value)
        children = []
        for low, high in ((node.low, lower_high), (upper_low, node.high)):
            point = self._relaxation.solve(
                low, high, start=node.point, cutoff=self.cost, accuracy=self._accuracy
            )
            if point is not None and self._is_whole(point.x).all():
                self._keep(point.x)
            children.append((low, high, point))
        return children

    def _largest_gain(self, node: _Node) -> float:
        """Return the rise of a bound beyond which more is no better."""
        return min(self.cost - node.bound, 0.01 * abs(node.bound) + self._goal.tolerance)

    def _pseudocosts(self) -> Vector:
        """Return the expected rise of the bound for each unit down and up, by branch."""
        weights = self._relaxation.weights[:, None]
        known = self._trials > 0
        means = self._gains / np.maximum(self._trials, 1)[:, None]
        per_weight = (means / weights)[known].mean(axis=0) if known.any() else self._goal.tolerance
        return np.asarray(np.where(known[:, None], means, per_weight * weights))

    def _score(self, gains: Vector) -> Vector:
        return np.asarray(np.maximum(gains, self._goal.tolerance / 20).prod(axis=1))
