"""The TSO's look-ahead and re-planning, which open a balancing round when they are due.

A look-ahead solves the rest of the planned days on updated forecasts, and renews every operator's
cost-to-go. A re-planning also commits the units anew. Neither trades anything.
"""

from collections.abc import Mapping
from typing import Any

from market.arrangements import registry
from market.arrangements.dialogue import Dialogue
from market.data.results import MarketEvent, Outcome, Position
from market.logs import get_logger
from market.look_ahead.course import Stage
from market.look_ahead.midnight import with_sequels
from market.look_ahead.tso import TsoProblem, foresee, tolerances
from market.messages import Advise, Foresee, Receipt, Terms
from market.resources.generators import Commitment
from market.rounds import DsoRound, TsoRound
from scenarios.calendar import Calendar
from scenarios.system import Regulation, TsoSystem
from simulators.failures import name_of, saving_look_ahead
from simulators.operators import terms
from simulators.operators.triggers import Triggers
from simulators.operators.tso import TsoState
from simulators.signals import Gate, Outlook

_log = get_logger(__name__)


class Replanner:
    """Looks ahead and commits anew when that is due, in dialogue with the DSOs.

    Attributes:
        later_trade: What the DSOs can count on in later rounds.
        storage_mw: The power of each DSO's stores, for those DSOs that take part in a look-ahead.
    """

    def __init__(
        self,
        state: TsoState,
        system: TsoSystem,
        calendar: Calendar,
        regulation: Regulation,
        by_market: dict[str, str],
    ) -> None:
        self._state = state
        self._system = system
        self._calendar = calendar
        self._regulation = regulation
        self._rules = regulation.rules
        self.later_trade = registry.traits(by_market["balancing"]).later_trade
        if self.later_trade == "competitive" and regulation.balancing_trade != "free":
            self.later_trade = "market"
        is_mixed = len(set(by_market.values())) > 1
        self._leaves_contracts = is_mixed and self.later_trade in (
            "tariff",
            "import_tariff",
            "none",
        )
        self._triggers = Triggers(state, calendar, regulation.rules)
        self.storage_mw: dict[str, float] = {}

    def note_plan(self, outlook: Outlook, receipts: Mapping[str, Receipt]) -> None:
        """Take note of a day-ahead round, and of the DSOs' stores."""
        self._note_stores({name: receipt.storage_mw or 0.0 for name, receipt in receipts.items()})
        is_dso_short = any(receipt.is_short for receipt in receipts.values())
        self._triggers.note_plan(outlook, is_dso_short=is_dso_short)

    def looks_past_midnight(self) -> bool:
        """Say whether that is asked for, and there is a unit for which it could matter."""
        matters = any(unit.needs_commitment or unit.is_slow for unit in self._system.units)
        return matters and bool(self._calendar.past_midnight_minutes)

    def look_past_midnight(self, gate: Gate, positions: Mapping[str, Position]) -> Commitment:
        """Solve a day with the hours after it, tell the day's round, and return its commitment.

        Each DSO is held to its position in the day, and to the same again after it.
        """
        tso = self._state.build_extended_day()
        periods = gate.span.periods
        repeated = {
            name: Position.joined([(position, t % periods) for t in tso.periods])
            for name, position in positions.items()
        }
        given = TsoProblem(tso=tso, positions=repeated, described={}, standing=None)
        with saving_look_ahead(given, name_of(gate, self._calendar), self._rules):
            found = foresee(given, self._rules)
        schedule = found.schedule
        self._report_gap("past_midnight", found.gap, tolerances(tso))
        edges = self._calendar.extended(gate.span).edges
        stage = Stage(edges=edges, tso=tso, schedule=schedule, positions=repeated)
        self._state.course.extend(stage)
        self._state.day_states = with_sequels(tso.states, stage, periods, self._rules)
        return [on[:periods] for on in schedule.commitment]

    def open_round(self, outlook: Outlook) -> Dialogue[None]:
        """Before a balancing round: re-plan, look ahead or only advise the DSOs, as is due."""
        self._gate = outlook.gate
        self._state.open(outlook)
        starts_day = outlook.gate.starts_day(self._calendar)
        if cause := self._triggers.note_round(outlook):
            yield from self._look_ahead(cause)
        elif starts_day and self._leaves_contracts:
            yield from self._look_ahead("nominations")
        elif self._has_memory and self._triggers.is_stale():
            yield from self._look_ahead(None)
        elif starts_day:
            yield from self._advise(expected=False)

    def react(self, tso: TsoRound, outcome: Outcome) -> Dialogue[bool]:
        """Re-plan if a cleared pass calls for that, and say whether it did."""
        if not self._triggers.note_pass(tso, outcome.tso):
            return False
        yield from self._look_ahead("shortage", outcome)
        return True

    def memory(self) -> dict[str, Any]:
        """Return what it knows, in a form that survives JSON."""
        return {"storage_mw": self.storage_mw, "known": self._triggers.memory()}

    def recall(self, memory: dict[str, Any]) -> None:
        """Restore what `memory` returned."""
        self._note_stores(memory["storage_mw"])
        self._triggers.recall(memory["known"])

    def _note_stores(self, storage_mw: dict[str, float]) -> None:
        self.storage_mw = storage_mw
        self._state.course.dso_storage_mw = sum(storage_mw.values())

    def _look_ahead(self, cause: str | None, cleared: Outcome | None = None) -> Dialogue[None]:
        """Solve the rest of the planned days, and advise the DSOs. With a cause, commit anew."""
        has_choice = any(unit.needs_commitment for unit in self._system.units)
        if not has_choice and not self._has_memory:
            return
        positions, described = yield from self._ask_dsos(cleared)
        if cause is None or not has_choice:
            self._solve(positions, described, recommit=False)
            cause = "expected_shortage" if self._triggers.foresees_worse() else None
        if cause and has_choice:
            self._report(cause, self._solve(positions, described, recommit=True))
        self._triggers.note_look_ahead(recommitted=bool(cause and has_choice))
        yield from self._advise(expected=self.later_trade == "competitive" or self._triggers.news)

    def _ask_dsos(
        self, cleared: Outcome | None
    ) -> Dialogue[tuple[dict[str, Position], dict[str, DsoRound]]]:
        """Return what each DSO is expected to exchange, and in a common market their full data.

        What a DSO has just traded in a `cleared` pass takes the place of its nomination for now.
        """
        describe = self.later_trade == "competitive"
        replies = yield {
            name: Foresee(terms=self._nomination_terms(name), describe=describe)
            for name in self.storage_mw
        }
        positions = {}
        for name, contract in self._state.contracts(self._state.ahead.horizon.starts).items():
            exchange_mw = (name in replies and replies[name].exchange_mw) or contract.exchange_mw
            if cleared:
                exchange_mw = [*cleared.deals[name].position.exchange_mw, *exchange_mw[1:]]
            positions[name] = contract.replace(exchange_mw=exchange_mw)
        described = {name: replies[name].dso for name in self.storage_mw if replies[name].dso}
        return positions, described

    def _solve(
        self, positions: dict[str, Position], described: dict[str, DsoRound], *, recommit: bool
    ) -> float:
        """Solve the look-ahead and follow it from now on. Return its gap, as a share."""
        state = self._state
        horizon = state.ahead.horizon
        tso = state.build_look_ahead(news=self._triggers.news, recommit=recommit)
        standing = state.course.commitment(tso.units, horizon.starts)
        given = TsoProblem(tso=tso, positions=positions, described=described, standing=standing)
        with saving_look_ahead(given, name_of(self._gate, self._calendar), self._rules):
            found = foresee(given, self._rules)
        state.adopt(
            Stage(edges=horizon.edges, tso=tso, schedule=found.schedule, positions=found.positions)
        )
        return found.gap

    def _report(self, cause: str, gap: float) -> None:
        """Put a re-planning into the log and the round's events."""
        _log.info("Re-planned before %s: %s", name_of(self._gate, self._calendar), cause)
        self._state.events.append(MarketEvent(period=0, kind="replanning", subject=cause))
        self._report_gap(cause, gap)

    def _report_gap(self, cause: str, gap: float, allowed: int = 1) -> None:
        """Add an event if a search has ended further than so many tolerances from its bound."""
        if gap > allowed * self._rules.gap_tolerance:
            event = MarketEvent(period=0, kind="replanning_limit", subject=cause, amount=100 * gap)
            self._state.events.append(event)

    def _advise(self, *, expected: bool) -> Dialogue[None]:
        """Give each DSO that has stores its terms: the guaranteed ones, or `expected` prices."""
        horizon = self._state.ahead.horizon
        course = self._state.course
        periods = course.periods_from(horizon.edges[0])
        asks = {}
        for name, mw in self.storage_mw.items():
            if mw and expected and self.later_trade in ("competitive", "market"):
                advice = Terms(
                    prices=terms.forecast(name, periods, mw, course.share(mw), self._rules),
                    keeps_reserve=self.later_trade != "competitive",
                    news=self._triggers.news,
                )
                asks[name] = Advise(terms=advice)
            elif mw:
                asks[name] = Advise(terms=self._guaranteed_terms(name))
        yield asks

    def _nomination_terms(self, name: str) -> Terms:
        news = self._triggers.news
        if self.later_trade == "competitive" or (self.later_trade == "market" and news):
            return Terms(news=news)
        return self._guaranteed_terms(name)

    def _guaranteed_terms(self, name: str) -> Terms:
        horizon = self._state.ahead.horizon
        contracted_mw = self._state.contracts(horizon.starts)[name].exchange_mw
        rules = self._regulation.over(horizon)
        return terms.guaranteed(self.later_trade, contracted_mw, rules, self._triggers.news)

    @property
    def _has_memory(self) -> bool:
        """Whether any resource ties one period to the next, beyond the commitment."""
        slow = any(unit.is_slow or unit.start_notice_h for unit in self._system.units)
        return slow or bool(self._system.storage) or any(self.storage_mw.values())
