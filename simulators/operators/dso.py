"""What a DSO carries from round to round: it sets up each round and books its outcome."""

import numpy as np

from market.clearing import settlement
from market.clearing.relief import with_relief
from market.data.convex import ConvexCost
from market.data.results import DsoSchedule, Position
from market.data.rules import Rules
from market.look_ahead.dso import DsoLookAhead, DsoProblem
from market.look_ahead.stores import StoreOutlook
from market.messages import Call, Settle, Terms
from market.rounds import DsoRound, Feeder, LimitTightening
from scenarios.calendar import Calendar
from scenarios.system import DsoSystem
from simulators.ac_check.corrections import limit_tightenings
from simulators.failures import name_of, saving_look_ahead
from simulators.operators.base import OperatorState
from simulators.operators.day_plan import DsoPlan
from simulators.operators.demand import RoundDemand
from simulators.operators.situation import Situation
from simulators.operators.terms import held_to, worst_prices
from simulators.powerflow.sensitivities import linearise_feeder
from simulators.signals import Availability, Check, DsoResult, Injections, Outlook

_MAX_KEPT_GRIDS = 16


class DsoState(OperatorState[DsoPlan]):
    """A DSO's plans, its stores' cost-to-go and the tightenings of its limits, through a run.

    Attributes:
        need_mw: In a round under the rule `imbalance`, the system's need that it may help to meet.
    """

    _plan_type = DsoPlan

    def __init__(self, system: DsoSystem, calendar: Calendar, rules: Rules) -> None:
        super().__init__(system.name, system.feeder.network, system, calendar, rules)
        self._system = system
        self.need_mw: float | None = None
        self._tightenings: dict[tuple[str, int, bool], LimitTightening] = {}
        self._grids: dict[str, Feeder] = {}
        self._store_outlooks: list[StoreOutlook] | None = None
        self._latest_look_ahead: tuple[Terms, DsoLookAhead] | None = None

    def build_round(self, outlook: Outlook) -> DsoRound:
        """Return the DSO's data for the next pass of the outlook's round."""
        self.open(outlook)
        gate = outlook.gate
        self._loads = RoundDemand(self._situation, self._loss_mva)
        dso = self._build(self._situation, self._loads)
        dso = dso.replace(margins=list(self._tightenings.values()))
        if gate.market == "day_ahead":
            self._round = dso.replace(
                storage_states=self._stores.for_day(
                    dso.feeder.storage, gate.day, gate.span.periods
                ),
                # Only a mistake in the scenario leaves them unserved while nothing has happened.
                firm_minimums=self._availability == Availability(),
                sells_reserve=any(outlook.reserve_up_mw) or any(outlook.reserve_down_mw),
            )
        else:
            self._round = self._under_plan(dso)
        return self._round

    def build_look_ahead(self, terms: Terms) -> DsoRound:
        """Return the DSO's data from now to the end of the planned days."""
        situation, loads = self._situation_ahead()
        horizon = situation.horizon
        dso = self._build(situation, loads)
        tightenings = [
            tightening.replace(period=t)
            for t, (plan, period) in enumerate(self.planned(horizon.starts))
            if situation.availability[t].branches_out == plan.branches_out[period]
            for tightening in plan.tightenings
            if tightening.period == period
        ]
        prices = worst_prices(terms)
        return dso.replace(
            lengths_h=horizon.lengths_h,
            storage_states=self._stores.ahead(dso.feeder.storage, horizon, self.plans, prices),
            margins=tightenings,
        )

    def look_ahead(self, terms: Terms) -> DsoLookAhead:
        """Solve the DSO's own problem to the end of the planned days, on these terms."""
        if self._latest_look_ahead is None or self._latest_look_ahead[0] != terms:
            planned = list(self.planned(self.ahead.horizon.starts))
            contract = _contract(planned)
            prices = terms.prices or self._own_prices(planned)
            holds_reserve = terms.keeps_reserve and any(contract.quantities_mw[len(planned) :])
            given = DsoProblem(
                dso=self.build_look_ahead(terms),
                edges=self.ahead.horizon.edges,
                prices=prices,
                sold=contract if holds_reserve else None,
            )
            with saving_look_ahead(given, name_of(self._outlook.gate, self._calendar), self._rules):
                self._latest_look_ahead = terms, DsoLookAhead(given, self._rules)
        return self._latest_look_ahead[1]

    def renew_cost_to_go(self, terms: Terms) -> None:
        """Value each level of each store anew, on these terms of later trade."""
        solved = self.look_ahead(terms)
        given = solved.given
        with saving_look_ahead(given, name_of(self._outlook.gate, self._calendar), self._rules):
            self._store_outlooks = solved.store_outlooks()
        self._stores.expect(given.edges[-1], solved.levels_mwh)

    def deviation_mw(self, dso: DsoRound) -> float:
        """Return what the DSO lacks in a balancing round, if it keeps to its plan."""
        gate = self._outlook.gate
        t = gate.planned_period(self._calendar)
        return self.plans[gate.day].deviation_mw(t, float(np.sum(dso.load_mw)), dso.resources())

    def settle(
        self, cleared: DsoSchedule, settle: Settle, call: Call | None = None
    ) -> tuple[DsoResult, Injections]:
        """Book the pass at the TSO's terms, with any emergency call on the stores.

        Return the result, and what the grid is to carry.
        """
        gate = self._outlook.gate
        dso = self._round
        trade = settle.deal
        awards = dso.bands
        called_mw = settle.called_mw
        cleared = settlement.with_calls(cleared, awards, called_mw, dso.period_h)
        if call:
            cleared = with_relief(dso, cleared, call.awards, call.called_mw)
            awards = [*awards, *call.awards]
            called_mw = [*called_mw, *call.called_mw]
        network = dso.feeder.network
        schedule = self._loads.itemised(cleared, network, self._rules.value_of_lost_load)
        if gate.market == "day_ahead":
            self._keep_plan(schedule, dso.storage_states, trade=trade, tightenings=dso.margins)
        elif self._availability.cut_off:
            t = gate.planned_period(self._calendar)
            trade = settlement.cancel_contract(trade, self.plans[gate.day].trade, t)
        paid = settlement.payments(trade, dso.contracted_mw, dso.period_h, awards, called_mw)
        result = DsoResult(
            gate=gate,
            name=dso.name,
            schedule=schedule,
            account=self._account(schedule, dso.feeder.storage, paid),
            deal=trade,
            traded_mw=np.subtract(schedule.position.exchange_mw, dso.contracted_mw).tolist(),
            called_mw=[sum(called_mw)] * gate.span.periods,
            start_mwh=[state.start_mwh for state in dso.storage_states],
        )
        injections = self._injections(cleared, result)
        self._injected_mva = np.transpose(np.add(injections.mw, np.multiply(1j, injections.mvar)))
        return result, injections

    def apply_ac_check(self, check: Check) -> None:
        """Update the losses, drop unmet tightenings, and keep the largest of each limit."""
        super().apply_ac_check(check)
        self._tightenings = {
            key: tightening
            for key, tightening in self._tightenings.items()
            if not check.withdraws(tightening.name, tightening.period)
        }
        drawn_mva = self._loss_mva - self._injected_mva
        feeder_in = self._round.feeder_in
        for tightening in limit_tightenings(feeder_in, check.strains, drawn_mva, check.flows):
            key = tightening.name, tightening.period, tightening.at_tap_end
            if key not in self._tightenings or tightening.amount > self._tightenings[key].amount:
                self._tightenings[key] = tightening

    def _begin_round(self) -> None:
        self._tightenings = {}
        self._latest_look_ahead = None
        self.need_mw = None
        if self._outlook.gate.starts_day(self._calendar):
            self._store_outlooks = None

    def _build(self, situation: Situation, loads: RoundDemand) -> DsoRound:
        """Return the feeder, the resources and the loads over a situation's periods."""
        return DsoRound(
            name=self._system.name,
            period_h=situation.horizon.lengths_h[0],
            feeder=self._feeder(situation),
            later_feeders=situation.changes(self._grid_under),
            load_mw=loads.market_mva.real.tolist(),
            load_mvar=loads.market_mva.imag.tolist(),
            renewables=situation.renewables(),
            storage_states=[],
            contracted_mw=[0.0] * len(situation.availability),
            sells_reserve=False,
        )

    def _grid_under(self, availability: Availability) -> Feeder:
        """Return the feeder's grid as outages have left it, without its resources."""
        key = availability.model_dump_json(exclude={"out", "extra_mw"})
        if key not in self._grids:
            network = self._network_under(availability)
            feeder = self._system.feeder
            grid = feeder.replace(
                network=network, **{field: [] for field in feeder.resource_lists()}
            )
            if network.is_meshed():
                usual_mva = self._area.demand.mva(self._calendar.days[0]).mean(axis=1)
                linear = linearise_feeder(network, feeder.boundary_vm_pu, usual_mva)
                grid = grid.replace(linearised=linear)
            if len(self._grids) >= _MAX_KEPT_GRIDS:
                self._grids.clear()
            self._grids[key] = grid
        return self._grids[key]

    def _feeder(self, situation: Situation) -> Feeder:
        """Return the feeder with its resources, and with its grid as the first period finds it."""
        resources = self._system.feeder.map_resources(situation.resource).resource_lists()
        return self._grid_under(situation.availability[0]).replace(**resources)

    def _under_plan(self, dso: DsoRound) -> DsoRound:
        """Return a balancing round with the contract, the reserve and the cost-to-go in it."""
        gate = self._outlook.gate
        plan = self.plans[gate.day]
        t = gate.planned_period(self._calendar)
        awards = settlement.reserve_awards(dso, plan.schedule)[t]
        dso = dso.replace(
            storage_states=[
                outlook.state(mwh, gate.span.end_minute, dso.period_h)
                for outlook, mwh in zip(self._outlooks(), self._stores.levels_mwh, strict=True)
            ],
            contracted_mw=[plan.schedule.position.exchange_mw[t]],
            planned_mw={entry.name: entry.p_mw[t] for entry in plan.schedule.dispatch},
            bands=settlement.callable_awards(awards, self._availability.beyond_call),
        )
        if self.need_mw is None or dso.margins:
            return dso
        return dso.replace(permitted_mw=self._permitted_mw(dso, self.need_mw))

    def _outlooks(self) -> list[StoreOutlook]:
        """Return each store's cost-to-go. Without terms from the TSO, it counts on no trade."""
        if self._store_outlooks is None and self._system.feeder.storage:
            contract = _contract(list(self.planned(self.ahead.horizon.starts)))
            self.renew_cost_to_go(Terms(prices=held_to(contract.exchange_mw, self._rules)))
        return self._store_outlooks or []

    def _permitted_mw(self, dso: DsoRound, need_mw: float) -> tuple[float, float]:
        """Return the exchanges that its deviation, its stores' return and the need allow."""
        gate = self._outlook.gate
        wanted_mw = [self.deviation_mw(dso), -need_mw]
        for s, (store, mwh) in enumerate(
            zip(dso.feeder.storage, self._stores.levels_mwh, strict=True)
        ):
            lacking_mwh = self.plans[gate.day].level_mwh(s, gate.span.start_minute) - mwh
            return_mw = lacking_mwh / dso.period_h / store.charge_efficiency
            wanted_mw.append(min(max(return_mw, -2 * store.max_mw), 2 * store.max_mw))
        (contracted_mw,) = dso.contracted_mw
        low_mw = contracted_mw + sum(min(0.0, mw) for mw in wanted_mw)
        return low_mw, contracted_mw + sum(max(0.0, mw) for mw in wanted_mw)

    def _own_prices(self, planned: list[tuple[DsoPlan, int]]) -> list[ConvexCost]:
        """Price a trade at the worst that a MWh was worth in the plan, to hold the contract."""
        values = [plan.schedule.marginal_value[t] for plan, t in planned]
        tie = self._rules.tie_break
        highest = min(max(values), self._rules.last_resort_cost) + tie
        lowest = min(min(values), highest) - 2 * tie
        return [ConvexCost.kink(mw, lowest, highest) for mw in _contract(planned).exchange_mw]


def _contract(planned: list[tuple[DsoPlan, int]]) -> Position:
    """Return the position that was contracted for each of these periods of these plans."""
    return Position.joined([(plan.schedule.position, t) for plan, t in planned])
