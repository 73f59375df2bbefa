"""What a DSO carries from round to round: it sets up each round and books its outcome."""

import numpy as np

from market import settlement
from market.messages import Settle
from market.outcomes import Deal, DsoSchedule
from market.rounds import DsoRound, Feeder, Margin, Renewable, Rules, StorageState
from market.settlement import Account
from market.storage import balancing_state
from scenarios.calendar import Calendar, Span
from scenarios.system import DsoSystem
from simulators.corrections import feeder_margins
from simulators.desk import Desk
from simulators.powerflow.linearising import linear_feeder
from simulators.signals import Check, Condition, DsoResult, Injections, Outlook


class DsoDesk(Desk):
    def __init__(self, system: DsoSystem, calendar: Calendar, rules: Rules) -> None:
        super().__init__(system.name, system.feeder.network, system.demand, calendar, rules)
        self._system = system
        self._plans: dict[int, tuple[DsoSchedule, Deal]] = {}
        self._start_mwh = self._end_mwh = np.array(system.midnight_mwh)
        self._delivering: Span | None = None
        self._margins: dict[tuple[str, int], Margin] = {}
        self._equipped: tuple[Condition, Feeder] | None = None

    def open(self, outlook: Outlook) -> DsoRound:
        system, gate, span = self._system, outlook.gate, outlook.gate.span
        if self._begin(outlook):
            self._margins = {}
            if gate.market == "balancing":
                self._deliver_until(span)
        load_mva = self._loads.market_mva
        dso = DsoRound(
            name=system.name,
            period_h=span.period_h,
            feeder=self._feeder(),
            load_mw=load_mva.real.tolist(),
            load_mvar=load_mva.imag.tolist(),
            renewables=self._renewables(outlook),
            storage_states=[
                StorageState(start_mwh=mwh, end_min_mwh=mwh, end_max_mwh=mwh)
                for mwh in system.midnight_mwh
            ],
            contracted_mw=[0.0] * span.periods,
            sells_reserve=any(outlook.reserve_up_mw) or any(outlook.reserve_down_mw),
            margins=list(self._margins.values()),
        )
        self._outlook = outlook
        self._round = dso if gate.market == "day_ahead" else self._under_plan(dso)
        return self._round

    def close(self, cleared: DsoSchedule, settle: Settle) -> tuple[DsoResult, Injections]:
        gate, dso, deal = self._outlook.gate, self._round, settle.deal
        cleared = settlement.with_calls(cleared, dso.bands, settle.called_mw, dso.period_h)
        schedule = self._loads.itemised(cleared, self._network, self._rules.value_of_lost_load)
        if gate.market == "day_ahead":
            self._plans = {day: plan for day, plan in self._plans.items() if day == gate.day - 1}
            self._plans[gate.day] = schedule, deal
            cost = settlement.day_ahead_cost(schedule)
        else:
            (plan, planned), t = self._plans[gate.day], gate.planned_period(self._calendar)
            deal = settlement.unwound(deal, planned, t) if self._condition.cut_off else deal
            self._end_mwh = np.ravel(
                [store.stored_mwh or [] for store in schedule.of_kind("storage")]
            )
            cost = settlement.balancing_cost(schedule, plan, t, gate.share(self._calendar))
        paid = settlement.payments(
            deal, dso.contracted_mw, dso.period_h, dso.bands, settle.called_mw
        )
        account = Account(resource_cost=cost, payments=paid)
        self._drawn_mva = self._loss_mva - self._loads.injected_mva(cleared)
        result = DsoResult(
            gate=gate,
            name=dso.name,
            schedule=schedule,
            account=account,
            deal=deal,
            traded_mw=np.subtract(schedule.position.exchange_mw, dso.contracted_mw).tolist(),
            called_mw=[sum(settle.called_mw)] * gate.span.periods,
            start_mwh=[state.start_mwh for state in dso.storage_states],
        )
        return result, self._injections(gate, cleared, account)

    def learn(self, check: Check) -> None:
        before_mva = self._loss_mva
        super().learn(check)
        drawn_mva = self._drawn_mva + self._loss_mva - before_mva
        for margin in feeder_margins(self._round.feeder, check, drawn_mva):
            key = margin.name, margin.period
            if key not in self._margins or margin.amount > self._margins[key].amount:
                self._margins[key] = margin
        self._margins = {
            key: m for key, m in self._margins.items() if m.name not in check.withdrawn
        }

    def _deliver_until(self, span: Span) -> None:
        """The last round's period may have been cut short."""
        if (last := self._delivering) is not None:
            share = (span.start_minute - last.start_minute) / last.period_minutes
            self._start_mwh = (1 - share) * self._start_mwh + share * self._end_mwh
        self._delivering = span

    def _feeder(self) -> Feeder:
        """Without whatever is out."""
        if self._equipped is None or self._equipped[0] != self._condition:
            whole, out, demand = self._system.feeder, self._condition.out, self._demand
            idle = {
                kind: [
                    r.replace(**dict.fromkeys(sizes, 0.0)) if r.name in out else r
                    for r in getattr(whole, kind)
                ]
                for kind, sizes in (
                    ("generators", ("min_mw", "max_mw", "max_mvar")),
                    ("storage", ("max_mw", "max_mvar")),
                    ("flexible_loads", ("min_mw", "max_mw")),
                )
            }
            network = self._network
            if self._condition.cut_off:
                network = network.without(range(len(network.branches)))
            feeder = whole.replace(network=network, **idle)
            if network.is_meshed():
                shares = np.array(demand.mw_shares) + 1j * np.array(demand.mvar_shares)
                usual_mva = shares * np.mean(demand.total_mw.over(self._calendar.days[0]))
                linear = linear_feeder(network, feeder.boundary_vm_pu, usual_mva)
                feeder = feeder.replace(linearised=linear)
            self._equipped = self._condition, feeder
        return self._equipped[1]

    def _renewables(self, outlook: Outlook) -> list[Renewable]:
        system, plants = self._system, []
        for pv in system.pv:
            on = pv.name not in self._condition.out
            factor = on * outlook.pv_factors.get(system.name, 1)
            available_mw = [
                min(factor * mw, pv.capacity_mw) for mw in pv.available_mw.over(outlook.gate.span)
            ]
            plants.append(
                Renewable(
                    name=pv.name,
                    kind="pv",
                    bus=pv.bus,
                    available_mw=available_mw,
                    max_mvar=on * pv.max_mvar,
                )
            )
        return plants + [
            Renewable(
                name=name, kind="wind", bus=bus, available_mw=outlook.wind_mw(system.name, name)
            )
            for name, bus in system.farm_buses.items()
        ]

    def _under_plan(self, dso: DsoRound) -> DsoRound:
        gate, step_minutes = self._outlook.gate, self._calendar.balancing_minutes
        (plan, _), t = self._plans[gate.day], gate.planned_period(self._calendar)
        day = self._calendar.days[gate.day]
        step = (gate.span.start_minute - day.start_minute) // step_minutes
        timing = step, day.period_minutes // step_minutes, step_minutes / 60, dso.period_h
        stores = enumerate(zip(dso.feeder.storage, self._start_mwh.tolist(), strict=True))
        sold = settlement.sold_bands(dso.feeder, plan)[t]
        return dso.replace(
            storage_states=[
                balancing_state(store, plan, s, mwh, *timing) for s, (store, mwh) in stores
            ],
            contracted_mw=[plan.position.exchange_mw[t]],
            bands=settlement.callable_bands(sold, self._condition.out),
        )
