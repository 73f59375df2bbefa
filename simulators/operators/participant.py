"""A DSO's part in a round: it answers the TSO's letters, and learns from each AC check."""

from collections.abc import Callable

from market.clearing.relief import relief_awards
from market.data.rules import Rules
from market.dso_agent import DsoAgent
from market.messages import (
    Advise,
    Ask,
    Call,
    Declare,
    Deviation,
    Foresee,
    Nomination,
    Noted,
    OperatingAsk,
    Permit,
    Relief,
    Relieve,
    Reply,
    Settle,
)
from market.rounds import DsoRound
from market.solver.matrix_form import SolverError
from scenarios.calendar import Calendar
from scenarios.system import DsoSystem
from simulators.failures import OperatorFailure, SavedRound, name_of
from simulators.operators.dso import DsoState
from simulators.operators.imbalance_settlement import settle_dso_imbalance
from simulators.signals import Check, DsoResult, Injections, Outlook


class Participant:
    """One DSO through all the rounds of a run. `make_agent` decides how it behaves in a pass."""

    agent: DsoAgent
    """That of the latest pass."""

    def __init__(
        self,
        system: DsoSystem,
        calendar: Calendar,
        rules: Rules,
        make_agent: Callable[[DsoRound, Rules], DsoAgent] = DsoAgent,
    ) -> None:
        self._calendar = calendar
        self._rules = rules
        self._make_agent = make_agent
        self._storage_mw = float(sum(store.max_mw for store in system.feeder.storage))
        self._asks: list[Ask] = []
        """Those of the pass that is under way."""
        self.state = DsoState(system, calendar, rules)

    def reply(self, outlook: Outlook, ask: Ask) -> tuple[Reply, Injections | None]:
        """Answer an ask. When that settles the pass, also return what the grid is to carry.

        Raises `OperatorFailure` if the DSO's solver fails.
        """
        if isinstance(ask, OperatingAsk):
            return self._operate(outlook, ask)
        return self._play(outlook, ask)

    def apply_ac_check(self, check: Check) -> DsoResult | None:
        """Take in the AC solution. After a round's last pass, return the settled result."""
        self.state.apply_ac_check(check)
        if check.again:
            return None
        result = self._result
        if check.imbalances and check.flows[0]:
            result = settle_dso_imbalance(result, check.flows[0], check.imbalances[result.name])
        if check.gate.ends_day(self._calendar):
            result = result.replace(memory=self.state.memory())
        return result

    def _play(self, outlook: Outlook, ask: Ask) -> tuple[Reply, Injections | None]:
        """Have the pass's agent answer an ask of the arrangement."""
        if not self._asks:
            self.agent = self._make_agent(self.state.build_round(outlook), self._rules)
        self._asks.append(ask)
        try:
            reply = self.agent.reply(ask)
        except SolverError as error:
            name = name_of(outlook.gate, self._calendar)
            saved = SavedRound(name=name, rules=self._rules, dso=self.agent.dso, asks=self._asks)
            raise OperatorFailure(saved, error) from error
        if not isinstance(ask, Settle):
            return reply, None
        self._asks = []
        self._settle = ask
        self._result, injections = self.state.settle(self.agent.schedule, ask)
        is_short = any(
            event.kind in ("shed_load", "surplus") for event in self.agent.schedule.incidents
        )
        return reply.replace(storage_mw=self._storage_mw, is_short=is_short), injections

    def _operate(self, outlook: Outlook, ask: OperatingAsk) -> tuple[Reply, Injections | None]:
        """Answer an ask that stands before or after the arrangement's dialogue."""
        state = self.state
        state.open(outlook)
        match ask:
            case Foresee(describe=True):
                return Nomination(dso=state.build_look_ahead(ask.terms)), None
            case Foresee():
                return Nomination(exchange_mw=state.look_ahead(ask.terms).exchange_mw), None
            case Advise():
                state.renew_cost_to_go(ask.terms)
            case Declare():
                return Deviation(mw=state.deviation_mw(state.build_round(outlook))), None
            case Permit():
                state.need_mw = ask.need_mw
            case Relieve():
                agent = self.agent
                awards = relief_awards(agent.dso, agent.schedule, self._settle.deal, ask.direction)
                return Relief(awards=awards), None
            case Call():
                self._result, injections = state.settle(self.agent.schedule, self._settle, ask)
                return Noted(), injections
        return Noted(), None
