"""What the TSO carries from round to round: it sets up each round and books its outcome."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from market.clearing import settlement
from market.clearing.settlement import Account
from market.data.base import Profile
from market.data.results import MarketEvent, Outcome, Position, TsoSchedule, positions_of
from market.data.rules import Rules
from market.look_ahead.course import Stage
from market.messages import Call
from market.resources.generators import UnitState, start_costs
from market.rounds import SecurityCut, TsoRound
from scenarios.calendar import Calendar
from scenarios.system import TSO, TsoSystem
from simulators.ac_check.corrections import (
    Tangent,
    for_market,
    security_cuts,
    voltage_cuts_in_the_way,
)
from simulators.operators.base import OperatorState
from simulators.operators.day_plan import TsoPlan
from simulators.operators.demand import RoundDemand
from simulators.operators.imbalance_settlement import imbalance_prices
from simulators.operators.situation import Situation
from simulators.operators.tso_course import Course
from simulators.signals import Availability, Check, Injections, Outlook, TsoResult


class TsoState(OperatorState[TsoPlan]):
    """The TSO's plans, its expected course and its security cuts, through a run.

    Attributes:
        course: What it expects of the coming periods.
        cuts: Those of the present round.
        events: What is to be reported with the present round, beyond its schedule's own events.
        day_states: The units' states with their sequels, once a day-ahead round has looked past
            midnight.
    """

    _plan_type = TsoPlan

    def __init__(self, system: TsoSystem, calendar: Calendar, rules: Rules) -> None:
        super().__init__(TSO, system.network, system, calendar, rules)
        self._system = system
        self.course = Course(system.states, calendar.balancing_minutes, rules)
        self.cuts: list[Tangent] = []
        self.events: list[MarketEvent] = []
        self.day_states: list[UnitState] = []
        self._recent_cuts: dict[str, list[Tangent]] = {}
        """Each limit's cuts of the last round that had any, today and on the present grid."""
        self._recent_branches_out: list[int] = []
        self._setting: tuple[int, int, Availability] | None = None
        """The day, the planned period and the outages of the latest round, if that is balancing."""

    def build_round(self, outlook: Outlook) -> TsoRound:
        """Return the TSO's data for the next pass of the outlook's round."""
        self.open(outlook)
        gate = outlook.gate
        self._loads = RoundDemand(self._situation, self._loss_mva)
        tso = self._build(self._situation, self._loads).replace(
            corrections=list(for_market(self.cuts, self._loads.load_mva, self._loads.loss_mw)),
            error_shares=self._error_shares(outlook),
        )
        if gate.market == "day_ahead":
            self._round = tso.replace(
                states=self.day_states or self.course.expected_states(gate.span.start_minute),
                storage_states=self._stores.for_day(tso.storage, gate.day, gate.span.periods),
            )
        else:
            self._round = self._under_plan(tso)
        return self._round

    def build_extended_day(self) -> TsoRound:
        """Return the data of the present day-ahead round, with the hours past midnight.

        Those take their losses from the same hours of the day, and any forecast that is not sent.
        """
        gate = self._outlook.gate
        day = self.build_round(self._outlook)
        span = self._calendar.extended(gate.span)
        situation = self._situation_over(self._outlook.extended or self._outlook.repeated(span))
        loss_mva = np.take(self._loss_mva, range(span.periods), axis=1, mode="wrap")
        # Each store keeps its target at midnight, and comes back to it at the end.
        stores = [
            state.replace(level_costs=dict.fromkeys([t, span.periods - 1], target))
            for state in day.storage_states
            for t, target in state.level_costs.items()
        ]
        return self._build(situation, RoundDemand(situation, loss_mva)).replace(
            states=day.states, storage_states=stores, corrections=day.corrections, is_preview=True
        )

    def build_look_ahead(self, *, news: bool, recommit: bool) -> TsoRound:
        """Return the TSO's data from now to the end of the planned days.

        With `recommit`, the commitment is open, within each unit's notice.
        """
        situation, loads = self._situation_ahead()
        horizon = situation.horizon
        tso = self._build(situation, loads)
        planned = list(self.planned(horizon.starts))
        tso = tso.replace(
            lengths_h=horizon.lengths_h,
            states=[
                state.replace(
                    sequel=last.sequel, end_cost=last.end_cost, end_range_mw=last.end_range_mw
                )
                for state, last in zip(tso.states, planned[-1][0].unit_states, strict=True)
            ],
            storage_states=self._stores.ahead(
                tso.storage, horizon, self.plans, [] if news else None
            ),
            corrections=list(self._cuts_ahead(situation, loads)),
        )
        if not recommit:
            return tso.replace(commitment=self.course.commitment(tso.units, horizon.starts))
        error_shares = {
            direction: [plan.error_shares[direction][t] for plan, t in planned]
            for direction in planned[0][0].error_shares
        }
        return self.course.for_replanning(tso.replace(error_shares=error_shares), horizon.starts)

    def contracts(self, starts: list[int]) -> dict[str, Position]:
        """Return what each DSO has contracted for the periods that start at these minutes."""
        planned = list(self.planned(starts))
        return {
            name: Position.joined([(plan.trades[name].position, t) for plan, t in planned])
            for name in self._system.dso_buses
        }

    def adopt(self, stage: Stage) -> None:
        """Follow a look-ahead from now on."""
        self.course.adopt(stage)
        levels_mwh = [entry.stored_mwh or [] for entry in stage.schedule.of_kind("storage")]
        self._stores.expect(stage.edges[-1], levels_mwh)

    def deviation_mw(self) -> float:
        """Return what the TSO lacks in this balancing round, if it keeps to its plan."""
        tso = self.build_round(self._outlook)
        gate = self._outlook.gate
        off = [unit for unit, on in zip(tso.units, tso.commitment or [], strict=True) if not on[0]]
        running = [resource for resource in tso.resources() if resource not in off]
        t = gate.planned_period(self._calendar)
        return self.plans[gate.day].deviation_mw(t, float(np.sum(tso.load_mw)), running)

    def settle(
        self, outcome: Outcome, calls: Mapping[str, Call] | None = None
    ) -> tuple[TsoResult, Injections]:
        """Book a cleared pass, with any emergency calls. Also return what the grid is to carry."""
        gate = self._outlook.gate
        tso = self._round
        self._cleared = tso.replace(commitment=outcome.tso.commitment)
        self._shed_mw = self._loads.shed_mw(outcome.tso)
        schedule = self._loads.itemised(outcome.tso, tso.network, self._rules.value_of_lost_load)
        if gate.market == "day_ahead":
            account = self._book_plan(outcome, schedule)
        else:
            account = self._book_delivery(outcome, schedule, calls or {})
        result = TsoResult(
            gate=gate,
            schedule=schedule.replace(incidents=[*self.events, *schedule.incidents]),
            account=account,
            certificate=outcome.certificate,
            start_mwh=[state.start_mwh for state in tso.storage_states],
        )
        in_the_way = voltage_cuts_in_the_way(tso.corrections, outcome.tso)
        injections = self._injections(outcome.tso, result).replace(
            running=schedule.commitment,
            unmet=sorted({*schedule.unmet, *(name for name, _ in in_the_way)}),
            unmet_in=sorted({*schedule.unmet_in, *in_the_way}),
            out_periods={
                name: t + 1
                for t, availability in enumerate(self._situation.availability)
                for name in availability.out
            },
        )
        if gate.market == "balancing":
            injections = injections.replace(
                imbalance_prices=imbalance_prices(self._system, schedule)
            )
        return result, injections

    def apply_ac_check(self, check: Check) -> None:
        """Update the losses, drop the cuts that could not be met, and add the new ones.

        A voltage's new cut replaces its old one, which would keep a share of the penalty.
        """
        super().apply_ac_check(check)
        renewed = {(v.name, v.period) for v in check.strains if v.kind == "voltage_violation"}
        kept = [
            cut
            for cut in self.cuts
            if not check.withdraws(cut.name, cut.period) and (cut.name, cut.period) not in renewed
        ]
        load_mva = self._loads.load_mva
        added = security_cuts(self._system, self._cleared, check, load_mva, self._shed_mw)
        self.cuts = [*kept, *added]
        if check.gate.market == "balancing":
            for name in check.withdrawn:
                self._recent_cuts.pop(name, None)
            for name in dict.fromkeys(cut.name for cut in self.cuts):
                self._recent_cuts[name] = [cut for cut in self.cuts if cut.name == name]

    def memory(self) -> dict[str, Any]:
        return super().memory() | {"course": self.course.memory(self._outlook.gate.span.end_minute)}

    def recall(self, memory: dict[str, Any]) -> None:
        super().recall(memory)
        self.course.recall(memory["course"])

    def _begin_round(self) -> None:
        gate = self._outlook.gate
        self.cuts = self._inherited_cuts()
        self.events = []
        self.day_states = []
        if gate.market == "day_ahead":
            self.course.advance(self._calendar.gate_minutes[gate.day])
            return
        self.course.advance(gate.span.start_minute)
        branches_out = self._availability.branches_out
        if gate.starts_day(self._calendar) or branches_out != self._recent_branches_out:
            self._recent_cuts = {}
            self._recent_branches_out = branches_out

    def _inherited_cuts(self) -> list[Tangent]:
        """Return the last round's voltage cuts, if it was for the same planned period and grid.

        Each takes several passes to find, and would otherwise be found again.
        """
        gate = self._outlook.gate
        before = self._setting
        self._setting = None
        if gate.market == "balancing":
            self._setting = gate.day, gate.planned_period(self._calendar), self._availability
        is_same = before is not None and before == self._setting
        return [cut for cut in self.cuts if is_same and not cut.may_shed]

    def _build(self, situation: Situation, loads: RoundDemand) -> TsoRound:
        """Return the grid, the resources and the needs over a situation's periods."""
        return TsoRound(
            **self._system.map_resources(situation.resource).resource_lists(),
            period_h=situation.horizon.lengths_h[0],
            network=self._network_under(situation.availability[0]),
            later_networks=situation.changes(self._network_under),
            load_mw=loads.market_mva.real.tolist(),
            states=self.course.states,
            renewables=situation.renewables(),
            reserve_up_mw=situation.forecast.reserve_up_mw,
            reserve_down_mw=situation.forecast.reserve_down_mw,
            base_reserve_mw=situation.forecast.base_reserve_mw,
            reserve_delivery_h=self._calendar.balancing_minutes / 60,
            dso_buses=self._system.dso_buses,
        )

    def _under_plan(self, tso: TsoRound) -> TsoRound:
        """Return a balancing round with the commitment, the cost-to-go and the reserve in it."""
        gate = self._outlook.gate
        conditions = self._outlook.conditions
        t = gate.planned_period(self._calendar)
        commitment = self.course.commitment(tso.units, [gate.span.start_minute])
        return tso.replace(
            commitment=commitment,
            states=self.course.unit_states(gate.span, [on[0] for on in commitment]),
            storage_states=self.course.storage_states(gate.span, self._stores.levels_mwh),
            bands={
                name: settlement.callable_awards(awards[t], conditions[name].beyond_call)
                for name, awards in self.plans[gate.day].awards.items()
            },
        )

    def _cuts_ahead(self, situation: Situation, loads: RoundDemand) -> Iterator[SecurityCut]:
        """Yield the cuts of the plans and of recent rounds, wherever the grid is as it was then.

        A voltage depends on which units run, so its recent cut holds for the near periods alone.
        """
        horizon = situation.horizon
        for t, (plan, period) in enumerate(self.planned(horizon.starts)):
            branches_out = situation.availability[t].branches_out
            recent = {}
            if branches_out == self._recent_branches_out:
                is_near = horizon.starts[t] < horizon.edges[0] + 60
                recent = {n: c for n, c in self._recent_cuts.items() if c[0].may_shed or is_near}
            cuts = [cut.replace(period=t) for cut in chain.from_iterable(recent.values())]
            yield from for_market(cuts, loads.load_mva, loads.loss_mw)
            has_voltage_cut = not all(cut.may_shed for cut in cuts)
            if branches_out == plan.branches_out[period]:
                for planned in plan.cuts:
                    is_stale = planned.name in recent or (has_voltage_cut and not planned.may_shed)
                    if planned.period == period and not is_stale:
                        yield planned.replace(period=t)

    def _book_plan(self, outcome: Outcome, schedule: TsoSchedule) -> Account:
        """Keep a day-ahead outcome as the plan and as the course, and return its account."""
        tso = self._round
        self._keep_plan(
            schedule,
            tso.storage_states,
            trades=outcome.deals,
            awards=outcome.bands,
            unit_states=tso.states,
            start_cost=_start_cost(tso, schedule),
            cuts=tso.corrections,
            error_shares=tso.error_shares,
        )
        self.course.adopt(
            Stage(
                edges=self._outlook.gate.span.edges,
                tso=tso,
                schedule=outcome.tso,
                positions=positions_of(outcome.deals),
            )
        )
        paid = np.zeros(len(tso.periods))
        for trade in outcome.deals.values():
            paid -= settlement.payments(trade, [0.0] * len(paid), tso.period_h)
        return self._account(schedule, tso.storage, (paid + 0.0).tolist())

    def _book_delivery(
        self, outcome: Outcome, schedule: TsoSchedule, calls: Mapping[str, Call]
    ) -> Account:
        """Return a balancing round's account, with the hours run and the starts made."""
        gate = self._outlook.gate
        tso = self._round
        plan = self.plans[gate.day]
        t = gate.planned_period(self._calendar)
        received = 0.0
        for name, trade in outcome.deals.items():
            if self._outlook.conditions[name].cut_off:
                trade = settlement.cancel_contract(trade, plan.trades[name], t)
            contracted_mw = [plan.trades[name].position.exchange_mw[t]]
            call = calls.get(name, Call(awards=[], called_mw=[]))
            awards = [*tso.bands[name], *call.awards]
            called_mw = [*schedule.called_mw[name], *call.called_mw]
            received += settlement.payments(trade, contracted_mw, tso.period_h, awards, called_mw)[
                0
            ]

        on = [by_period[0] for by_period in schedule.commitment]
        self.course.deliver(on, [entry.p_mw[0] for entry in schedule.of_kind("generator")])
        planned = [by_period[t] for by_period in plan.schedule.commitment]
        per_h, starts = settlement.commitment_change(tso.units, tso.states, on, planned)
        if gate.span.start_minute in plan.span.starts:
            starts -= plan.start_cost[t]
        account = self._account(schedule, tso.storage, [0.0 - received])
        return account.plus(tso.period_h * per_h + starts, 0).replace(at_start=starts)

    def _error_shares(self, outlook: Outlook) -> dict[str, list[dict[int, float]]]:
        """Sum the farms' shares of the wind error, by direction, period and transmission bus."""
        buses = self._system.error_buses
        if not (buses or self._system.deliverable_reserve):
            return {}
        shares_by_bus: dict[str, list[dict[int, float]]] = {}
        for direction, by_farm in outlook.error_shares.items():
            shares_by_bus[direction] = [
                dict.fromkeys(buses.values(), 0.0) for _ in outlook.reserve_up_mw
            ]
            for farm, shares in by_farm.items():
                for by_bus, share in zip(shares_by_bus[direction], shares, strict=True):
                    by_bus[buses[farm]] += share
        return shares_by_bus


def _start_cost(tso: TsoRound, schedule: TsoSchedule) -> Profile:
    """Return the cost of all the starts in each period of a plan."""
    lengths_h = [tso.hours(t) for t in tso.periods]
    cost = np.zeros(len(lengths_h))
    for unit, state, on in zip(tso.units, tso.states, schedule.commitment, strict=True):
        cost += start_costs(unit, state, on, lengths_h)
    return list(map(float, cost))
