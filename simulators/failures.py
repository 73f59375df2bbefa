"""A round that could not be solved: named, explained, and kept so that it can be replayed."""

import contextlib
from collections.abc import Iterator

from market.arrangements import registry
from market.arrangements.driver import Driver
from market.clearing.infeasibility import explain_infeasibility
from market.data.base import Record
from market.data.rules import Rules
from market.dso_agent import DsoAgent
from market.errors import CosimError
from market.look_ahead.dso import DsoLookAhead, DsoProblem
from market.look_ahead.tso import TsoProblem, foresee
from market.messages import Ask, Description, Reply
from market.rounds import DsoRound, TsoRound
from market.solver.matrix_form import InfeasibleError, SolverError
from scenarios.calendar import Calendar
from scenarios.system import TSO
from simulators.signals import Gate

FAILED_ROUND = "failed-round.json"


class RoundError(CosimError, RuntimeError):
    """A market round has no solution, or the solver found none."""


class SimulatorError(CosimError, RuntimeError):
    """A simulator could not be reached, died, hung or was fed a value that it cannot take."""


class SavedRound(Record):
    """One operator's data, and all that it had been told in the round.

    A DSO's has `dso` and `asks`. The TSO's has `tso`, `arrangement` and `replies`. If it was the
    look-ahead before the round that failed, it has `look_ahead` instead.
    """

    format_version: int = 1
    name: str
    rules: Rules
    dso: DsoRound | None = None
    asks: list[Ask] = []
    tso: TsoRound | None = None
    arrangement: str = ""
    replies: list[dict[str, Reply]] = []
    look_ahead: TsoProblem | DsoProblem | None = None
    error: str = ""

    def failed_with(self, error: SolverError) -> "SavedRound":
        """Return a copy whose `error` names the round, the operator, the cause and a remedy."""
        remedy = ""
        if conflicts := self._conflicts():
            remedy = f" {' '.join(conflicts)} Ease one of these."
        elif not isinstance(error, InfeasibleError):
            remedy = " A higher solver.node_limit may help."
        dso = self.look_ahead.dso if isinstance(self.look_ahead, DsoProblem) else self.dso
        operator = dso.name if dso else TSO
        cause = str(error).removesuffix(".")
        return self.replace(error=f"{self.name} failed at '{operator}': {cause}.{remedy}")

    def replay(self) -> None:
        """Play the round as far as the saved messages reach. Raise `RoundError` if it fails."""
        try:
            if isinstance(self.look_ahead, TsoProblem):
                foresee(self.look_ahead, self.rules)
            elif self.look_ahead:
                DsoLookAhead(self.look_ahead, self.rules).store_outlooks()
            elif self.dso:
                agent = DsoAgent(self.dso, self.rules)
                for ask in self.asks:
                    agent.reply(ask)
            elif self.tso:
                driver = Driver(registry.arrangement(self.arrangement)(self.tso, self.rules))
                for replies in self.replies:
                    driver.answer(replies)
        except SolverError as error:
            raise RoundError(self.failed_with(error).error) from error

    def _conflicts(self) -> list[str]:
        """Explain each DSO's market that is known here, and has no solution."""
        replies = [reply for by_dso in self.replies for reply in by_dso.values()]
        described = [reply.dso for reply in replies if isinstance(reply, Description)]
        if isinstance(self.look_ahead, TsoProblem):
            described = list(self.look_ahead.described.values())
        elif self.look_ahead:
            described = [self.look_ahead.dso]
        conflicts = []
        for dso in [self.dso] if self.dso else described:
            with contextlib.suppress(SolverError):
                conflicts.append(explain_infeasibility(dso, self.rules))
        return [conflict for conflict in conflicts if conflict]


class OperatorFailure(Exception):
    """An operator's solver has failed. Whoever runs the operators passes `saved` on."""

    def __init__(self, saved: SavedRound, error: SolverError) -> None:
        self.saved = saved.failed_with(error)
        super().__init__(self.saved.error)


@contextlib.contextmanager
def saving_look_ahead(given: TsoProblem | DsoProblem, name: str, rules: Rules) -> Iterator[None]:
    """Raise `OperatorFailure` if a solver fails in the look-ahead before the round of this name."""
    try:
        yield
    except SolverError as error:
        saved = SavedRound(name=f"the look-ahead before {name}", rules=rules, look_ahead=given)
        raise OperatorFailure(saved, error) from error


def name_of(gate: Gate, calendar: Calendar) -> str:
    """Name a round for the user, by its market and the start of its first period."""
    return f"the {gate.market} round for {calendar.time(gate.span.start_minute):%Y-%m-%d %H:%M} UTC"
