"""The base class of our mosaik simulators, and the packing of records into their messages."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import mosaik_api_v3

from market.data.base import Record

_RecordT = TypeVar("_RecordT", bound=Record)
_IDLE_MINUTES = 60

Inputs = dict[str, dict[str, Any]]
"""The values that reached one entity in a step, by attribute and then by sender."""


class Simulator(mosaik_api_v3.Simulator):
    """An event-based mosaik simulator of one entity. One mosaik time step is a minute.

    A subclass names its `model`, with that model's `parameters` and `attributes`, and implements
    `set_up` and `react`.
    """

    model: ClassVar[str]
    parameters: ClassVar[list[str]]
    attributes: ClassVar[list[str]]
    port: ClassVar[tuple[str, str] | None] = None
    """The model and attribute of child entities, each of which talks to one party alone."""
    port_names: Sequence[str] = ()
    """The parties that get a child entity each, in order. `set_up` fills it in."""
    writes_within: Path | None = None
    """If it is served: the folder outside which it must write nothing, whatever a run asks."""
    run_state: ClassVar[frozenset[str]] = frozenset(
        {"mosaik", "meta", "time_resolution", "at_ports", "_outputs", "_ports"}
    )
    """The attributes that each run sets anew, which say nothing of how the simulator behaves."""

    def __init__(self) -> None:
        model = {"public": True, "params": self.parameters, "attrs": self.attributes}
        meta: Any = {"type": "event-based", "models": {self.model: model}}
        if self.port:
            meta["models"][self.port[0]] = {"public": False, "params": [], "attrs": [self.port[1]]}
        super().__init__(meta)  # type: ignore[no-untyped-call]
        self._outputs: dict[str, dict[str, Any]] = {}

    def set_up(self, **parameters: Any) -> None:
        """Prepare for the run, from the parameters that the entity is created with."""
        raise NotImplementedError

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        """Handle one step's inputs, and return the main entity's outputs by attribute."""
        raise NotImplementedError

    def next_minute(self, minute: int) -> int:
        """Return when mosaik is to step this simulator next, if no input wakes it before."""
        # mosaik 3.6 slows down with every step of a simulator that has no next step scheduled.
        return (minute // _IDLE_MINUTES + 1) * _IDLE_MINUTES

    def create(self, num: int, model: str, **parameters: Any) -> list[Any]:
        """Set up, and return the one entity with a child for each of `port_names`."""
        self.set_up(**parameters)
        kind = self.port[0] if self.port else ""
        self._ports = {name: f"{kind}-{k}" for k, name in enumerate(self.port_names)}
        children = [{"eid": port, "type": kind} for port in self._ports.values()]
        return [{"eid": model, "type": model, "children": children}]

    def post(self, receiver: str, record: Record) -> None:
        """Send a record in this step, through the child entity that serves `receiver`."""
        assert self.port
        self._outputs[self._ports[receiver]] = sent(**{self.port[1]: [record]})

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        """Take one mosaik step, with the children's inputs in `at_ports`. Return the next time."""
        self._outputs = {}
        self.at_ports = {name: inputs[port] for name, port in self._ports.items() if port in inputs}
        self._outputs[self.model] = self.react(time, inputs.get(self.model, {}))
        return self.next_minute(time)

    def get_data(self, outputs: Any) -> Any:
        """Return all outputs of the latest step, by entity and attribute."""
        return self._outputs


def received(inputs: Inputs, attribute: str, kind: type[_RecordT]) -> list[_RecordT]:
    """Return all the records that came in at an attribute. Every sender sends a list."""
    batches = inputs.get(attribute, {}).values()
    return [kind.model_validate(message) for batch in batches for message in batch]


def sent(**records: Iterable[Record]) -> dict[str, Any]:
    """Pack records as outputs by attribute. An empty list is left out, so it wakes nobody."""
    batches = {name: [record.message() for record in batch] for name, batch in records.items()}
    return {name: batch for name, batch in batches.items() if batch}
