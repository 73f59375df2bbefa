"""What the TSO carries from round to round: it sets up each round and books its outcome."""

import numpy as np

from market import settlement
from market.outcomes import Outcome, TsoSchedule
from market.rounds import Renewable, TsoRound, UnitState
from market.settlement import Account
from scenarios.calendar import Calendar
from scenarios.system import TsoSystem
from simulators.signals import Gate, Outlook


class TsoDesk:
    def __init__(self, system: TsoSystem, calendar: Calendar) -> None:
        self._system, self._calendar = system, calendar
        self._plans: dict[int, Outcome] = {}
        # The next day is cleared at noon, so it starts from the plan, and balancing from the facts.
        self._planned_states = self._states = system.states

    def open(self, outlook: Outlook) -> TsoRound:
        system, gate = self._system, outlook.gate
        tso = TsoRound(
            period_h=gate.span.period_h,
            network=system.network,
            load_mw=system.demand.over(gate.span)[0],
            units=system.units,
            states=self._planned_states,
            wind=[
                Renewable(name=name, kind="wind", bus=bus, available_mw=outlook.available_mw[name])
                for name, bus in system.farm_buses.items()
            ],
            reserve_up_mw=outlook.reserve_up_mw,
            reserve_down_mw=outlook.reserve_down_mw,
            reserve_delivery_h=self._calendar.balancing_minutes / 60,
            dso_buses=system.dso_buses,
        )
        if gate.market == "day_ahead":
            return tso
        plan, t = self._plans[gate.day], gate.planned_period(self._calendar)
        return tso.replace(
            states=self._states,
            commitment=[[on[t]] for on in plan.tso.commitment],
            bands={name: bands[t] for name, bands in plan.bands.items()},
        )

    def close(self, gate: Gate, tso: TsoRound, outcome: Outcome) -> Account:
        schedule, received = outcome.tso, np.zeros(gate.span.periods)
        if gate.market == "day_ahead":
            self._plans = {day: plan for day, plan in self._plans.items() if day == gate.day - 1}
            self._plans[gate.day] = outcome
            self._planned_states = _states_after(schedule, tso)
            for deal in outcome.deals.values():
                received += settlement.payments(deal, [0.0] * len(received), tso.period_h)
            cost = settlement.day_ahead_cost(schedule)
        else:
            plan, t = self._plans[gate.day], gate.planned_period(self._calendar)
            self._states = _states_after(schedule, tso)
            for name, deal in outcome.deals.items():
                contracted_mw = [plan.deals[name].position.exchange_mw[t]]
                calls = tso.bands[name], schedule.called_mw[name]
                received += settlement.payments(deal, contracted_mw, tso.period_h, *calls)
            cost = settlement.balancing_cost(schedule, plan.tso, t, gate.share(self._calendar))
        return Account(resource_cost=cost, payments=(0.0 - received).tolist())


def _states_after(schedule: TsoSchedule, tso: TsoRound) -> list[UnitState]:
    states = []
    for state, unit in zip(tso.states, schedule.of_kind("generator"), strict=True):
        was_on, hours = state.on, state.hours_in_state
        for on in unit.on or []:
            hours = 0.0 if on != was_on else hours
            was_on, hours = on, None if hours is None else hours + tso.period_h
        states.append(UnitState(on=was_on, output_mw=unit.p_mw[-1], hours_in_state=hours))
    return states
