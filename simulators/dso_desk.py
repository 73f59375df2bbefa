"""What a DSO carries from round to round: it sets up each round and books its outcome."""

import numpy as np

from market import settlement
from market.messages import Settle
from market.outcomes import DsoSchedule
from market.rounds import DsoRound, Renewable, StorageState
from market.settlement import Account
from market.storage import balancing_state
from scenarios.calendar import Calendar
from scenarios.system import DsoSystem
from simulators.signals import DsoResult, Gate, Outlook


class DsoDesk:
    def __init__(self, system: DsoSystem, calendar: Calendar) -> None:
        self._system, self._calendar = system, calendar
        self._plans: dict[int, DsoSchedule] = {}
        self._stored_mwh = system.midnight_mwh

    def open(self, outlook: Outlook) -> DsoRound:
        system, gate, span = self._system, outlook.gate, outlook.gate.span
        load_mw, load_mvar = system.demand.over(span)
        renewables = [
            Renewable(
                name=pv.name,
                kind="pv",
                bus=pv.bus,
                available_mw=pv.available_mw.over(span),
                max_mvar=pv.max_mvar,
            )
            for pv in system.pv
        ] + [
            Renewable(name=name, kind="wind", bus=bus, available_mw=outlook.available_mw[name])
            for name, bus in system.farm_buses.items()
        ]
        dso = DsoRound(
            name=system.name,
            period_h=span.period_h,
            feeder=system.feeder,
            load_mw=load_mw,
            load_mvar=load_mvar,
            renewables=renewables,
            storage_states=[
                StorageState(start_mwh=mwh, end_min_mwh=mwh, end_max_mwh=mwh)
                for mwh in system.midnight_mwh
            ],
            contracted_mw=[0.0] * span.periods,
            sells_reserve=any(outlook.reserve_up_mw) or any(outlook.reserve_down_mw),
        )
        return dso if gate.market == "day_ahead" else self._under_plan(dso, gate)

    def close(self, gate: Gate, dso: DsoRound, schedule: DsoSchedule, settle: Settle) -> DsoResult:
        paid = settlement.payments(
            settle.deal, dso.contracted_mw, dso.period_h, dso.bands, settle.called_mw
        )
        if gate.market == "day_ahead":
            self._plans = {day: plan for day, plan in self._plans.items() if day == gate.day - 1}
            self._plans[gate.day] = schedule
            cost = settlement.day_ahead_cost(schedule)
        else:
            plan, t = self._plans[gate.day], gate.planned_period(self._calendar)
            schedule = settlement.with_calls(schedule, dso.bands, settle.called_mw, dso.period_h)
            self._stored_mwh = [
                mwh for s in schedule.of_kind("storage") for mwh in s.stored_mwh or []
            ]
            cost = settlement.balancing_cost(schedule, plan, t, gate.share(self._calendar))
        return DsoResult(
            gate=gate,
            name=dso.name,
            schedule=schedule,
            account=Account(resource_cost=cost, payments=paid),
            deal=settle.deal,
            traded_mw=np.subtract(schedule.position.exchange_mw, dso.contracted_mw).tolist(),
            called_mw=[sum(settle.called_mw)] * gate.span.periods,
        )

    def _under_plan(self, dso: DsoRound, gate: Gate) -> DsoRound:
        plan, t = self._plans[gate.day], gate.planned_period(self._calendar)
        day, minutes = self._calendar.days[gate.day], gate.span.period_minutes
        step = (gate.span.start_minute - day.start_minute) // minutes
        states = [
            balancing_state(store, plan, s, mwh, step, day.period_minutes // minutes, dso.period_h)
            for s, (store, mwh) in enumerate(zip(dso.feeder.storage, self._stored_mwh, strict=True))
        ]
        return dso.replace(
            storage_states=states,
            contracted_mw=[plan.position.exchange_mw[t]],
            bands=settlement.sold_bands(dso.feeder, plan)[t],
        )
