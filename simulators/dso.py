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
from simulators.signals import Check, DsoResult, Gate, Letter, Outlook, Response


class Dso(Simulator):
    model = "Dso"
    parameters = ["system", "calendar", "rules"]
    attributes = ["outlooks", "letters", "responses", "injections", "checks", "results"]

    def set_up(self, **parameters: Any) -> None:
        self._calendar = Calendar.model_validate(parameters["calendar"])
        self._rules = Rules.model_validate(parameters["rules"])
        system = DsoSystem.model_validate(parameters["system"])
        self._desk = DsoDesk(system, self._calendar, self._rules)
        self._outlooks: dict[Gate, Outlook] = {}
        self._agent: DsoAgent | None = None
        self._results: dict[Gate, DsoResult] = {}

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        if outlooks := received(inputs, "outlooks", Outlook):
            self._outlooks, self._results = {outlook.gate: outlook for outlook in outlooks}, {}
        for check in received(inputs, "checks", Check):
            self._desk.learn(check)
            if not check.again:
                del self._outlooks[check.gate]
            if not self._outlooks:
                return sent(results=self._results.values())
        for letter in received(inputs, "letters", Letter):
            return self._respond(letter)
        return {}

    def _respond(self, letter: Letter) -> dict[str, Any]:
        gate, ask = letter.gate, letter.ask
        self._agent = agent = self._agent or DsoAgent(
            self._desk.open(self._outlooks[gate]), self._rules
        )
        with naming_the_round(gate, self._calendar, letter.dso):
            outputs = sent(responses=[Response(dso=letter.dso, reply=agent.reply(ask))])
        if not isinstance(ask, Settle):
            return outputs
        self._results[gate], injections = self._desk.close(agent.schedule, ask)
        self._agent = None
        return outputs | sent(injections=[injections])
