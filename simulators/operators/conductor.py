"""The TSO's conduct of a round: clear the market, check it in AC, and repeat until it stands.

Runs and assessments both use this loop. It sends nothing itself: it yields what must be sent, and
is given the answer.
"""

import time
from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from market.arrangements import registry
from market.arrangements.dialogue import Dialogue
from market.arrangements.driver import Driver
from market.data.results import MarketEvent, Outcome, positions_of
from market.data.rules import Rules
from market.logs import get_logger
from market.look_ahead.course import is_scarce
from market.messages import Receipt, Reply
from market.resources.generators import Commitment
from market.rounds import TsoRound
from market.solver.matrix_form import SolverError
from scenarios.calendar import Calendar
from scenarios.system import Regulation, TsoSystem
from simulators.failures import OperatorFailure, SavedRound, name_of
from simulators.operators.imbalance_settlement import settle_tso_imbalance
from simulators.operators.replanning import Replanner
from simulators.operators.safeguards import call_stores, lift_limit, limit_trade
from simulators.operators.tso import TsoState
from simulators.signals import Check, Gate, Injections, Letter, Outlook, TsoResult

_log = get_logger(__name__)

_T = TypeVar("_T")
_Letters = Generator[list[Letter], Mapping[str, Reply], _T]

Request = list[Letter] | Injections
"""Letters are answered with the replies by DSO, and injections with the grid's `Check`."""


@dataclass(frozen=True)
class ClearedRound:
    """One pass of a round: what the TSO played on, and how it ended."""

    tso: TsoRound
    rules: Rules
    outcome: Outcome
    result: TsoResult


class Conductor:
    """The TSO through all the rounds of a run, under one arrangement.

    With `previews`, a day is first cleared as a common market, to learn its losses and AC limits.
    Each later pass searches the common market's commitment from that of the last preview.
    """

    def __init__(
        self,
        system: TsoSystem,
        calendar: Calendar,
        regulation: Regulation,
        arrangement: str,
        *,
        previews: bool,
    ) -> None:
        self._system = system
        self._calendar = calendar
        self._regulation = regulation
        self._by_market = registry.by_market(arrangement)
        names = [registry.COMMON_MARKET, *self._by_market.values()]
        self._arrangements = {name: registry.arrangement(name) for name in names}
        self._previews = previews
        self._limits_trade = False
        """Whether the rule `imbalance` holds the DSOs in the present round."""
        self.state = TsoState(system, calendar, regulation.rules)
        self._replanner = Replanner(self.state, system, calendar, regulation, self._by_market)

    def conduct(self, outlook: Outlook) -> Generator[Request, Any, ClearedRound]:
        """Clear a round until the AC check accepts it, and return its last pass, fully settled.

        Raises `OperatorFailure` if the TSO's solver fails.
        """
        gate = outlook.gate
        began = time.perf_counter()
        preview = self._previews and gate.market == "day_ahead"
        if gate.market == "balancing":
            yield from self._open_balancing(outlook)
        previewed = None
        looks_further = gate.market == "day_ahead" and self._replanner.looks_past_midnight()
        if looks_further and not preview:
            previewed = yield from self._look_past_midnight(outlook)
            looks_further = False
        while True:
            cleared, injections = yield from self.clear(outlook, preview=preview, start=previewed)
            if preview and cleared.tso.has_open_commitment:
                previewed = cleared.outcome.tso.commitment
            if gate.market == "balancing":
                cleared, injections = yield from self._avoid_shedding(outlook, cleared, injections)
            check: Check = yield injections
            self.state.apply_ac_check(check)
            if not check.again:
                break
            if looks_further:
                positions = positions_of(cleared.outcome.deals)
                previewed = self._replanner.look_past_midnight(gate, positions)
                looks_further = False
            if self._limits_trade and self.state.cuts:
                yield from self._lift_limit(outlook)
            preview = check.preview
        result = cleared.result
        if check.imbalances and check.flows[0]:
            result = settle_tso_imbalance(self._system, result, check.flows[0], check.imbalances)
        seconds = time.perf_counter() - began
        memory = self._memory() if gate.ends_day(self._calendar) else None
        certificate = result.certificate
        _log.info(
            "Cleared %s under %s in %.2f s: %s, with a gap of %.3f %%",
            name_of(gate, self._calendar),
            self._by_market[gate.market],
            seconds,
            certificate.status,
            100 * certificate.gap,
        )
        result = result.replace(solve_seconds=seconds, memory=memory)
        return replace(cleared, result=result)

    def clear(
        self, outlook: Outlook, *, preview: bool = False, start: Commitment | None = None
    ) -> _Letters[tuple[ClearedRound, Injections]]:
        """Clear one pass in dialogue with the DSOs. Also return what the grid is to carry.

        `start` is the commitment of an earlier preview.
        """
        gate = outlook.gate
        name = registry.COMMON_MARKET if preview else self._by_market[gate.market]
        rules = self._regulation.over(gate.span)
        tso = self.state.build_round(outlook).replace(common_commitment=start, is_preview=preview)
        transcript: list[dict[str, Reply]] = []
        try:
            outcome = yield from _in_letters(self._arrangements[name](tso, rules), gate, transcript)
        except SolverError as error:
            saved = SavedRound(
                name=name_of(gate, self._calendar),
                rules=rules,
                tso=tso,
                arrangement=name,
                replies=transcript,
            )
            raise OperatorFailure(saved, error) from error
        result, injections = self.state.settle(outcome)
        if gate.market == "day_ahead":
            self._replanner.note_plan(outlook, _receipts(transcript))
        return ClearedRound(tso, rules, outcome, result), injections.replace(preview=preview)

    def recall(self, memory: dict[str, Any]) -> None:
        """Restore the `memory` of a day's last result, to resume a run."""
        self.state.recall(memory)
        self._replanner.recall(memory["replanning"])

    def _memory(self) -> dict[str, Any]:
        return self.state.memory() | {"replanning": self._replanner.memory()}

    def _look_past_midnight(self, outlook: Outlook) -> _Letters[Commitment]:
        """Do that for a day without previews, after a first pass to learn the DSOs' positions."""
        self.state.open(outlook)
        positions = {}
        if self._system.dso_buses:
            cleared, _ = yield from self.clear(outlook)
            positions = positions_of(cleared.outcome.deals)
        return self._replanner.look_past_midnight(outlook.gate, positions)

    def _open_balancing(self, outlook: Outlook) -> _Letters[None]:
        """Look ahead if that is due, and set any limit on the DSOs' trade."""
        yield from _in_letters(self._replanner.open_round(outlook), outlook.gate)
        self._limits_trade = self._regulation.balancing_trade == "imbalance"
        if self._limits_trade:
            dialogue = limit_trade(self._replanner.storage_mw, self.state.deviation_mw())
            yield from _in_letters(dialogue, outlook.gate)

    def _avoid_shedding(
        self, outlook: Outlook, cleared: ClearedRound, injections: Injections
    ) -> _Letters[tuple[ClearedRound, Injections]]:
        """Before a pass goes to the grid with shed load or a surplus, try all that is left.

        In turn, the limit on trade is lifted, the units are committed anew, and the DSOs' stores
        are called, unless the arrangement fixes their exchange.
        """
        replanner = self._replanner
        prices = [by_period[0] for by_period in cleared.outcome.tso.bus_prices]
        if self._limits_trade and is_scarce(prices, cleared.rules):
            yield from self._lift_limit(outlook)
            cleared, injections = yield from self.clear(outlook)
        if (yield from _in_letters(replanner.react(cleared.tso, cleared.outcome), outlook.gate)):
            cleared, injections = yield from self.clear(outlook)
        if replanner.later_trade in ("contract", "none"):
            return cleared, injections
        dsos = [name for name, mw in replanner.storage_mw.items() if mw]
        dialogue = call_stores(cleared.tso, cleared.outcome, dsos, cleared.rules)
        outcome, calls = yield from _in_letters(dialogue, outlook.gate)
        if calls:
            result, injections = self.state.settle(outcome, calls)
            cleared = replace(cleared, outcome=outcome, result=result)
        return cleared, injections

    def _lift_limit(self, outlook: Outlook) -> _Letters[None]:
        self._limits_trade = False
        self.state.events.append(MarketEvent(period=0, kind="trade_limit_lifted", subject="dsos"))
        yield from _in_letters(lift_limit(self._replanner.storage_mw), outlook.gate)


def _in_letters(
    dialogue: Dialogue[_T], gate: Gate, transcript: list[Any] | None = None
) -> _Letters[_T]:
    """Send a dialogue's asks as letters, and add each set of replies to any transcript."""
    driver = Driver(dialogue)
    while not driver.finished:
        letters = [Letter(dso=dso, gate=gate, ask=ask) for dso, ask in driver.request.items()]
        replies = (yield letters) if letters else {}
        if transcript is not None:
            transcript.append(dict(replies))
        driver.answer(replies)
    return driver.result


def _receipts(transcript: list[dict[str, Reply]]) -> dict[str, Receipt]:
    """Pick the receipts of those DSOs that take part in a look-ahead."""
    return {
        name: reply
        for replies in transcript
        for name, reply in sorted(replies.items())
        if isinstance(reply, Receipt) and reply.storage_mw is not None
    }
