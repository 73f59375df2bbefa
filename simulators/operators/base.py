"""What the TSO and the DSOs both keep between rounds, and between the passes of a round."""

from collections.abc import Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from market.clearing import settlement
from market.clearing.settlement import Account
from market.data.base import Profile
from market.data.network import Network
from market.data.results import Schedule
from market.data.rules import Rules
from market.resources.storage import Storage, StorageState
from scenarios.calendar import Calendar
from scenarios.system import AreaSystem
from simulators.operators.day_plan import DayPlan
from simulators.operators.demand import RoundDemand, losses_mva
from simulators.operators.imbalance_settlement import bought_loss_mw, island_loss_mw
from simulators.operators.situation import Situation
from simulators.operators.storage_state import StorageLevels
from simulators.powerflow.admittance import Phasors
from simulators.signals import (
    Availability,
    Check,
    DsoResult,
    Forecast,
    Gate,
    Injections,
    Outlook,
    TsoResult,
)

_PlanT = TypeVar("_PlanT", bound=DayPlan)


class OperatorState(Generic[_PlanT]):
    """An operator's plans, storage levels, loss estimates and outages, through a run.

    In each pass, a subclass builds the round and settles it, and then applies the AC check.
    """

    _plan_type: type[_PlanT]

    def __init__(
        self, operator: str, network: Network, area: AreaSystem, calendar: Calendar, rules: Rules
    ) -> None:
        self._operator = operator
        self._whole_network = network
        self._area = area
        self._stores = StorageLevels(area.midnight_mwh, calendar, rules)
        self._calendar = calendar
        self._rules = rules
        self.plans: dict[int, _PlanT] = {}
        """Those of the day that is being delivered and of the next, by day."""
        self._gate: Gate | None = None
        self._loss_mva: Phasors
        self._loads: RoundDemand
        """The demand in the latest pass."""
        self._latest_loss_mva: Phasors | None = None

    def open(self, outlook: Outlook) -> None:
        """Take up the outlook's round, unless that has been done.

        Balancing expects the losses last seen. The first day-ahead pass is there to find them.
        """
        gate = outlook.gate
        if gate == self._gate:
            return
        self._gate = gate
        self._outlook = outlook
        self._situation = self._situation_over(outlook.current)
        self._availability = outlook.conditions[self._operator]
        buses = len(self._whole_network.buses)
        self._loss_mva = np.zeros((buses, gate.span.periods), dtype=complex)
        if gate.market == "balancing":
            self._stores.deliver_until(gate.span)
            if self._latest_loss_mva is not None:
                self._loss_mva = self._latest_loss_mva
        self._begin_round()

    def apply_ac_check(self, check: Check) -> None:
        """Take a pass's AC losses as the estimate for the next pass, and for later balancing."""
        self._loss_mva = losses_mva(check.flows, self._loss_mva)
        if check.gate.market == "balancing" or self._latest_loss_mva is None:
            self._latest_loss_mva = self._loss_mva[:, :1]

    def memory(self) -> dict[str, Any]:
        """Return all that the operator carries over midnight, in a form that survives JSON."""
        assert self._latest_loss_mva is not None
        loss = self._latest_loss_mva
        return self._stores.memory() | {
            "loss": [loss.real.tolist(), loss.imag.tolist()],
            "plans": [[day, plan.message()] for day, plan in self.plans.items()],
        }

    def recall(self, memory: dict[str, Any]) -> None:
        """Restore the state that `memory` returned, to resume a run."""
        self._stores.recall(memory)
        self._latest_loss_mva = np.array(memory["loss"][0]) + 1j * np.array(memory["loss"][1])
        self.plans = {day: self._plan_type.model_validate(plan) for day, plan in memory["plans"]}

    @property
    def ahead(self) -> Forecast:
        """The forecasts from this balancing round to the end of the planned days.

        Somebody else's weather simulator need not send any. The plans' own then stand.
        """
        if self._outlook.ahead is not None:
            return self._outlook.ahead
        now = self._outlook.current
        horizon = self._calendar.look_ahead(now.horizon.edges[0])
        later = list(self.planned(horizon.starts[1:]))
        zeros = [0.0] * len(horizon.starts)

        def planned_mw(farm: str, plan: DayPlan, t: int) -> float:
            (entry,) = (entry for entry in plan.schedule.of_kind("wind") if entry.name == farm)
            return (entry.available_mw or [])[t]

        return Forecast(
            horizon=horizon,
            available_mw={
                farm: now.available_mw[farm] + [planned_mw(farm, *period) for period in later]
                for farm in self._area.farm_buses
            },
            reserve_up_mw=zeros,
            reserve_down_mw=zeros,
            load_factors={name: f + [1.0] * len(later) for name, f in now.load_factors.items()},
            pv_factors={name: f + [1.0] * len(later) for name, f in now.pv_factors.items()},
            wind_error_mw=zeros,
        )

    def planned(self, starts: Sequence[int]) -> Iterator[tuple[_PlanT, int]]:
        """Yield the plan, and its period, for each of these minutes."""
        for minute in starts:
            day, t = self._calendar.planned_period(minute)
            yield self.plans[day], t

    def _begin_round(self) -> None:
        """Forget whatever held for the last round alone."""

    def _network_under(self, availability: Availability) -> Network:
        """Return the operator's grid as outages have left it, with its live islands."""
        network = self._whole_network.without(availability.branches_out)
        return network.replace(islands=availability.islands)

    def _situation_over(self, forecast: Forecast) -> Situation:
        return Situation(self._operator, self._area, self._calendar, self._outlook, forecast)

    def _situation_ahead(self) -> tuple[Situation, RoundDemand]:
        """Return the situation and the demand from now to the end of the planned days.

        The losses are those of the plans, but until the next day-ahead period those last seen.
        """
        situation = self._situation_over(self.ahead)
        planned = list(self.planned(situation.horizon.starts))
        losses = []
        for plan, t in planned:
            if plan is planned[0][0] and t == planned[0][1]:
                losses.append(self._loss_mva[:, 0])
            else:
                pairs = zip(plan.loss_mw, plan.loss_mvar, strict=True)
                losses.append(np.array([complex(mw[t], mvar[t]) for mw, mvar in pairs]))
        return situation, RoundDemand(situation, np.transpose(losses))

    def _keep_plan(self, schedule: Schedule, states: list[StorageState], **own: Any) -> _PlanT:
        """Keep a day-ahead schedule as the day's plan, with the fields of the operator's kind."""
        gate = self._outlook.gate
        plan = self._plan_type(
            span=gate.span,
            schedule=schedule,
            start_mwh=[state.start_mwh for state in states],
            demand_mw=self._loads.market_mva.real.sum(axis=0).tolist(),
            loss_mw=self._loss_mva.real.tolist(),
            loss_mvar=self._loss_mva.imag.tolist(),
            branches_out=[state.branches_out for state in self._situation.availability],
            **own,
        )
        self.plans = {day: old for day, old in self.plans.items() if day == gate.day - 1}
        self.plans[gate.day] = plan
        levels_mwh = [entry.stored_mwh or [] for entry in schedule.of_kind("storage")]
        self._stores.expect(gate.span.end_minute, levels_mwh)
        return plan

    def _account(self, schedule: Schedule, stores: list[Storage], paid: Profile) -> Account:
        """Book a schedule: in full day-ahead, and in balancing as the change from the plan.

        The run's last period also bears the value of what its stores lack of their targets.
        """
        gate = self._outlook.gate
        plan = self.plans[gate.day]
        closing = 0.0
        if gate.span.end_minute == self._calendar.whole.end_minute:
            closing = self._stores.closing_cost(stores, plan, schedule)
        if gate.market == "day_ahead":
            cost = settlement.day_ahead_cost(schedule)
            cost[-1] += closing
            return Account(resource_cost=cost, payments=paid)
        self._stores.book(schedule)
        t = gate.planned_period(self._calendar)
        cost = settlement.balancing_cost(schedule, plan.schedule, t, gate.share(self._calendar))
        if gate.span.end_minute == self._calendar.whole.end_minute:
            closing -= self._stores.closing_cost(stores, plan, plan.schedule)
        return Account(resource_cost=cost, payments=paid, at_end=closing).plus(closing, 0)

    def _injections(self, cleared: Schedule, result: TsoResult | DsoResult) -> Injections:
        """Return what the grid is to carry, from the market's schedule and the booked result."""
        gate = result.gate
        injected_mva = self._loads.injected_mva(cleared).T
        binding = [event.subject for event in cleared.incidents if event.kind == "limit_binds"]
        sheds = any(event.kind == "shed_load" for event in cleared.incidents)
        return Injections(
            operator=self._operator,
            gate=gate,
            mw=injected_mva.real.tolist(),
            mvar=injected_mva.imag.tolist(),
            branches_out=self._availability.branches_out,
            later_branches_out=self._situation.changes(lambda state: state.branches_out),
            unmet=cleared.unmet,
            unmet_in=cleared.unmet_in,
            shed_for=binding if sheds else [],
            resource_cost=sum(result.account.resource_cost),
            bought_loss_mw=bought_loss_mw(result.schedule) if gate.market == "balancing" else None,
            islands=self._loads.islands,
            island_loss_mw=island_loss_mw(result.schedule) if gate.market == "balancing" else {},
        )
