"""The TSO's simulator. It conducts each round, in a same-time loop with the DSOs and the grid."""

from collections.abc import Generator
from typing import Any

from market.arrangements.driver import Driver
from scenarios.calendar import Calendar
from scenarios.system import Regulation, TsoSystem
from simulators.base import Inputs, Simulator, received, sent
from simulators.failures import OperatorFailure
from simulators.operators.conductor import Conductor, Request
from simulators.signals import Check, Injections, Outlook, Response, TsoResult


class Tso(Simulator):
    """The simulator of the TSO, which conducts each market round under one arrangement.

    It exchanges letters with the DSOs until the market is cleared, has the grid check the result in
    AC, and clears again for as long as the grid asks it to.

    Parameters:
        system: The `TsoSystem`, as a JSON object.
        calendar: The run's `Calendar`, as a JSON object.
        regulation: The `Regulation`, as a JSON object.
        arrangement: The name of the market arrangement, such as `tso_leader`.
        previews: Whether each day is first cleared as a common market, to find its losses and AC
            limits. Optional, and true by default.
        memory: For a resumed run, the `memory` of its last `TsoResult`. Optional.

    Inputs:
        outlooks: An `Outlook` for each round of this minute, from `Wind`.
        responses: The DSOs' `Response` to each letter.
        checks: The grid's `Check` of each pass.

    Outputs:
        letters: A `Letter` with one ask. It leaves through a child entity, a `Connection`. There is
            one for each DSO, so that no other DSO can read it.
        injections: Its `Injections`, for the grid, when a pass is settled.
        results: A `TsoResult` for each round of this minute, once the last of them stands.
        failures: A `SavedRound`, if its solver fails.
    """

    model = "Tso"
    parameters = ["system", "calendar", "regulation", "arrangement", "previews", "memory"]
    attributes = ["outlooks", "responses", "injections", "checks", "results", "failures"]
    port = "Connection", "letters"

    def set_up(self, **parameters: Any) -> None:
        system = TsoSystem.model_validate(parameters["system"])
        self._conductor = Conductor(
            system,
            Calendar.model_validate(parameters["calendar"]),
            Regulation.model_validate(parameters["regulation"]),
            parameters["arrangement"],
            previews=parameters.get("previews", True),
        )
        if parameters.get("memory"):
            self._conductor.recall(parameters["memory"])
        self.port_names = list(system.dso_buses)
        self._awaited_responses = 0
        """How many letters went out in the latest step."""

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        responses = received(inputs, "responses", Response)
        try:
            if outlooks := received(inputs, "outlooks", Outlook):
                self._driver = Driver(self._conduct_all(outlooks))
            elif checks := received(inputs, "checks", Check):
                self._driver.answer(checks[0])
            elif responses and len(responses) == self._awaited_responses:
                self._driver.answer({response.dso: response.reply for response in responses})
            else:
                return {}  # an idle step, or a DSO has failed and is ending the run
        except OperatorFailure as failure:
            return sent(failures=[failure.saved])
        if self._driver.finished:
            return sent(results=self._driver.result)
        request = self._driver.request
        if isinstance(request, Injections):
            return sent(injections=[request])
        self._awaited_responses = len(request)
        for letter in request:
            self.post(letter.dso, letter)
        return {}

    def _conduct_all(self, outlooks: list[Outlook]) -> Generator[Request, Any, list[TsoResult]]:
        """Conduct the rounds of one minute, one after another."""
        results = []
        for outlook in outlooks:
            cleared = yield from self._conductor.conduct(outlook)
            results.append(cleared.result)
        return results
