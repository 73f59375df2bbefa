"""A leading DSO's best move over several periods, from exact maps of the TSO's prices.

Within one region of a map the DSO's payment is convex. So its problem is to choose a region for
each period, and only its own stores link those choices. docs/games.md has the argument.
"""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from market.data.results import Position, Trade
from market.data.rules import Rules
from market.dso_led.by_period import PeriodicProgram
from market.dso_led.price_maps import PriceMap, price_maps
from market.messages import Move
from market.models.dso import dso_block, position_of
from market.models.tso import open_position, tso_block
from market.rounds import DsoRound, TsoRound
from market.solver.disjunctive import Block, Links, solve_disjunctive
from market.solver.highs import Solver
from market.solver.intervals import bounds_near
from market.solver.matrix_form import Indices, InfeasibleError, Program, Vector
from market.solver.multiparametric import Region
from market.solver.pyomo_helpers import add_blocks

_MARGIN_MW = 1e-3
"""A price may jump at the very end of a DSO's reach, so a map goes a little beyond."""
_FLAT = 1e-10


class MappedSearch:
    """One DSO's market and the TSO's, built once and searched as the other positions change."""

    def __init__(self, dso: DsoRound, tso: TsoRound, rules: Rules) -> None:
        self._dso = dso
        self._rules = rules
        periods = dso.periods
        own = pyo.ConcreteModel()
        own.dso = self._block = b = dso_block(dso, rules)
        own.position = open_position(periods)
        own.coupling = pyo.ConstraintList()
        quantities = [*b.exchange_mw.values(), *b.reserve_up_mw, *b.reserve_down_mw]
        for variable, mw in zip(own.position.quantities_mw, quantities, strict=True):
            own.coupling.add(variable == mw)
        own.objective = pyo.Objective(expr=b.cost)
        self._own = PeriodicProgram(own, own.position.quantities_mw, len(periods))
        self._contracted_mw = np.array(Position.without_reserve(dso.contracted_mw).quantities_mw)

        model = pyo.ConcreteModel()
        self._positions = {name: open_position(periods) for name in tso.dso_buses}
        add_blocks(model, self._positions)
        model.tso = tso_block(tso, self._positions, rules)
        model.objective = pyo.Objective(expr=model.tso.cost)
        self._market = PeriodicProgram(model, self._positions[dso.name].quantities_mw, len(periods))

    @property
    def market_limits(self) -> int:
        """The number of the TSO's inequalities, each of which is a pair in its KKT conditions."""
        program = self._market.program
        count = 0
        for low, high in ((program.low, program.high), (program.row_low, program.row_high)):
            count += np.isfinite([low, high])[:, low < high].sum()
        return int(count)

    def search(
        self, trade: Trade, others: Mapping[str, Position], max_gain: float, tolerance: float
    ) -> tuple[Move, float] | None:
        """Return the best move and a lower bound on its cost, or `None` if no map can be had.

        `max_gain` is a proven bound on what the DSO can gain on its present `trade`: its regret as
        a price taker, plus the rent.
        """
        own = self._within_reach(trade, max_gain + tolerance)
        if not np.isfinite([own.low, own.high]).all():
            return None
        traded = self._own.traded
        margins_mw = np.where(np.arange(len(traded)) < len(self._dso.periods), _MARGIN_MW, 0)
        # Less reserve sold always shows the price that suits the seller.
        low_mw = np.where(margins_mw, own.low[traded] - margins_mw, 0)
        high_mw = own.high[traded] + margins_mw
        high_mw = np.where(high_mw > low_mw, np.maximum(high_mw, low_mw + _MARGIN_MW), low_mw)
        maps = price_maps(self._market, self._market_with(others), low_mw, high_mw)
        if maps is None:
            return None

        standing_mw = np.array(trade.position.quantities_mw)
        linking = np.flatnonzero(~np.any([self._own.rows_within(m.periods) for m in maps], axis=0))
        try:
            x, cost, bound = solve_disjunctive(
                [self._choice_of_region(own, one) for one in maps],
                Links(own.matrix[linking], own.row_low[linking], own.row_high[linking]),
                [self._standing_region(one, standing_mw[one.quantities]) for one in maps],
                tolerance,
                self._rules.node_limit,
            )
        except InfeasibleError:
            # The present position can lie in a sliver between regions, which is too thin to map.
            return None
        self._own.compiled.load(x)
        return Move(position=position_of(self._block), cost=own.offset + cost), own.offset + bound

    def _market_with(self, others: Mapping[str, Position]) -> Program:
        program = self._market.program
        low = program.low.copy()
        high = program.high.copy()
        for name, position in others.items():
            columns = self._market.compiled.columns(self._positions[name].quantities_mw)
            low[columns] = high[columns] = position.quantities_mw
        return program.replace(low=low, high=high)

    def _within_reach(self, trade: Trade, allowance: float) -> Program:
        """Return the DSO's program, with bounds that every move keeps which gains anything.

        At the trade's prices, such a move costs at most `allowance` above the price taker's
        optimum.
        """
        program = self._own.program
        prices = trade.prices
        per_mw = [*prices.imports, *np.negative([*prices.reserve_up, *prices.reserve_down])]
        cost = program.cost.copy()
        cost[self._own.traded] += self._dso.period_h * np.array(per_mw)
        taken = program.replace(cost=cost)
        low, high = bounds_near(taken, Solver(taken).solve(), allowance)
        return program.replace(low=low, high=high)

    def _choice_of_region(self, own: Program, prices: PriceMap) -> Block:
        part, columns = self._own.part(prices.periods, own)
        quantities = np.searchsorted(columns, self._own.traded[prices.quantities])
        contracted_mw = self._contracted_mw[prices.quantities]
        return Block(columns, [_paying(part, quantities, contracted_mw, r) for r in prices.regions])

    def _standing_region(self, prices: PriceMap, standing_mw: Vector) -> int:
        """Of the regions that hold the present position, return the one that costs it least."""
        traded_mw = standing_mw - self._contracted_mw[prices.quantities]

        def rank(k: int) -> tuple[float, float]:
            region = prices.regions[k]
            outside_mw = (region.polytope.normals @ standing_mw - region.polytope.offsets).max()
            return max(outside_mw, 1e-9), traded_mw @ region.gradient @ np.append(1, standing_mw)

        return min(range(len(prices.regions)), key=rank)


def _paying(part: Program, quantities: Indices, contracted_mw: Vector, region: Region) -> Program:
    """Return a DSO's program with its position in one region, and its payment there as a cost.

    The payment is `(q - contracted) @ (g + H q)`. Each principal axis of H gets a new column.
    """
    polytope = region.polytope
    size = len(part.cost)
    intercept = region.gradient[:, 0]
    slopes = region.gradient[:, 1:]
    curvatures, axes = np.linalg.eigh((slopes + slopes.T) / 2)
    axes = axes[:, curvatures > _FLAT].T
    count = len(axes)
    along = polytope.vertices @ axes.T
    cost = np.pad(part.cost, (0, count))
    cost[quantities] += intercept - contracted_mw @ slopes

    added = np.zeros((len(polytope.offsets) + count, size + count))
    added[:, quantities] = np.vstack([polytope.normals, axes])
    added[len(polytope.offsets) :, size:] = -np.eye(count)
    added[np.abs(added) < 1e-9] = 0
    return Program(
        cost=cost,
        square=np.concatenate([part.square, curvatures[curvatures > _FLAT]]),
        offset=-float(contracted_mw @ intercept),
        matrix=sparse.csr_array(
            np.vstack([np.pad(part.matrix.toarray(), ((0, 0), (0, count))), added])
        ),
        row_low=np.concatenate(
            [part.row_low, np.full(len(polytope.offsets), -np.inf), np.zeros(count)]
        ),
        row_high=np.concatenate([part.row_high, polytope.offsets, np.zeros(count)]),
        low=np.concatenate([part.low, along.min(axis=0) - _MARGIN_MW]),
        high=np.concatenate([part.high, along.max(axis=0) + _MARGIN_MW]),
        integer=np.zeros(size + count, dtype=bool),
    )
