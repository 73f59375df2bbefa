"""Seeks equilibria among leading DSOs by Gauss-Seidel diagonalisation.

Each DSO in turn takes a best-response step while the others keep their positions. Those steps may
be local, so a global deviation check certifies the point at which they stop.

Reference: Hu and Ralph (2007), "Using EPECs to model bilevel games in restructured electricity
markets with locational prices", Operations Research 55.
"""

from collections.abc import Sequence

import numpy as np

from market.arrangements.dialogue import Dialogue
from market.clearing.settlement import payments, trade_value
from market.data.results import Position, Trade, positions_of
from market.data.rules import Rules
from market.dso_led.equilibria import Candidate, distinct
from market.dso_led.symmetry import (
    Positions,
    alike,
    distance_mw,
    mean_position,
    same_prices,
    shifts_mw,
)
from market.dso_led.tso_follower import Follower
from market.logs import get_logger
from market.messages import Move, Turn, Verdict

_log = get_logger(__name__)

BISECTIONS = 4
_SAME_POSITION_MW = 1e-4
"""Positions count as the same if no quantity differs by more than this."""
_NEARLY_ALIKE = 0.01
"""Identical DSOs within this share of their largest quantity differ only by unfinished steps."""
_CONVERGED = 0.01
"""Steps stop once no cost changes by this share of its tolerance."""
_MAX_SHARED_MOVES = 8
_WORTH_A_MOVE = 0.1
"""A gain within the tolerance may matter more to the others, so this share of it is followed up."""


class Diagonalisation:
    """Iterations of best responses from any start, with a deviation check wherever they stop.

    Attributes:
        candidates: Every point that has been checked.
        cycled: Whether any attempt has come back to positions that it had left.
    """

    def __init__(self, follower: Follower, rules: Rules) -> None:
        self._follower = follower
        self._rules = rules
        self._trade_values = {
            name: trade_value(trade, follower.tso.period_h)
            for name, trade in follower.competitive.items()
        }
        self.candidates: list[Candidate] = []
        self.cycled = False

    @property
    def equilibria(self) -> list[Candidate]:
        """The equilibria with different costs. Of two with the same, the better proven stands."""
        found = [candidate for candidate in self.candidates if candidate.unrest <= 1]
        settled = [candidate for candidate in found if candidate.unrest <= _WORTH_A_MOVE]
        return distinct(sorted(settled or found, key=self._is_unequal))

    @property
    def nearest(self) -> Candidate:
        """The checked point, of all attempts, from which a DSO gains least by deviating."""
        return min(self.candidates, key=lambda candidate: candidate.unrest)

    def attempt(
        self, positions: Positions, order: Sequence[str], *, step: float = 1, in_step: bool = False
    ) -> Dialogue[Candidate]:
        """Iterate from these positions to an equilibrium, a cycle or the iteration limit.

        Each leader goes the share `step` of the way to its best response. With `in_step`, identical
        DSOs take the mean of their positions after each iteration.
        """
        costs = dict.fromkeys(order, np.inf)
        visited = [positions]
        checked: list[Candidate] = []
        for iteration in range(1, self._rules.sweep_limit + 1):
            previous_costs = costs
            positions, costs = yield from self._iteration(positions, order, step)
            positions = self._made_alike(positions, always=in_step)
            known = next((other for other in self.equilibria if other.has_costs(costs)), None)
            if known and not (in_step or checked):
                return known
            converged = (
                len(order) < 2
                or all(self._has_converged(n, costs[n], previous_costs[n]) for n in order)
                or _same(positions, visited[-1])
            )
            cycled = not converged and any(_same(positions, earlier) for earlier in visited)
            visited.append(positions)
            if not (converged or cycled or iteration == self._rules.sweep_limit):
                continue
            if step < 1:
                # Short steps creep up to a price jump. A full one lands on it.
                positions, costs = yield from self._iteration(positions, order, 1)

            candidate = yield from self.check(positions)
            cycled |= any(_is_return(candidate, earlier) for earlier in checked)
            self.cycled |= cycled
            checked.append(candidate)
            _log.debug(
                "diagonalisation (step %g), iteration %d: largest gain %.3g tolerances, cycled %s",
                step,
                iteration,
                candidate.unrest,
                cycled,
            )
            if cycled or candidate.unrest <= _WORTH_A_MOVE:
                break
            # A best-response step may be local. The check has found better moves farther off.
            positions = positions | {
                name: candidate.verdicts[name].best.position
                for name, gain in candidate.gains.items()
                if gain > _WORTH_A_MOVE * candidate.tolerances[name]
            }
        return min(checked, key=lambda candidate: candidate.unrest)

    def shared_moves(self, positions: Positions) -> Dialogue[Positions]:
        """Have all leaders respond at once and go part of the way, so that they share a price step.

        If n want to move, each goes an nth of the way, or as much farther as changes no price. That
        is repeated for as long as it leaves some price as it was.
        """
        prices_at = self._follower.prices
        before = None
        for _ in range(min(_MAX_SHARED_MOVES, self._rules.sweep_limit)):
            self._follower.prepare(positions)
            moves = yield {name: self._turn(name, positions) for name in positions}
            goals = {name: moves[name].position for name in positions}
            moving = shifts_mw(positions, goals) > _SAME_POSITION_MW
            if not moving.any():
                break
            share = 1 / int(moving.any(axis=1).sum())
            prices = prices_at(_part_way(positions, goals, share))
            while share < 1:
                farther = min(1, 2 * share)
                if not same_prices(prices, prices_at(_part_way(positions, goals, farther))).all():
                    break
                share = farther
            before = prices_at(positions) if before is None else before
            positions = _part_way(positions, goals, share)
            if not (same_prices(before, prices) & moving).any():
                break
            before = prices
        return positions

    def favour(self, name: str, start: Candidate, order: Sequence[str]) -> Dialogue[None]:
        """Seek the end of a range of equilibria at which one DSO has the most of a price step.

        The others give up part of their trade, and it moves first. That part is found by bisection.
        """
        positions = positions_of(start.trades)
        retreat = self._follower.contracted | {name: positions[name]}
        first = [name, *(other for other in order if other != name)]
        least_cost = start.costs[name]
        share = step = 0.5
        for _ in range(BISECTIONS):
            end = yield from self.attempt(_part_way(positions, retreat, share), first)
            if start.has_costs(end.costs):
                return
            gains = end.unrest <= 1 and end.costs[name] < least_cost
            least_cost = end.costs[name] if gains else least_cost
            step /= 2
            share += step if gains else -step

    def compromise(self) -> Dialogue[Candidate]:
        """Without an equilibrium, return the nearest point at which nobody loses by trading.

        Identical DSOs have one position there. Whoever would lose keeps its contract instead.
        """
        follower = self._follower
        alone = {name: follower.cost_without_trade(name) for name in follower.contracted}

        def losers(point: Candidate) -> list[str]:
            return [n for n, cost in point.costs.items() if cost > alone[n] + point.tolerances[n]]

        point = yield from self.check(alike(positions_of(self.nearest.trades), follower.groups))
        for _ in alone:
            if not (leaving := losers(point)):
                break
            kept = {name: follower.contracted[name] for name in leaving}
            point = yield from self.check(positions_of(point.trades) | kept)
        fair = [c for c in self.candidates if not (losers(c) or self._is_unequal(c))]
        return min([point, *fair], key=lambda candidate: candidate.unrest)

    def check(self, positions: Positions) -> Dialogue[Candidate]:
        """Clear the TSO's whole market, and have each leader search for a better move."""
        for known in self.candidates:
            if distance_mw(positions, positions_of(known.trades)) < 1e-9:
                return known
        follower = self._follower
        schedule, audits, tso_regret = follower.deviation_checks(positions)
        replies = yield audits
        verdicts: dict[str, Verdict] = {name: replies[name] for name in audits}
        trades = {name: audit.deal for name, audit in audits.items()}
        for verdict in verdicts.values():
            if verdict.foreseen_tso_cost is not None:
                tso_regret = max(tso_regret, abs(verdict.foreseen_tso_cost - schedule.cost))
        generation_cost = schedule.generation_cost + sum(
            v.generation_cost for v in verdicts.values()
        )
        turnovers = {
            name: verdicts[name].own_turnover + trade_value(trade, follower.tso.period_h)
            for name, trade in trades.items()
        }
        candidate = Candidate(
            schedule=schedule,
            trades=trades,
            verdicts=verdicts,
            tso_regret=tso_regret,
            generation_cost=generation_cost,
            turnovers=turnovers,
            payments={name: self._paid(name, trade) for name, trade in trades.items()},
            tolerances={
                name: self._rules.dso_tolerance(turnover, generation_cost)
                for name, turnover in turnovers.items()
            },
        )
        self.candidates.append(candidate)
        return candidate

    def _iteration(
        self, positions: Positions, order: Sequence[str], step: float
    ) -> Dialogue[tuple[Positions, dict[str, float]]]:
        """Give each leader one step. Return the new positions, and each best response's cost."""
        self._follower.prepare(positions)
        costs = {}
        for name in order:
            replies = yield {name: self._turn(name, positions)}
            move: Move = replies[name]
            positions = positions | {name: _step_towards(positions[name], move.position, step)}
            costs[name] = move.cost
        return positions, costs

    def _turn(self, name: str, positions: Positions) -> Turn:
        return Turn(market=self._follower.market_for(name, positions), standing=positions[name])

    def _made_alike(self, positions: Positions, *, always: bool) -> Positions:
        means = alike(positions, self._follower.groups)
        largest_mw = max((max(map(abs, p.quantities_mw)) for p in means.values()), default=0)
        is_near = distance_mw(positions, means) <= _NEARLY_ALIKE * largest_mw
        return means if always or is_near else positions

    def _has_converged(self, name: str, cost: float, previous: float) -> bool:
        scale = max(abs(cost), self._trade_values[name])
        tolerance = self._rules.dso_tolerance(scale, self._follower.generation_cost)
        return abs(cost - previous) < _CONVERGED * tolerance

    def _paid(self, name: str, trade: Trade) -> float:
        contracted_mw = self._follower.contracted[name].exchange_mw
        return sum(payments(trade, contracted_mw, self._follower.tso.period_h))

    def _is_unequal(self, candidate: Candidate) -> bool:
        """Say whether identical DSOs have different positions at a point."""
        positions = positions_of(candidate.trades)
        return not _same(positions, alike(positions, self._follower.groups))


def _step_towards(start: Position, goal: Position, step: float) -> Position:
    """Return the position that lies the share `step` of the way from `start` to `goal`."""
    return goal if step == 1 else mean_position([start, goal], [1 - step, step])


def _part_way(start: Positions, goals: Positions, step: float) -> Positions:
    return {name: _step_towards(position, goals[name], step) for name, position in start.items()}


def _is_return(candidate: Candidate, earlier: Candidate) -> bool:
    """Say whether the search is back at a point, or as good as: a real gain has changed no cost."""
    if earlier.unrest > 1 and candidate.unrest > 1 and earlier.has_costs(candidate.costs):
        return True
    return _same(positions_of(candidate.trades), positions_of(earlier.trades))


def _same(first: Positions, second: Positions) -> bool:
    return distance_mw(first, second) <= _SAME_POSITION_MW
