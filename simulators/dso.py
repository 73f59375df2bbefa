"""A DSO's simulator. Each DSO has one of its own."""

from typing import Any

from market.data.rules import Rules
from market.dso_agent import DsoAgent
from market.rounds import DsoRound
from scenarios.calendar import Calendar
from scenarios.system import DsoSystem
from simulators.base import Inputs, Simulator, received, sent
from simulators.failures import OperatorFailure
from simulators.operators.participant import Participant
from simulators.signals import Check, DsoResult, Gate, Letter, Outlook, Response


class Dso(Simulator):
    """The simulator of one DSO, which answers the TSO from its own feeder's data.

    It keeps its day-ahead plans and storage levels from round to round, and tightens its feeder's
    limits where the AC check finds them violated.

    Parameters:
        system: Its `DsoSystem`, as a JSON object.
        calendar: The run's `Calendar`, as a JSON object.
        rules: The market's `Rules`, as a JSON object.
        memory: For a resumed run, the `memory` of its last `DsoResult`. Optional.

    Inputs:
        outlooks: An `Outlook` for each round of this minute, from `Wind`.
        letters: A `Letter` with one ask, from the TSO.
        checks: The grid's `Check` of each pass.

    Outputs:
        responses: A `Response` to each letter, for the TSO.
        injections: Its `Injections`, for the grid, when the TSO settles a pass.
        results: A `DsoResult` for each round of this minute, once the last of them stands.
        failures: A `SavedRound`, if its solver fails.
    """

    model = "Dso"
    parameters = ["system", "calendar", "rules", "memory"]
    attributes = ["outlooks", "letters", "responses", "injections", "checks", "results", "failures"]
    run_state = Simulator.run_state | {"_participant", "_outlooks", "_results"}

    def set_up(self, **parameters: Any) -> None:
        self._participant = Participant(
            DsoSystem.model_validate(parameters["system"]),
            Calendar.model_validate(parameters["calendar"]),
            Rules.model_validate(parameters["rules"]),
            self.agent_for,
        )
        if parameters.get("memory"):
            self._participant.state.recall(parameters["memory"])
        self._outlooks: dict[Gate, Outlook] = {}
        self._results: list[DsoResult] = []

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        if outlooks := received(inputs, "outlooks", Outlook):
            self._outlooks = {outlook.gate: outlook for outlook in outlooks}
            self._results = []
        for check in received(inputs, "checks", Check):
            if result := self._participant.apply_ac_check(check):
                self._results.append(result)
            if len(self._results) == len(self._outlooks):
                return sent(results=self._results)
        letters = received(inputs, "letters", Letter)
        return self._respond(letters[0]) if letters else {}

    def agent_for(self, dso: DsoRound, rules: Rules) -> DsoAgent:
        """Make the agent that answers the TSO in one pass. A subclass may put in its own."""
        return DsoAgent(dso, rules)

    def _respond(self, letter: Letter) -> dict[str, Any]:
        try:
            reply, injections = self._participant.reply(self._outlooks[letter.gate], letter.ask)
        except OperatorFailure as failure:
            return sent(failures=[failure.saved])
        responses = [Response(dso=letter.dso, reply=reply)]
        return sent(responses=responses, injections=[injections] if injections else [])
