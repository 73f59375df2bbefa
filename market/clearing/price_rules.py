"""Which prices a cleared market reports, where more than one set supports its schedule.

A competitive price is the cost of one more MWh, within plus or minus the value of lost load. So of
the duals that keep within that range, or come nearest, those with the highest sum of prices are
taken. They are one dual solution, which also gives the values of stored energy.

A penalty on a soft constraint is no cost. The violation is held where the market left it, so that
the constraint is priced at what was paid to meet it that far.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from scipy import sparse

from market.data.base import NEGLIGIBLE_MW
from market.data.results import Position
from market.data.rules import Rules
from market.rounds import DsoRound, TsoRound
from market.solver.problem import DualLimits, DualWeights, Problem


def capped(prices: ArrayLike, rules: Rules) -> Any:
    """Return prices per MWh as lists, within plus or minus the value of lost load.

    Behind a congested branch, every dual solution may lie beyond that. One more MWh would be shed.
    """
    return np.clip(prices, -rules.value_of_lost_load, rules.value_of_lost_load).tolist()


def select_tso_prices(
    b: pyo.Block,
    tso: TsoRound,
    rules: Rules,
    problem: Problem,
    leaders: Mapping[str, Position] | None = None,
    *,
    lowest: bool = False,
) -> None:
    """Choose the duals of the problem that has solved the TSO's block.

    With `leaders`, the DSOs' trades, the duals that cost those least come first. Leaders foresee
    the market with its penalties, so no violation is held for them: see `penalised_cuts`. With
    `lowest`, a price is the cost of the last MWh, in place of that of one more.
    """
    balances = list(b.balance.values())
    limits = [tso.hours(t) * rules.value_of_lost_load for _, t in b.balance]
    held = _unconnected_angles(b, tso)
    if leaders is None:
        held += b.cut_slack.values()
    sign = 1.0 if lowest else -1.0
    problem.select_duals(
        _payments(b, tso, leaders or {}),
        [(cut, -1.0) for cut in b.security_cut.values()],
        DualLimits(balances, None, limits),
        [(balance, sign) for balance in balances],
        [(requirement, sign) for requirement in b.requirement.values()],
        held=held,
    )


def penalised_cuts(
    b: pyo.Block, tso: TsoRound, rules: Rules, problem: Problem
) -> set[tuple[str, int]]:
    """Give the name and period of each cut that is violated, or whose penalty is in the prices."""
    names = set()
    for i, cut in enumerate(tso.corrections):
        penalty = tso.hours(cut.period) * rules.cut_slack_cost(may_shed=cut.may_shed)
        at_penalty = -problem.dual(b.security_cut[i]) > (1 - 1e-6) * penalty
        if at_penalty or b.cut_slack[i].value > NEGLIGIBLE_MW:
            names.add((cut.name, cut.period))
    return names


def select_dso_prices(
    b: pyo.Block, dso: DsoRound, rules: Rules, problem: Problem, *, firm_rule: bool
) -> None:
    """Choose the duals of the problem that has solved a DSO's block.

    `firm_rule` says whether the DSO would shed load to keep its rule on the exchange. An export
    that breaks such a rule is a surplus, so that period gets the lowest prices.
    """
    binding = [(k, t) for (k, t), row in b.limit.items() if problem.slack(row) < NEGLIGIBLE_MW]
    # A bus's price is its section's balance dual, less each limit's dual times its part in that.
    parts = [
        (b.balance[t] if one.slack is None else b.island_balance[one.slack, t], t, one.within)
        for t in dso.periods
        for one, _ in b.sections[t]
    ]
    parts += [(b.limit[k, t], t, -b.limits[t].per_mw[k]) for k, t in binding]
    rows = [row for row, _, _ in parts]
    periods = np.array([t for _, t, _ in parts])
    by_bus = np.array([weights for _, _, weights in parts], dtype=float)
    count = len(dso.periods)
    row, bus = np.nonzero(by_bus)
    buses = by_bus.shape[1]
    prices = sparse.csr_array(
        (by_bus[row, bus], (periods[row] * buses + bus, row)), (count * buses, len(rows))
    )
    limits = np.repeat([dso.hours(t) * rules.value_of_lost_load for t in dso.periods], buses)

    undone = {key for key, mw in b.cut_slack.items() if mw.value > NEGLIGIBLE_MW}
    soft = [b.limit[k, t] for k, t in binding if (b.limits[t].names[k], t) in undone]
    signs = np.full(count, -1.0)
    if firm_rule:
        for (direction, t), mw in b.forced.items():
            if direction < 0 and mw.value > NEGLIGIBLE_MW:
                signs[t] = 1
    else:
        soft += b.rule.values()
    problem.select_duals(
        [(constraint, -1.0) for constraint in soft],
        DualLimits(rows, prices, limits),
        list(zip(rows, signs[periods] * by_bus.sum(axis=1), strict=True)),
        held=[*b.cut_slack.values(), *b.forced.values(), *b.beyond.values()],
    )


def _payments(b: pyo.Block, tso: TsoRound, traded: Mapping[str, Position]) -> DualWeights:
    """Weigh each price by what the DSOs buy at it, so that the sum is what they pay."""
    weights = []
    for name, trade in traded.items():
        bus = tso.dso_buses[name]
        for t in tso.periods:
            weights.append((b.balance[bus, t], trade.exchange_mw[t]))
            for direction, sold_mw in ("up", trade.reserve_up_mw), ("down", trade.reserve_down_mw):
                if (direction, t) in b.needed:
                    weights.append((b.reserve_row[direction, bus, t], -sold_mw[t]))
    return [(row, mw) for row, mw in weights if abs(mw) > NEGLIGIBLE_MW]


def _unconnected_angles(b: pyo.Block, tso: TsoRound) -> list[Any]:
    """List the angles of buses without a branch. Such an angle only fills an empty balance."""
    connected = [
        {n for k in tso.network_in(t).branches if k.in_service for n in (k.from_bus, k.to_bus)}
        for t in tso.periods
    ]
    return [angle for (n, t), angle in b.angle.items() if n not in connected[t]]
