"""The TSO's reserve requirement, for the whole system or deliverable through the grid.

Reserve cannot leave its island. While the grid is split, each live island must hold its own share
of the requirement: by its wind for the part that covers the wind, and by its load for the rest.
"""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from market.data.network import Island, Network
from market.models.tso_network import Injection, add_flows
from market.rounds import TsoRound
from market.solver.pyomo_helpers import FREE, POSITIVE, constraints, variables

Reserves = Mapping[tuple[str, int], list[Injection]]
"""The reserve that each provider holds, with its bus, by direction and period."""


def add_reserve(b: pyo.Block, tso: TsoRound, reserves: Reserves) -> None:
    """Add the reserve requirement, which may go short by `b.shortfall`.

    This sets `b.reserve_row`: by direction, bus and period, the row whose dual is the price there.
    """
    b.needed = {("up", t): mw for t, mw in enumerate(tso.reserve_up_mw) if mw}
    b.needed |= {("down", t): mw for t, mw in enumerate(tso.reserve_down_mw) if mw}
    b.shortfall = variables(dict.fromkeys(b.needed, POSITIVE))
    b.requirement = constraints()
    b.island_shortfall = variables({}, domain=pyo.NonNegativeReals)
    b.island_requirement = constraints()
    b.reserve_row = {}
    if tso.error_shares:
        _add_deliverable_reserve(b, tso, reserves)
        return
    for (direction, t), needed_mw in b.needed.items():
        areas = _areas(tso.network_in(t))
        held = [sum(mw for n, mw in reserves[direction, t] if n in area.buses) for area in areas]
        needs_mw = [needed_mw]
        if tso.network_in(t).islands is not None:
            for_wind, by_bus = _base_shares(tso, direction, t, needed_mw)
            needs_mw = [
                needed_mw * (for_wind * area.wind_share + sum(by_bus.get(n, 0) for n in area.buses))
                for area in areas
            ]
        rows = _require(b, direction, t, held, needs_mw)
        for area, row in zip(areas, rows, strict=True):
            b.reserve_row |= {
                (direction, n, t): row for n in tso.dso_buses.values() if n in area.buses
            }


def _base_shares(
    tso: TsoRound, direction: str, t: int, needed_mw: float
) -> tuple[float, dict[int, float]]:
    """Return the share of the requirement that is for the wind, and each bus's share of the rest.

    Without any load of the TSO's own, the DSOs' buses share it equally.
    """
    if direction not in tso.base_reserve_mw:
        return 1.0, {}
    base = tso.base_reserve_mw[direction][t] / needed_mw
    load_mw = {n: mw[t] for n, mw in enumerate(tso.load_mw) if mw[t] > 0}
    weights = load_mw or dict.fromkeys(tso.dso_buses.values(), 1.0)
    total = sum(weights.values())
    return 1 - base, {n: base * weight / total for n, weight in weights.items()}


def _areas(network: Network) -> list[Island]:
    """List the sets of buses that share their reserve. Dead ones come last, and need none."""
    buses = range(len(network.buses))
    if network.islands is None:
        return [Island(slack=network.root, buses=list(buses), wind_share=1)]
    live = {n for island in network.islands for n in island.buses}
    dead = [n for n in buses if n not in live]
    return [*network.islands, *([Island(slack=dead[0], buses=dead)] if dead else [])]


def _require(
    b: pyo.Block, direction: str, t: int, held: list[Any], needs_mw: list[float]
) -> list[Any]:
    """Make each area hold what it needs, short of `b.shortfall` in all. Return each area's row.

    The area that needs most has the row `b.requirement`, whose dual is the price that is reported.
    """
    main = needs_mw.index(max(needs_mw))
    others = [k for k in range(len(held)) if k != main]
    rows = {}
    shortfall = b.shortfall[direction, t]
    for k in others:
        b.island_requirement[direction, k, t] = (
            held[k] + b.island_shortfall[direction, k, t] >= needs_mw[k]
        )
        rows[k] = b.island_requirement[direction, k, t]
        shortfall = shortfall - b.island_shortfall[direction, k, t]
    if others:
        b.island_requirement[direction, main, t] = shortfall >= 0
    b.requirement[direction, t] = held[main] + shortfall >= needs_mw[main]
    return [rows.get(k, b.requirement[direction, t]) for k in range(len(held))]


def _add_deliverable_reserve(b: pyo.Block, tso: TsoRound, reserves: Reserves) -> None:
    """Require a call of reserve that keeps the branch limits at each end of the error interval.

    The rest of the requirement is called for the load. `covered` is what is met in each island,
    `deployed` the call at each bus, and
    `swing` the change in the bus angles that the two cause.
    """
    buses = range(len(tso.network.buses))
    b.covered = variables(
        {
            (direction, slack, t): FREE
            for direction, t in b.needed
            for slack in tso.network_in(t).slacks
        }
    )
    b.deployed = variables({}, domain=pyo.NonNegativeReals)
    b.swing = variables({})
    b.backed = constraints()
    b.carried = pyo.ConstraintList()
    for (direction, t), needed_mw in b.needed.items():
        network = tso.network_in(t)
        for_wind, shares = _base_shares(tso, direction, t, needed_mw)
        for n, share in tso.error_shares[direction][t].items():
            shares[n] = shares.get(n, 0.0) + for_wind * share
        islands = network.islands or _areas(network)
        # Each `covered` is on the scale of the whole error, of which its island has a share.
        covered = [b.covered[direction, island.slack, t] for island in islands]
        weights = [1.0]
        if network.islands is not None:
            weights = [abs(sum(shares.get(n, 0) for n in island.buses)) for island in islands]
        held = [weight * mw for weight, mw in zip(weights, covered, strict=True)]
        _require(b, direction, t, held, [weight * needed_mw for weight in weights])
        sign = 1 if direction == "up" else -1
        inflow = list[list[Any]]([] for _ in buses)
        for n in sorted({n for n, _ in reserves[direction, t]}):
            bus_reserve_mw = sum(mw for bus, mw in reserves[direction, t] if bus == n)
            b.backed[direction, n, t] = bus_reserve_mw - b.deployed[direction, n, t] >= 0
            b.reserve_row[direction, n, t] = b.backed[direction, n, t]
            inflow[n].append(sign * b.deployed[direction, n, t])
        for island, mw in zip(islands, covered, strict=True):
            for n, share in shares.items():
                if n in island.buses:
                    inflow[n].append(-sign * share * mw)
        angles = [b.swing[direction, n, t] for n in buses]
        for k, change in add_flows(network, angles, inflow).items():
            if (k, t) in b.flow_limit:
                limit = b.flow_limit[k, t]
                b.carried.add((limit.lb, limit.body + change, limit.ub))
        for terms in filter(None, inflow):
            b.carried.add(pyo.quicksum(terms) == 0)
