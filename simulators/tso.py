"""The TSO's simulator. It conducts each round, in a same-time loop with the DSOs."""

import time
from collections.abc import Generator, Mapping
from typing import Any

from market.arrangements import ARRANGEMENTS
from market.messages import Reply
from market.rounds import Rules
from scenarios.calendar import Calendar
from scenarios.system import TSO, TsoSystem
from simulators.base import Inputs, Simulator, received, sent
from simulators.failures import naming_the_round
from simulators.signals import Letter, Outlook, Response, TsoResult
from simulators.tso_desk import TsoDesk

_Session = Generator[list[Letter], Mapping[str, Reply], None]


class Tso(Simulator):
    """Letters leave through one `Connection` entity for each DSO, so that only it reads them."""

    model = "Tso"
    parameters = ["system", "calendar", "rules", "arrangement"]
    attributes = ["outlooks", "responses", "results"]

    def __init__(self) -> None:
        super().__init__()
        self.meta["models"]["Connection"] = {"public": False, "params": [], "attrs": ["letters"]}

    def set_up(self, **parameters: Any) -> None:
        self._system = TsoSystem.model_validate(parameters["system"])
        self._calendar = Calendar.model_validate(parameters["calendar"])
        self._rules = Rules.model_validate(parameters["rules"])
        self._play = ARRANGEMENTS[parameters["arrangement"]]
        self._desk = TsoDesk(self._system, self._calendar)
        self._letters: list[Letter] = []
        self._results: list[TsoResult] = []

    def create(self, num: int, model: str, **parameters: Any) -> list[Any]:
        (entity,) = super().create(num, model, **parameters)
        self._ports = {name: f"Connection-{k}" for k, name in enumerate(self._system.dso_buses)}
        children = [{"eid": port, "type": "Connection"} for port in self._ports.values()]
        return [entity | {"children": children}]

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        replies: Any = {r.dso: r.reply for r in received(inputs, "responses", Response)}
        if outlooks := received(inputs, "outlooks", Outlook):
            self._session, self._results, replies = self._conduct(outlooks), [], None
        elif not replies:
            return {}
        try:
            self._letters = self._session.send(replies)
        except StopIteration:
            return sent(results=self._results)
        return {}

    def get_data(self, outputs: Any) -> Any:
        letters, self._letters = self._letters, []
        return self._outputs | {self._ports[one.dso]: sent(letters=[one]) for one in letters}

    def _conduct(self, outlooks: list[Outlook]) -> _Session:
        for outlook in outlooks:
            gate, began = outlook.gate, time.perf_counter()
            tso = self._desk.open(outlook)
            dialogue, replies = self._play(tso, self._rules), None
            while True:
                try:
                    with naming_the_round(gate, self._calendar, TSO):
                        asks = dialogue.send(replies)  # type: ignore[arg-type]
                except StopIteration as end:
                    outcome = end.value
                    break
                letters = [Letter(dso=name, gate=gate, ask=ask) for name, ask in asks.items()]
                replies = (yield letters) if letters else {}
            self._results.append(
                TsoResult(
                    gate=gate,
                    schedule=outcome.tso,
                    account=self._desk.close(gate, tso, outcome),
                    certificate=outcome.certificate,
                    solve_seconds=time.perf_counter() - began,
                )
            )
