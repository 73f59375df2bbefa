"""The recorder's simulator, which writes the result tables and a checkpoint after each day."""

import os
from datetime import datetime
from pathlib import Path
from typing import Any

from market.logs import get_logger
from scenarios.errors import InputError
from scenarios.system import TSO
from simulators.base import Inputs, Simulator, received
from simulators.operators.imbalance_settlement import settle_on_behalf
from simulators.recording.checkpoint import CHECKPOINT, CHECKPOINT_FORMAT_VERSION, Checkpoint
from simulators.recording.day_files import write_day_table
from simulators.recording.own_files import write_own
from simulators.recording.proration import prorate
from simulators.recording.recorded import Recorded
from simulators.recording.rows import Rows
from simulators.recording.tables import RECORDED_TABLES
from simulators.signals import Delivery, DsoResult, FlowResult, Outlook, TsoResult

_log = get_logger(__name__)


class Recorder(Simulator):
    """The simulator that turns each round's results into rows of the result tables.

    It prorates a balancing round that an event has cut short, and settles the losses of a round
    whose operators could not. After each market day it writes a Parquet file for each table, and
    then the checkpoint from which a run resumes.

    Parameters:
        folder: The path of the run's folder. If the recorder is served, it must lie within the
            folder that `serve` was given.
        system: What it needs of the system, a `Recorded`, as a JSON object.
        led: The markets in which the TSO leads, and so is held to the price limits. Optional.
        checkpoint: For a resumed run, the `Checkpoint`, as a JSON object. Optional.

    Inputs:
        deliveries: The `Delivery` of each balancing round, from the clock.
        outlooks: The `Outlook` of each round, from `Wind`.
        tso_results: The `TsoResult` of each round.
        dso_results: Each DSO's `DsoResult` of each round.
        flows: The grid's `FlowResult` of each round.

    Outputs:
        recorded_minutes: After each balancing round, the minute at which its delivery ends.
    """

    model = "Recorder"
    parameters = ["folder", "system", "led", "checkpoint"]
    attributes = [
        "deliveries",
        "outlooks",
        "tso_results",
        "dso_results",
        "flows",
        "recorded_minutes",
    ]

    def set_up(self, **parameters: Any) -> None:
        self._folder = Path(parameters["folder"])
        self._require_allowed()
        self._led = parameters.get("led", [])
        self._system = Recorded.model_validate(parameters["system"])
        self._days: dict[int, Rows] = {}
        if parameters.get("checkpoint"):
            checkpoint = Checkpoint.model_validate(parameters["checkpoint"])
            for name, rows in checkpoint.rows.items():
                restored = [row | {"time": datetime.fromisoformat(row["time"])} for row in rows]
                self._rows(checkpoint.days).tables[name] += restored

    def react(self, minute: int, inputs: Inputs) -> dict[str, Any]:
        outlooks = {outlook.gate: outlook for outlook in received(inputs, "outlooks", Outlook)}
        flows = {flow.gate: flow for flow in received(inputs, "flows", FlowResult)}
        deliveries = {
            delivery.gate: delivery for delivery in received(inputs, "deliveries", Delivery)
        }
        order = list(self._system.networks)
        memories = {}
        dso_results = sorted(
            received(inputs, "dso_results", DsoResult), key=lambda dso: order.index(dso.name)
        )
        for tso in received(inputs, "tso_results", TsoResult):
            gate = tso.gate
            flow = flows[tso.gate]
            dsos = [dso for dso in dso_results if dso.gate == gate]
            memories = {TSO: tso.memory, **{dso.name: dso.memory for dso in dsos}}
            tso, dsos = settle_on_behalf(self._system.tso, tso, dsos, flow.areas)
            delivery = deliveries.get(gate, Delivery(gate=gate, minutes=gate.span.period_minutes))
            share = delivery.minutes / gate.span.period_minutes
            tso = prorate(tso, share)
            dsos = [prorate(dso, share) for dso in dsos]
            self._rows(gate.day).add_round(minute, delivery, outlooks[gate], tso, dsos, flow)
        if not deliveries or not deliveries.keys() <= flows.keys():
            return {}
        # A minute has at most one balancing round.
        gate, delivery = next(iter(deliveries.items()))
        end_minute = minute + delivery.minutes
        if end_minute == self._system.calendar.days[gate.day].end_minute:
            self._write_day(gate.day, minute, memories)
        return {"recorded_minutes": end_minute}

    def _require_allowed(self) -> None:
        """Raise `InputError` if the folder is not where the owner of a served recorder allows."""
        root = self.writes_within
        if root is None:
            return
        # The drive comes first, since on Windows to resolve a path can reach another machine.
        is_on_drive = Path(os.path.abspath(self._folder)).drive.lower() == root.drive.lower()
        if not (is_on_drive and self._folder.resolve().is_relative_to(root)):
            raise InputError(
                f"{self._folder}: is outside {root}, where this recorder may write. Choose an "
                "--out in there, or serve the recorder with another --folder"
            )

    def _rows(self, day: int) -> Rows:
        if day not in self._days:
            self._days[day] = Rows(self._system, self._led)
        return self._days[day]

    def _write_day(self, day: int, minute: int, memories: dict[str, Any]) -> None:
        """Write a day's tables, and only then the checkpoint that counts it as finished."""
        self._require_allowed()
        rows = self._days.pop(day)
        for name in RECORDED_TABLES:
            write_day_table(self._folder, name, day, rows.tables[name])
        next_day_rows = self._rows(day + 1).tables
        checkpoint = Checkpoint(
            format_version=CHECKPOINT_FORMAT_VERSION,
            days=day + 1,
            minute=minute,
            memories=memories,
            rows=next_day_rows,
        )
        write_own(self._folder / CHECKPOINT, checkpoint.model_dump_json())
        _log.info(
            "Wrote day %d of %d to %s", day + 1, len(self._system.calendar.days), self._folder
        )
