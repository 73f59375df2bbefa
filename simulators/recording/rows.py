"""Turns the simulators' messages into rows of the result tables."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from market.clearing.settlement import Account
from market.data.base import NEGLIGIBLE_MW, Profile
from market.data.results import MarketEvent, Schedule
from market.data.rules import Rules
from scenarios.system import TSO
from simulators.recording.certificate_rows import operator_figures, round_figures
from simulators.recording.penalty_prices import PenaltyPrices
from simulators.recording.recorded import Recorded as Recorded
from simulators.recording.tables import TABLES
from simulators.signals import Delivery, DsoResult, FlowResult, Gate, Outlook, TsoResult

_SAME_PRICE = 1e-6
_BY_PERIOD = (
    "p_mw",
    "q_mvar",
    "reserve_up_mw",
    "reserve_down_mw",
    "on",
    "stored_mwh",
    "available_mw",
)


class Rows:
    """The rows of one market day, in `tables` by the name of their table.

    `led` are the markets in which the TSO leads, and so is held to the price limits.
    """

    def __init__(self, system: Recorded, led: list[str]) -> None:
        self._calendar = system.calendar
        self._networks = system.networks
        self._system = system
        self._led = led
        self._penalties = PenaltyPrices(system)
        self.tables: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)

    def add_round(
        self,
        minute: int,
        delivery: Delivery,
        outlook: Outlook,
        tso: TsoResult,
        dsos: list[DsoResult],
        flow: FlowResult,
    ) -> None:
        """Add the rows of a round that was called at `minute` to every table that it concerns."""
        gate = tso.gate
        self._minutes = delivery.minutes
        closure_keys = {"time": self._calendar.time(minute), "market": gate.market, "operator": TSO}
        for event in delivery.news:
            self._add("events", closure_keys, **event.model_dump())
        self._add("events", closure_keys, kind="gate_closure", subject=gate.market)
        social_cost = sum(
            sum(account.resource_cost) for account in (tso.account, *(d.account for d in dsos))
        )
        first_keys = self._keys(gate)[0]
        share = delivery.minutes / gate.span.period_minutes
        self._add(
            "rounds",
            first_keys,
            **round_figures(tso.certificate, share),
            social_cost=social_cost,
            solve_seconds=tso.solve_seconds,
            passes=len(flow.passes),
        )
        names = [dso.name for dso in dsos]
        for operator, money in operator_figures(tso.certificate, names, share).items():
            self._add("certificates", first_keys, operator=operator, **money)
        for number, summary in enumerate(flow.passes, 1):
            figures = summary.model_dump() | {"social_cost": share * summary.social_cost}
            self._add("passes", first_keys, number=number, **figures)
        if tso.certificate.status != "optimal":
            self._add(
                "events",
                first_keys,
                kind="not_optimal",
                subject=tso.certificate.status,
                operator=TSO,
            )

        self._add_operator(gate, TSO, tso.schedule, tso.account)
        for dso in dsos:
            self._add_operator(gate, dso.name, dso.schedule, dso.account)
            self._add_exchange(dso, tso.schedule.bus_prices[self._system.tso.dso_buses[dso.name]])
        penalties = self._penalties.events(outlook, tso, dsos, tso_leads=gate.market in self._led)
        for operator, events in penalties.items():
            self._add_incidents(gate, operator, events)
        if gate.market == "day_ahead":
            self._add_reserve(outlook, tso)
        else:
            operators = {TSO: tso.schedule, **{dso.name: dso.schedule for dso in dsos}}
            self._add_wind(outlook, operators)
        self._add_flow(flow)

    def _add_flow(self, flow: FlowResult) -> None:
        keys = self._keys(flow.gate)[0]
        for operator, area in flow.areas.items():
            network = self._networks[operator]
            operator_keys = keys | {"operator": operator}
            for n, bus in enumerate(network.buses):
                state = {c: getattr(area, c)[n] for c in ("vm_pu", "va_degree", "p_mw", "q_mvar")}
                self._add("buses", operator_keys, bus=bus.name, **state)
            for k, branch in enumerate(network.branches):
                state = {c: getattr(area, c)[k] for c in ("loading_percent", "loss_mw")}
                self._add("branches", operator_keys, branch=branch.name, **state)
        for operator, incidents in flow.incidents.items():
            self._add_incidents(flow.gate, operator, incidents)

    def _add_operator(
        self, gate: Gate, operator: str, schedule: Schedule, account: Account
    ) -> None:
        self._add_incidents(gate, operator, schedule.incidents)
        for t, keys in enumerate(self._keys(gate)):
            operator_keys = keys | {"operator": operator}
            cost = account.resource_cost[t]
            paid = account.payments[t]
            self._add(
                "settlement",
                operator_keys,
                resource_cost=cost,
                payments=paid,
                total_cost=cost + paid,
            )
            for bus, prices in zip(
                self._networks[operator].buses, schedule.bus_prices, strict=True
            ):
                self._add("prices", operator_keys, bus=bus.name, price=prices[t])
            # The TSO's shed load comes bus by bus, and gets one row.
            resources: dict[str, dict[str, Any]] = {}
            for entry in schedule.dispatch:
                row = {c: values[t] for c in _BY_PERIOD if (values := getattr(entry, c))}
                row["p_mw"] += resources.get(entry.name, {}).get("p_mw", 0.0)
                resources[entry.name] = row | {"resource": entry.name, "kind": entry.kind}
            for row in resources.values():
                self._add("dispatch", operator_keys, **row)

    def _add_exchange(self, dso: DsoResult, nodal_prices: Profile) -> None:
        position = dso.deal.position
        prices = dso.deal.prices
        sellers = [entry for entry in dso.schedule.dispatch if entry.reserve_up_mw]
        ahead = dso.gate.market == "day_ahead"
        tso_leads = dso.gate.market in self._led
        rules = self._system.regulation.over(dso.gate.span) if tso_leads else None
        for t, keys in enumerate(self._keys(dso.gate)):
            trades = abs(dso.traded_mw[t]) > NEGLIGIBLE_MW
            direction_mw = dso.traded_mw[t] if trades else position.exchange_mw[t]
            bound = _binding_price_limit(rules, t, prices.imports[t]) if rules and trades else None
            self._add(
                "exchange",
                keys,
                dso=dso.name,
                exchange_mw=position.exchange_mw[t] - dso.called_mw[t],
                traded_mw=dso.traded_mw[t],
                called_mw=dso.called_mw[t],
                price=(prices.exports if direction_mw < -NEGLIGIBLE_MW else prices.imports)[t],
                reserve_up_mw=sum((entry.reserve_up_mw or [])[t] for entry in sellers),
                reserve_down_mw=sum((entry.reserve_down_mw or [])[t] for entry in sellers),
                reserve_up_price=prices.reserve_up[t] if ahead else None,
                reserve_down_price=prices.reserve_down[t] if ahead else None,
                nodal_price=nodal_prices[t],
                marginal_value=dso.schedule.marginal_value[t],
                price_bound=bound,
            )

    def _add_reserve(self, outlook: Outlook, tso: TsoResult) -> None:
        for t, keys in enumerate(self._keys(tso.gate)):
            for direction, needed_mw, prices in (
                ("up", outlook.reserve_up_mw, tso.schedule.reserve_up_price),
                ("down", outlook.reserve_down_mw, tso.schedule.reserve_down_price),
            ):
                self._add(
                    "reserve", keys, direction=direction, required_mw=needed_mw[t], price=prices[t]
                )

    def _add_wind(self, outlook: Outlook, schedules: Mapping[str, Schedule]) -> None:
        for operator, schedule in schedules.items():
            for farm in schedule.of_kind("wind"):
                (available_mw,) = outlook.wind_mw(operator, farm.name)
                self._add(
                    "wind",
                    self._keys(outlook.gate)[0],
                    farm=farm.name,
                    forecast_mw=outlook.forecast_mw[farm.name][0],
                    available_mw=available_mw,
                    curtailed_mw=available_mw - farm.p_mw[0],
                )

    def _add_incidents(self, gate: Gate, operator: str, incidents: list[MarketEvent]) -> None:
        keys = self._keys(gate)
        for incident in incidents:
            self._add(
                "events",
                keys[incident.period],
                operator=operator,
                **incident.model_dump(exclude={"period"}),
            )

    def _keys(self, gate: Gate) -> list[dict[str, Any]]:
        """Return the time, market and length of each of the round's periods."""
        shared = {"market": gate.market, "minutes": self._minutes}
        return [{"time": self._calendar.time(minute), **shared} for minute in gate.span.starts]

    def _add(self, table: str, keys: dict[str, Any], **values: Any) -> None:
        """Append a row. Each of `values` must be a column; of `keys`, the table takes its own."""
        if unknown := values.keys() - TABLES[table].columns.keys():
            raise KeyError(f"the table '{table}' has no column {sorted(unknown)}")
        self.tables[table].append(keys | values)


def _binding_price_limit(rules: Rules, t: int, price: float) -> str | None:
    """Return `cap` or `floor` if the price is at that limit, and `cap` if it is at both."""
    floor, cap = rules.price_limits(t)
    if abs(price - cap) < _SAME_PRICE:
        return "cap"
    if abs(price - floor) < _SAME_PRICE:
        return "floor"
    return None
