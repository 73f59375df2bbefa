"""A DSO's simulator. Each DSO has one of its own."""

from typing import Any

from market.dso_agent import DsoAgent
from market.messages import Settle
from market.rounds import Rules
from scenarios.calendar import Calendar
from scenarios.system import DsoSystem
from simulators.base import Inputs, Simulator, received, sent
from simulators.dso_desk import DsoDesk
from simulators.failures import naming_the_round
from simulators.signals import DsoResult, Gate, Letter, Outlook, Response


class Dso(Simulator):
    model = "Dso"
    parameters = ["system", "calendar", "rules"]
    attributes = ["outlooks", "letters", "responses", "results"]

    def set_up(self, **parameters: Any) -> None:
        self._calendar = Calendar.model_validate(parameters["calendar"])
        self._rules = Rules.model_validate(parameters["rules"])
        self._desk = DsoDesk(DsoSystem.model_validate(parameters["system"]), self._calendar)
        self._outlooks: dict[Gate, Outlook] = {}
        self._agent: DsoAgent | None = None
        self._results: list[DsoResult] = []

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        if outlooks := received(inputs, "outlooks", Outlook):
            self._outlooks, self._results = {outlook.gate: outlook for outlook in outlooks}, []
        responses = [self._respond(letter) for letter in received(inputs, "letters", Letter)]
        over = responses and not self._outlooks
        return sent(responses=responses, results=self._results if over else [])

    def _respond(self, letter: Letter) -> Response:
        gate, ask = letter.gate, letter.ask
        agent = self._agent or DsoAgent(self._desk.open(self._outlooks[gate]), self._rules)
        with naming_the_round(gate, self._calendar, letter.dso):
            self._agent, reply = agent, agent.reply(ask)
        if isinstance(ask, Settle):
            self._results.append(self._desk.close(gate, agent.dso, agent.schedule, ask))
            self._agent = None
            del self._outlooks[gate]
        return Response(dso=letter.dso, reply=reply)
