"""Settles the losses that a balancing round's AC power flow finds beyond those that were bought.

Each island's slack makes them up, at the price there. Each DSO pays the TSO for those of its
connected section, at the nodal price at its bus. Each operator books its side, from what the grid
has metered.
"""

from collections.abc import Mapping
from typing import TypeVar

from market.data.results import Dispatch, Schedule
from scenarios.system import TSO, TsoSystem
from simulators.powerflow import AreaFlow
from simulators.signals import DsoResult, Imbalance, TsoResult

_R = TypeVar("_R", TsoResult, DsoResult)


def bought_loss_mw(schedule: Schedule) -> float:
    """Return the losses that an operator has bought in a balancing round."""
    return -sum(losses.p_mw[0] for losses in schedule.of_kind("losses"))


def island_loss_mw(schedule: Schedule) -> dict[int, float]:
    """Return the part of those losses in each island of a grid that is split, by its slack."""
    return {e.bus: -e.p_mw[0] for e in schedule.of_kind("losses") if e.bus is not None}


def imbalance_prices(system: TsoSystem, schedule: Schedule) -> dict[str, float]:
    """Return the price of each operator's imbalance, from the TSO's balancing schedule."""
    buses = {TSO: system.network.root, **system.dso_buses}
    return {operator: schedule.bus_prices[bus][0] for operator, bus in buses.items()}


def settle_dso_imbalance(result: DsoResult, flow: AreaFlow, imbalance: Imbalance) -> DsoResult:
    """Return a DSO's result with its true losses, and with its payment for the imbalance."""
    h = result.gate.span.period_h
    prices = result.schedule.bus_prices
    cost = sum(h * mw * prices[slack][0] for slack, mw in imbalance.island_mw.items())
    return _book(result, flow, imbalance, cost, paid=h * imbalance.root_mw * imbalance.price)


def settle_tso_imbalance(
    system: TsoSystem, result: TsoResult, flow: AreaFlow, imbalances: Mapping[str, Imbalance]
) -> TsoResult:
    """Return the TSO's result with its true losses, every imbalance, and its resources' Mvar."""
    h = result.gate.span.period_h
    own = imbalances[TSO]
    below = [(bus, imbalances[name]) for name, bus in system.dso_buses.items()]
    connected_mw = [(bus, imbalance.root_mw) for bus, imbalance in below]
    at_root_mw = own.root_mw + sum(mw for _, mw in connected_mw)
    cost = 0.0
    for slack, buses in flow.islands.items():
        below_mw = sum(mw for bus, mw in connected_mw if bus in buses)
        at_root_mw -= below_mw
        cost += h * (own.island_mw[slack] + below_mw) * result.schedule.bus_prices[slack][0]
    cost += h * at_root_mw * own.price
    received = sum(h * imbalance.root_mw * imbalance.price for _, imbalance in below)
    return _with_reactive_output(_book(result, flow, own, cost, -received), flow)


def settle_on_behalf(
    system: TsoSystem, tso: TsoResult, dsos: list[DsoResult], areas: Mapping[str, AreaFlow]
) -> tuple[TsoResult, list[DsoResult]]:
    """Settle a round whose operators could not, and return any other as it is.

    Somebody else's simulator need not tell the grid what losses it bought. Then the grid meters
    no imbalance for anybody, but the results hold all that it takes.
    """
    if not areas or tso.schedule.of_kind("imbalance"):
        return tso, dsos
    prices = imbalance_prices(system, tso.schedule)
    schedules = {TSO: tso.schedule, **{dso.name: dso.schedule for dso in dsos}}
    imbalances = {
        name: Imbalance.metered(
            areas[name], bought_loss_mw(schedule), prices[name], island_loss_mw(schedule)
        )
        for name, schedule in schedules.items()
    }
    dsos = [settle_dso_imbalance(dso, areas[dso.name], imbalances[dso.name]) for dso in dsos]
    return settle_tso_imbalance(system, tso, areas[TSO], imbalances), dsos


def _book(result: _R, flow: AreaFlow, imbalance: Imbalance, cost: float, paid: float) -> _R:
    bought: Dispatch = result.schedule.of_kind("losses")[0]
    dispatch = [
        *(entry for entry in result.schedule.dispatch if entry.kind != "losses"),
        bought.replace(bus=None, p_mw=[0.0 - sum(flow.bus_loss_mw)]),
        Dispatch(name="imbalance", kind="imbalance", bus=None, p_mw=[imbalance.mw]),
    ]
    account = result.account.plus(cost, paid)
    return result.replace(schedule=result.schedule.replace(dispatch=dispatch), account=account)


def _with_reactive_output(tso: TsoResult, flow: AreaFlow) -> TsoResult:
    shares_mvar = flow.resource_mvar
    dispatch = [
        entry.replace(q_mvar=[shares_mvar[entry.name]]) if entry.name in shares_mvar else entry
        for entry in tso.schedule.dispatch
    ]
    return tso.replace(schedule=tso.schedule.replace(dispatch=dispatch))
